# Everything here needs only Rust, Go and make. `make help` lists the targets.

BIN := target/cluster/bin
RELEASE ?= 2533d5a
IMAGE ?= localhost/stowage:$(shell sed -n 's/^appVersion: //p' charts/stowage/Chart.yaml)
DOWNLOAD_URL ?= https://example.com/stowage
# The first of these that works. A Docker client may have no daemon.
CONTAINER_TOOL ?= $(firstword $(foreach tool,docker podman buildah,$(shell $(tool) info >/dev/null 2>&1 && echo $(tool))))

# Helm and the chart read the server's version, which a plain `go build` leaves unset.
KUBE_VERSION := $(shell awk '$$1 == "k8s.io/kubernetes" {print $$2}' tests/control-plane/go.mod)
VERSION_FLAG := -X k8s.io/component-base/version
GO_LDFLAGS := -s -w $(VERSION_FLAG).gitVersion=$(KUBE_VERSION) $(VERSION_FLAG).gitMajor=1 \
	$(VERSION_FLAG).gitMinor=$(word 2,$(subst ., ,$(KUBE_VERSION)))
export CGO_ENABLED := 0

# Set to a version that conda-forge has, its programs take the place of the ones that are built.
export KUBERNETES ?=
RELEASED_SERVER := $(if $(KUBERNETES),target/cluster/kubernetes-$(KUBERNETES))
WORKLOAD := $(if $(NODES),--nodes "$(NODES)") $(if $(PODS),--pods "$(PODS)") $(if $(POLICY),--policy "$(POLICY)")

# A cluster test mostly waits, but needs half a GiB. Four at once suit any number of cores.
TEST_THREADS ?= 4

# `--test cluster` builds only the harness, which would then run whichever Stowage was built last.
# Unlike `cargo build`, this shares its dependencies with the tests.
BUILD_STOWAGE := cargo test --workspace --locked --no-run --test cli

.PHONY: help demo quick test cluster bench compare stories faults upgrade kueue slurm image dist generate lint build

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "  make %-9s %s\n", $$1, $$2}' Makefile

demo: build ## One burst through kube-scheduler and through Stowage; or replay NODES= PODS= [POLICY=]
	@target/debug/harness demo $(WORKLOAD) $(ARGS)

quick: ## Check and test the engine alone, without Kubernetes or Go
	cargo fmt --all --check
	cargo clippy --locked --no-default-features --lib --profile test -- -D warnings
	cargo test --locked --no-default-features --lib --test architecture $(ARGS)

test: $(BIN)/control-plane $(RELEASED_SERVER) ## Every test, those on a real control plane included; KUBERNETES=1.33.4 tries that release
	@echo "Building and running the tests: about 20 minutes, and 10 more the first time."
	$(if $(ARGS),$(BUILD_STOWAGE))
	RUST_TEST_THREADS=$(TEST_THREADS) cargo test --workspace --locked --no-fail-fast $(ARGS)
	@for tool in chromium prometheus promtool openssl buildah; do \
		command -v $$tool >/dev/null || echo "SKIPPED: the tests that need $$tool, which is not installed."; done

cluster: build ## A local control plane with the chart installed, until interrupted
	@target/debug/harness cluster $(ARGS)

bench: build ## The benchmarks; ARGS="--help" shows how to choose among the whole-system ones
	@echo "Building a release binary and measuring: about 45 minutes, on an otherwise idle machine."
	cargo build --release --locked
	STOWAGE_BIN=target/release/stowage target/debug/harness bench $(ARGS)
	$(if $(ARGS),,cargo bench --locked --features probe --bench live_path)

compare: build $(BIN)/volcano-scheduler $(BIN)/kai-scheduler $(BIN)/kueue ## The real Volcano, KAI and Kueue beside Stowage; takes NODES= PODS= [POLICY=]
	@echo "Building a release binary and measuring: about 40 minutes, on an otherwise idle machine."
	cargo build --release --locked
	STOWAGE_BIN=target/release/stowage target/debug/harness compare $(WORKLOAD) $(ARGS)

stories: build ## Random stories, with and without Stowage; ARGS="--first 7 --count 1" repeats one
	@target/debug/harness stories $(ARGS)

faults: build ## The stories, and then the long fault test; ARGS="--seed 7 --gates" varies the latter
	@target/debug/harness stories
	@target/debug/harness faults $(ARGS)

upgrade: $(BIN)/control-plane ## helm upgrade from the last release, and rollback, with pods waiting
	rm -rf target/released && mkdir -p target/released
	git archive $(RELEASE) | tar -x -C target/released
	CARGO_PROFILE_DEV_OPT_LEVEL=0 cargo build --workspace --locked --bin stowage \
		--manifest-path target/released/Cargo.toml --target-dir target
	cp target/debug/stowage $(BIN)/stowage-released
	$(BUILD_STOWAGE)
	cargo test --workspace --locked --test cluster -- --ignored upgrade

kueue: $(BIN)/control-plane $(BIN)/kueue ## Stowage under the real Kueue; needs Linux, for a mount namespace
	$(BUILD_STOWAGE)
	cargo test --workspace --locked --test cluster -- --ignored kueue

slurm: ## The readers against a real Slurm; tests/slurm/export.sh says what that needs
	tests/slurm/export.sh target/slurm
	SLURM_EXPORTS=$(CURDIR)/target/slurm cargo test --workspace --locked --lib trace::tests::slurm

image: ## Build the container image, named by IMAGE=, with Docker, Podman or buildah
	@test -n "$(CONTAINER_TOOL)" || { echo "This needs a working Docker, Podman or buildah."; exit 1; }
	$(if $(filter buildah,$(CONTAINER_TOOL)),\
		cargo build --release --locked && packaging/image.sh target/release/stowage $(IMAGE),\
		$(CONTAINER_TOOL) build --tag $(IMAGE) $(ARGS) .)

dist: $(BIN)/helm ## All that a release publishes, in target/dist; needs Linux and buildah, and takes IMAGE= DOWNLOAD_URL=
	@command -v buildah >/dev/null || { echo "This needs buildah."; exit 1; }
	cargo build --release --locked
	rm -rf target/dist
	HELM=$(BIN)/helm packaging/dist.sh target/release/stowage target/dist $(IMAGE) $(DOWNLOAD_URL)

generate: build ## Refresh crds/, the chart's copy of the CRD and manifests/
	@target/debug/harness generate

lint: $(BIN)/helm $(BIN)/actionlint ## Formatting and lints, for Rust, Go, the chart and the workflow
	cargo fmt --all --check
	cargo check --workspace --all-targets --all-features --locked
	cargo clippy --workspace --all-targets --all-features --locked -- -D warnings
	@unformatted=$$(gofmt -l tests/control-plane); test -z "$$unformatted" || { echo "gofmt: $$unformatted"; exit 1; }
	cd tests/control-plane && go vet ./...
	$(BIN)/helm lint --strict charts/stowage
	$(BIN)/actionlint .github/workflows/*.yaml

# With a test among the targets, cargo picks the same features as for `make test`, so nothing is built twice.
build: $(BIN)/control-plane $(RELEASED_SERVER)
	@echo "Building Stowage and its test harness: about 10 minutes the first time."
	@cargo build --workspace --locked --bins --test architecture

$(BIN)/helm: $(wildcard tests/control-plane/go.*)
	@echo "Building Helm: a few minutes the first time."
	@cd tests/control-plane && go build -ldflags "$(GO_LDFLAGS)" -o "$(CURDIR)/$@" helm.sh/helm/v4/cmd/helm
	@touch $@

$(BIN)/actionlint:
	GOBIN="$(CURDIR)/$(BIN)" go install github.com/rhysd/actionlint/cmd/actionlint@v1.7.12

$(BIN)/control-plane: $(BIN)/helm $(wildcard tests/control-plane/*.go tests/control-plane/go.*)
	@echo "Building etcd, the Kubernetes control plane and kubectl: about 10 minutes the first time."
	@cd tests/control-plane && go build -ldflags "$(GO_LDFLAGS)" -o "$(CURDIR)/$@" .
	@for name in etcd kube-apiserver kube-controller-manager kube-scheduler kubectl; do ln -sf control-plane $(BIN)/$$name; done
	@touch $@

$(BIN)/kueue: tests/kueue/go.mod tests/kueue/go.sum
	@echo "Building Kueue: about 10 minutes the first time."
	@cd tests/kueue && go build -ldflags "-s -w" -o "$(CURDIR)/$@" sigs.k8s.io/kueue/cmd/kueue
	@ln -sfn "$$(cd tests/kueue && go list -m -f '{{.Dir}}' sigs.k8s.io/kueue)/config/components" target/cluster/kueue
	@touch $@

$(BIN)/volcano-scheduler: tests/volcano/go.mod tests/volcano/go.sum
	@echo "Building Volcano: about 10 minutes the first time."
	@cd tests/volcano && go build -ldflags "-s -w" -o "$(CURDIR)/$@" volcano.sh/volcano/cmd/scheduler
	@ln -sfn "$$(cd tests/volcano && go list -m -f '{{.Dir}}' volcano.sh/volcano)/config/crd/volcano/bases" target/cluster/volcano
	@touch $@

KAI := github.com/kai-scheduler/KAI-scheduler
$(BIN)/kai-scheduler: tests/kai/go.mod tests/kai/go.sum
	@echo "Building KAI: about 10 minutes the first time."
	@cd tests/kai && for name in binder scheduler; do \
		go build -ldflags "-s -w" -o "$(CURDIR)/$(BIN)/kai-$$name" $(KAI)/cmd/$$name || exit; done
	@ln -sfn "$$(cd tests/kai && go list -m -f '{{.Dir}}' $(KAI))/deployments/kai-scheduler/crds" target/cluster/kai
	@touch $@

target/cluster/kubernetes-%:
	@command -v micromamba >/dev/null || { echo "KUBERNETES= needs micromamba, to fetch that release from conda-forge."; exit 1; }
	micromamba create --yes --quiet --no-deps --prefix "$(CURDIR)/$@" --channel conda-forge kubernetes-server=$*
