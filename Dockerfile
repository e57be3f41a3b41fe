# Both bases can be swapped for mirrors. The runtime needs glibc and libgcc, nothing else.
ARG BUILD_IMAGE=docker.io/library/rust:1.95-bookworm
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian12:nonroot

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --bin stowage && cp target/release/stowage /stowage

FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title=stowage org.opencontainers.image.licenses=Apache-2.0
COPY LICENSE /LICENSE
COPY --from=build /stowage /usr/local/bin/stowage
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/stowage"]
