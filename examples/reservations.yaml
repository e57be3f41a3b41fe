# For `kubectl apply -f`, and for `stowage simulate --policy`.
# Rack a is empty for four hours of maintenance, and busy until then.
apiVersion: stowage.dev/v1alpha1
kind: NodeReservation
metadata:
  name: firmware
spec:
  nodeSelector: {matchLabels: {rack: a}}
  start: "2030-01-07T09:00:00Z"
  duration: 4h
---
# One node is always kept for a team's notebooks. Jobs that can be paused use it while it idles.
apiVersion: stowage.dev/v1alpha1
kind: NodeReservation
metadata:
  name: notebooks
spec:
  nodeSelector: {matchExpressions: [{key: rack, operator: NotIn, values: [a]}]}
  nodes: 1
  teams: [notebooks]
