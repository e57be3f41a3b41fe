# Pods choose this scheduler with spec.schedulerName.
schedulerName: stowage

# One replica leads. The others keep their caches warm and take over within the lease time.
replicas: 2

# What happens to pods while Stowage is down or has not synced.
#   Wait:   they stay Pending, and a leader whose Stowage stays dead gives up the lease.
#   Bypass: kube-scheduler places them alone, held pods, reserved room and parts of gangs
#           included.
failurePolicy: Wait

# Lets kube-scheduler evict pods of lower priority for a pod that fits nowhere. Nothing is
# evicted for a pod that Stowage would then hold, or whose policy has Stowage's own eviction.
preemption: false

# Grants Stowage the right to stop running work, which it uses only under a policy that sets
# eviction.maxAge, fairShare.guarantees or pausing, and for a NodeReservation that sets evict.
# With this and preemption off, no running work is ever lost.
eviction: false

# Keeps waiting pods behind a scheduling gate, where they cost kube-scheduler nothing. Gates need
# Kubernetes 1.36 and `failurePolicy: Wait`, and grant the right to patch pods, which an admission
# policy confines to removing that gate.
#   auto:  new pods are gated while the queue is long, if the cluster can do that and Helm itself
#          installs the chart. A chart that is only rendered could leave gates behind, so it sets none.
#   true:  every new pod is gated.
#   false: none is.
holdBehindGates: auto

adopt:
  # In the namespaces that this label selector matches, new pods that name no scheduler get
  # Stowage's. Daemons never do. It needs Kubernetes 1.36. For example:
  #   namespaceSelector: {matchLabels: {stowage.dev/adopt: "true"}}
  namespaceSelector: {}

# Create the PlacementPolicy `default` if there is no policy when Stowage starts.
# Helm does not own it, so it is yours to edit.
defaultPolicy: true

# Seeds the randomised rounding, for repeatable runs. Unset, every start draws its own.
seed: null

# No image is published: build one with `make image`, push it, and name it here.
image:
  repository: localhost/stowage
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

log:
  level: info
  # text or json
  format: text

# Health and metrics, the only part of Stowage that listens beyond loopback.
admin:
  # Use "[::]" on an IPv6 cluster.
  address: 0.0.0.0
  port: 8080

# On 5,000 nodes, request 256Mi for 150,000 running pods, and 384Mi if 100,000 wait.
# docs/performance.md has the measurements. Set no CPU limit: kube-scheduler waits for every answer.
resources:
  requests: {cpu: 100m, memory: 128Mi}

# The stock kube-scheduler that Stowage extends.
scheduler:
  image:
    repository: registry.k8s.io/kube-scheduler
    # Empty follows the cluster's version as of the last `helm install` or `helm upgrade`.
    tag: ""
    pullPolicy: IfNotPresent
  # Enough for some 20,000 pods in the cluster. docs/performance.md has a sizing guide.
  resources:
    requests: {cpu: 200m, memory: 512Mi}
  verbosity: 0
  # Further flags, such as --feature-gates=SomeGate=true to match those of the API server. The
  # chart turns GenericWorkload and the gates that depend on it off here, as Stowage starts PodGroups.
  extraArgs: []

  # The share of nodes that kube-scheduler finds before it asks Stowage. 0 is its own sliding
  # default: all of a pool of up to 100 nodes, down to a tenth of 5,000. 100 lets Adaptive always
  # choose among all nodes, but each pod takes longer on a large, empty pool. The proven algorithms
  # are exact either way, at the cost of a write when their node was not offered.
  percentageOfNodesToScore: 0

  # Without gates, held pods are retried after every binding in the cluster. Once their backoff,
  # which doubles, outlasts one pass over them all, they stay behind new pods. But a pod that Stowage
  # wakes may wait it out while the scheduler is busy, and so miss its deadline by that much. Its
  # room is kept for two minutes, so stay below that. After an error a pod waits out the initial
  # backoff, doubled for each error in a row, or on Kubernetes 1.33 for each earlier attempt.
  podInitialBackoffSeconds: 1
  podMaxBackoffSeconds: 60

  # kube-scheduler writes to each pod that it cannot place, and with `failurePolicy: Bypass` makes
  # each binding, so its own 50 requests a second would cap its throughput. More lets a burst put
  # more load on the API server.
  qps: 200
  burst: 400

  # A shorter lease fails over sooner, but gives up leadership in a shorter API outage.
  # A failover takes the lease time, and up to four and a half retry periods more.
  leaderElection:
    leaseDuration: 15s
    renewDeadline: 10s
    retryPeriod: 500ms

  # The profile's pluginConfig. It decides for pods that no policy governs, and has a say for
  # those with soft preferences, where the default of spreading would work against Stowage.
  pluginConfig:
    - name: NodeResourcesFit
      args:
        scoringStrategy:
          type: MostAllocated
          resources:
            - {name: cpu, weight: 1}
            - {name: memory, weight: 1}
            - {name: nvidia.com/gpu, weight: 1}

crd:
  # The CRD upgrades with the release, and is kept on uninstall so that no policy is lost.
  install: true

flowControl:
  # Give renewals of the lease the API server's `leader-election` priority level. Otherwise they
  # queue behind the scheduler's own bindings and status writes, and a burst can cost it the lease.
  enabled: true

rbac:
  # Let the built-in `view` role read policies and `edit` change them. Policies are
  # cluster-scoped, so this reaches only those who hold these roles cluster-wide.
  aggregate: true
  # The groups that may see whether Stowage is running, and the places of their own jobs in the
  # queue. What they can read names no pod and no namespace.
  queueReaders: ["system:authenticated"]

monitoring:
  # These two need the Prometheus Operator's CRDs. `labels` is for its selectors.
  podMonitor:
    enabled: false
    interval: 30s
    labels: {}
  alerts:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}

podDisruptionBudget:
  # Has effect only with two or more replicas.
  enabled: true

# Stowage's own pods are placed by the cluster's default scheduler. Give them a class
# that outranks your workloads, such as system-cluster-critical. For a `system-` class the chart
# adds a ResourceQuota, without which GKE allows it only in kube-system.
priorityClassName: ""
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
# Empty spreads the replicas over nodes and zones where that is possible.
topologySpreadConstraints: []

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
