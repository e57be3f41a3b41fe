# Counts what Stowage would do, and holds nothing.
apiVersion: stowage.dev/v1alpha1
kind: PlacementPolicy
metadata:
  name: default
spec:
  mode: Observe
