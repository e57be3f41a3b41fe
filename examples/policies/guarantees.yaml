# Two teams can always take back what they paid for, students are limited, and jobs that save their
# work may be paused. Stopping any job needs the chart's value `eviction: true`.
apiVersion: stowage.dev/v1alpha1
kind: PlacementPolicy
metadata:
  name: default
spec:
  fairShare:
    guarantees:
      speech: {nvidia.com/gpu: 16}
      vision: {nvidia.com/gpu: 24}
    limits:
      students: {nvidia.com/gpu: 8}
  pausing: {}
