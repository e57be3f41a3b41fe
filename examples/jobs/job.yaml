# A Job whose pods start together. Its size comes from its spec.
apiVersion: batch/v1
kind: Job
metadata:
  name: job
  annotations:
    stowage.dev/gang: "true"
spec:
  completionMode: Indexed
  completions: 2
  parallelism: 2
  template:
    spec:
      schedulerName: stowage
      restartPolicy: Never
      containers:
        - name: main
          image: busybox
          command: [sleep, "3600"]
          resources:
            limits: {nvidia.com/gpu: 8}
