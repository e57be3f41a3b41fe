# Kubernetes' own PodGroup. The API server needs the feature gate GenericWorkload, and this version.
apiVersion: scheduling.k8s.io/v1beta1
kind: PodGroup
metadata:
  name: podgroup
spec:
  schedulingPolicy:
    gang: {minCount: 2}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: podgroup
spec:
  completionMode: Indexed
  completions: 2
  parallelism: 2
  template:
    spec:
      schedulerName: stowage
      schedulingGroup: {podGroupName: podgroup}
      restartPolicy: Never
      containers:
        - name: main
          image: busybox
          command: [sleep, "3600"]
          resources:
            limits: {nvidia.com/gpu: 8}
