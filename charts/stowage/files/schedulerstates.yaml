apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: schedulerstates.stowage.dev
spec:
  group: stowage.dev
  names:
    kind: SchedulerState
    plural: schedulerstates
    singular: schedulerstate
  scope: Cluster
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: What every user may know of the scheduler of this name. Stowage writes it.
        properties:
          spec:
            default: {}
            description: What the leading replica last wrote.
            properties:
              lease:
                description: The Lease that is renewed while the scheduler runs, as NAMESPACE/NAME.
                nullable: true
                type: string
              queueIsLong:
                default: false
                description: >-
                  Whether many pods wait. With the chart's holdBehindGates at auto, new pods are
                  gated meanwhile.
                type: boolean
              queues:
                default: []
                description: The order of each policy's queue.
                items:
                  properties:
                    head:
                      description: >-
                        A digest of the UID of one pod of each of the first jobs, in turn and with
                        spaces between.
                      type: string
                    jobs:
                      description: How many jobs wait for their turn.
                      format: int64
                      type: integer
                    policy:
                      description: The name of the policy.
                      type: string
                  required:
                  - head
                  - jobs
                  - policy
                  type: object
                type: array
            type: object
        title: SchedulerState
        type: object
    served: true
    storage: true
