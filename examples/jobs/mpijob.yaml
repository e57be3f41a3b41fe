# Run the MPI operator with --gang-scheduling=stowage, and it writes a PodGroup for each job.
apiVersion: kubeflow.org/v2beta1
kind: MPIJob
metadata:
  name: mpijob
spec:
  launcherCreationPolicy: WaitForWorkersReady
  mpiReplicaSpecs:
    Launcher:
      replicas: 1
      template:
        spec:
          schedulerName: stowage
          containers:
            - name: main
              image: busybox
              command: [sleep, "3600"]
              resources:
                requests: {cpu: "1"}
    Worker:
      replicas: 2
      template:
        spec:
          schedulerName: stowage
          containers:
            - name: main
              image: busybox
              command: [sleep, "3600"]
              resources:
                limits: {nvidia.com/gpu: 8}
