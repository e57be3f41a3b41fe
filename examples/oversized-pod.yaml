# A pod that fits on no node, so that there is a waiting one to explain.
apiVersion: v1
kind: Pod
metadata:
  name: oversized
spec:
  schedulerName: stowage
  restartPolicy: Never
  containers:
    - name: main
      image: busybox
      command: [sleep, "3600"]
      resources:
        limits: {nvidia.com/gpu: 100}
