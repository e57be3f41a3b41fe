apiVersion: v1
kind: Pod
metadata:
  name: trainer
spec:
  schedulerName: stowage
  restartPolicy: Never
  containers:
    - name: main
      image: busybox
      command: [sleep, "3600"]
      resources:
        requests: {cpu: "8", memory: 32Gi}
        limits: {nvidia.com/gpu: 1}
