# One pool among others, with its own idea of value.
apiVersion: stowage.dev/v1alpha1
kind: PlacementPolicy
metadata:
  name: gpu-pool
spec:
  precedence: 10
  # The pods that it covers go only to these nodes, so cover only those that are meant to.
  namespaceSelector:
    matchExpressions:
      - {key: kubernetes.io/metadata.name, operator: In, values: [default, research]}
  nodeSelector:
    matchLabels: {pool: gpu}
  maxHold: 30m
  reservation: {maxShare: 0.2}
  value:
    prices: {cpu: 0.04, memory: 0.005, nvidia.com/gpu: 2.5}
    priorityClasses: {batch: 1, production: 4}
    nodeFactors:
      - nodeSelector:
          matchLabels: {gpu: h100}
        factor: 2
    annotationLimit: 100
