# Teams share the pool by what they have used, and urgent jobs may evict runs that began in the
# last two hours. Eviction also needs the chart's value `eviction: true`.
apiVersion: stowage.dev/v1alpha1
kind: PlacementPolicy
metadata:
  name: shared-pool
spec:
  fairShare:
    weights: {research: 3}
    halfLife: 24h
  eviction:
    maxAge: 2h
