# A PodGroup of Volcano. It needs that CRD, and nothing else of Volcano.
apiVersion: scheduling.volcano.sh/v1beta1
kind: PodGroup
metadata:
  name: volcano
spec:
  minMember: 2
---
apiVersion: batch/v1
kind: Job
metadata:
  name: volcano
spec:
  completionMode: Indexed
  completions: 2
  parallelism: 2
  template:
    metadata:
      annotations:
        scheduling.k8s.io/group-name: volcano
    spec:
      schedulerName: stowage
      restartPolicy: Never
      containers:
        - name: main
          image: busybox
          command: [sleep, "3600"]
          resources:
            limits: {nvidia.com/gpu: 8}
