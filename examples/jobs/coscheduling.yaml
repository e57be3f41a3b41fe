# A PodGroup of the coscheduling plugin. It needs that CRD, and nothing else of the plugin.
apiVersion: scheduling.x-k8s.io/v1alpha1
kind: PodGroup
metadata:
  name: coscheduling
spec:
  minMember: 2
---
apiVersion: batch/v1
kind: Job
metadata:
  name: coscheduling
spec:
  completionMode: Indexed
  completions: 2
  parallelism: 2
  template:
    metadata:
      labels:
        scheduling.x-k8s.io/pod-group: coscheduling
    spec:
      schedulerName: stowage
      restartPolicy: Never
      containers:
        - name: main
          image: busybox
          command: [sleep, "3600"]
          resources:
            limits: {nvidia.com/gpu: 8}
