# A JobSet whose worker is made only once its leader is ready. The worker's room is kept meanwhile.
apiVersion: jobset.x-k8s.io/v1alpha2
kind: JobSet
metadata:
  name: jobset
  annotations:
    stowage.dev/gang: "true"
spec:
  replicatedJobs:
    - name: leader
      template:
        spec:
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
    - name: worker
      dependsOn:
        - {name: leader, status: Ready}
      template:
        spec:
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
