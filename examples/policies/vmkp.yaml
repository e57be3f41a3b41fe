# A proven algorithm for identical nodes, with the paper's share of pods sampled.
apiVersion: stowage.dev/v1alpha1
kind: PlacementPolicy
metadata:
  name: vmkp
spec:
  algorithm: VMKP
  expectedArrivals: 60
  maxHold: 1m
