# A Kueue pod group. With Kueue installed, add the label kueue.x-k8s.io/queue-name.
apiVersion: v1
kind: Pod
metadata:
  name: kueue-0
  labels:
    kueue.x-k8s.io/pod-group-name: kueue
  annotations:
    kueue.x-k8s.io/pod-group-total-count: "2"
spec:
  schedulerName: stowage
  restartPolicy: Never
  containers:
    - name: main
      image: busybox
      command: [sleep, "3600"]
      resources:
        limits: {nvidia.com/gpu: 8}
---
apiVersion: v1
kind: Pod
metadata:
  name: kueue-1
  labels:
    kueue.x-k8s.io/pod-group-name: kueue
  annotations:
    kueue.x-k8s.io/pod-group-total-count: "2"
spec:
  schedulerName: stowage
  restartPolicy: Never
  containers:
    - name: main
      image: busybox
      command: [sleep, "3600"]
      resources:
        limits: {nvidia.com/gpu: 8}
