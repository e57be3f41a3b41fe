# Each group of a LeaderWorkerSet is a gang. Here its worker is made only once its leader is ready.
apiVersion: leaderworkerset.x-k8s.io/v1
kind: LeaderWorkerSet
metadata:
  name: leaderworkerset
spec:
  replicas: 1
  startupPolicy: LeaderReady
  leaderWorkerTemplate:
    size: 2
    workerTemplate:
      spec:
        schedulerName: stowage
        containers:
          - name: main
            image: busybox
            command: [sleep, "3600"]
            resources:
              limits: {nvidia.com/gpu: 8}
