apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: queueoverrides.stowage.dev
spec:
  group: stowage.dev
  names:
    kind: QueueOverride
    plural: queueoverrides
    singular: queueoverride
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.action
      name: Action
      type: string
    - jsonPath: .spec.namespace
      name: Namespace
      type: string
    - jsonPath: .spec.job
      name: Job
      type: string
    - jsonPath: .spec.by
      name: By
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          Bumps a waiting job to the front of the queue, or holds it. `stowage bump` and
          `stowage hold` write these.
        properties:
          spec:
            description: The job, and what is ordered for it.
            properties:
              action:
                description: Bump or Hold.
                enum:
                - Bump
                - Hold
                type: string
              by:
                description: Who has ordered it.
                nullable: true
                type: string
              controllers:
                description: The UIDs of controllers, such as a Job, to all of whose pods it applies too.
                items:
                  type: string
                type: array
              job:
                description: The job's name, for people to read.
                type: string
              namespace:
                description: The job's namespace, for people to read.
                type: string
              pods:
                description: The UIDs of the pods that it applies to.
                items:
                  type: string
                type: array
              reason:
                description: Why.
                nullable: true
                type: string
            required:
            - action
            - job
            - namespace
            - pods
            type: object
        required:
        - spec
        title: QueueOverride
        type: object
    served: true
    storage: true
