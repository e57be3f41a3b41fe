# A proven algorithm, for batches of 60 pods. `stowage guarantee -d 3 --q1 0.5 --q2 0.85` says
# what these shares prove.
apiVersion: stowage.dev/v1alpha1
kind: PlacementPolicy
metadata:
  name: vgap
spec:
  algorithm: VGAP
  expectedArrivals: 60
  sampling: {q1: 0.5, q2: 0.85}
  maxHold: 1m
