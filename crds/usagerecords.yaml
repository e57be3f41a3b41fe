apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: usagerecords.stowage.dev
spec:
  group: stowage.dev
  names:
    kind: UsageRecord
    plural: usagerecords
    singular: usagerecord
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.from
      name: From
      type: string
    - jsonPath: .spec.to
      name: To
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          Who used which accelerators on one day, by UTC. Stowage writes it, and `stowage
          usage` sums it.
        properties:
          spec:
            description: The day's totals, in seconds of one device.
            properties:
              from:
                description: When counting began on this day.
                format: date-time
                type: string
              jobs:
                description: >-
                  What each namespace's pods have held. Beyond 1,000 rows, the rest are summed as
                  (others).
                items:
                  properties:
                    borrowed:
                      description: Outside any guarantee.
                      format: double
                      type: number
                    guaranteed:
                      description: Within the team's guarantee.
                      format: double
                      type: number
                    lost:
                      description: Thrown away by evictions, and counted in neither of the others.
                      format: double
                      type: number
                    model:
                      description: The model, which is empty on nodes that name none.
                      type: string
                    namespace:
                      description: The pods' namespace.
                      type: string
                    resource:
                      description: The name of the resource.
                      type: string
                    team:
                      description: The team, which is the namespace unless the policy's fairShare has a label.
                      type: string
                  required:
                  - borrowed
                  - guaranteed
                  - lost
                  - model
                  - namespace
                  - resource
                  - team
                  type: object
                type: array
              pool:
                description: The rest of the time of the policies' nodes.
                items:
                  properties:
                    idle:
                      description: Free, on nodes that were not reserved.
                      format: double
                      type: number
                    model:
                      description: The model, which is empty on nodes that name none.
                      type: string
                    reserved:
                      description: Free, on nodes that were reserved for a waiting job or by a NodeReservation.
                      format: double
                      type: number
                    resource:
                      description: The name of the resource.
                      type: string
                    unmanaged:
                      description: Held by pods under no policy, such as those of other schedulers.
                      format: double
                      type: number
                  required:
                  - idle
                  - model
                  - reserved
                  - resource
                  - unmanaged
                  type: object
                type: array
              scheduler:
                description: The name of the scheduler.
                type: string
              to:
                description: How far it has got. After a restart, counting carries on from there.
                format: date-time
                type: string
            required:
            - from
            - jobs
            - pool
            - scheduler
            - to
            type: object
        required:
        - spec
        title: UsageRecord
        type: object
    served: true
    storage: true
