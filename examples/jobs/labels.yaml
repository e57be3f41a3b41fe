# Any pods can be a gang, whatever makes them. Here a Job does.
apiVersion: batch/v1
kind: Job
metadata:
  name: labels
spec:
  completionMode: Indexed
  completions: 2
  parallelism: 2
  template:
    metadata:
      labels:
        stowage.dev/gang: labels
      annotations:
        stowage.dev/gang-size: "2"
    spec:
      schedulerName: stowage
      restartPolicy: Never
      containers:
        - name: main
          image: busybox
          command: [sleep, "3600"]
          resources:
            limits: {nvidia.com/gpu: 8}
