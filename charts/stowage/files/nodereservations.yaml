apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: nodereservations.stowage.dev
spec:
  group: stowage.dev
  names:
    kind: NodeReservation
    plural: nodereservations
    shortNames:
    - nres
    singular: nodereservation
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.start
      name: Start
      type: string
    - jsonPath: .spec.duration
      name: Duration
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.nodeCount
      name: Nodes
      type: integer
    - jsonPath: .status.conditions[?(@.type=="Holds")].status
      name: Holds
      type: string
    - jsonPath: .status.conditions[?(@.type=="Holds")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          Sets nodes aside for maintenance or for some teams, and keeps them busy until
          then.
        properties:
          spec:
            default: {}
            description: Which nodes are set aside, when, and for whom. Every field is optional.
            properties:
              duration:
                description: "How long it lasts, such as 4h. Default: until it is deleted."
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: "must be a duration above 0, such as 90m or 4h: a reservation ends after it starts"
                  rule: >-
                    self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self) >
                    duration('0s')
              evict:
                description: "Whether jobs that cannot be paused are evicted for it, which loses their work. That needs the chart's value eviction. Default: false."
                nullable: true
                type: boolean
              nodeSelector:
                description: "The nodes that it may have. Default: all."
                nullable: true
                properties:
                  matchExpressions:
                    description: >-
                      matchExpressions is a list of label selector requirements. The requirements are
                      ANDed.
                    items:
                      description: >-
                        A label selector requirement is a selector that contains values, a key, and an
                        operator that relates the key and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies to.
                          type: string
                        operator:
                          description: >-
                            operator represents a key's relationship to a set of values. Valid operators
                            are In, NotIn, Exists and DoesNotExist.
                          type: string
                        values:
                          description: >-
                            values is an array of string values. If the operator is In or NotIn, the values
                            array must be non-empty. If the operator is Exists or DoesNotExist, the values
                            array must be empty. This array is replaced during a strategic merge patch.
                          items:
                            type: string
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                    type: array
                  matchLabels:
                    additionalProperties:
                      type: string
                    description: >-
                      matchLabels is a map of {key,value} pairs. A single {key,value} in the
                      matchLabels map is equivalent to an element of matchExpressions, whose key field is
                      "key", the operator is "In", and the values array contains only "value". The
                      requirements are ANDed.
                    type: object
                type: object
              nodes:
                description: "How many of those it needs. Stowage picks the ones that should be empty soonest, and replaces one that fails. Default: all that match."
                format: uint32
                maximum: 100000.0
                minimum: 1.0
                nullable: true
                type: integer
              start:
                description: "When it starts, such as 2030-01-07T09:00:00Z. Default: when it is created."
                format: date-time
                nullable: true
                type: string
              teams:
                description: "The teams that may run there meanwhile. Default: nobody, as for maintenance."
                items:
                  type: string
                maxItems: 1024
                nullable: true
                type: array
            type: object
          status:
            nullable: true
            properties:
              conditions:
                description: Holds says whether it has its nodes, and whether they will be free at the start.
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                nullable: true
                type: array
              idle:
                additionalProperties:
                  type: string
                description: The cores and devices that idle on its nodes.
                nullable: true
                type: object
              nodeCount:
                description: How many nodes it has.
                format: int64
                nullable: true
                type: integer
              nodes:
                description: The names of those nodes.
                items:
                  type: string
                nullable: true
                type: array
              observedGeneration:
                description: The generation of the spec that this status is about.
                format: int64
                nullable: true
                type: integer
              phase:
                description: Pending before the start, then Active, then Over.
                nullable: true
                type: string
              stayingPods:
                description: Up to 100 pods that may still be there at the start, as NAMESPACE/NAME.
                items:
                  type: string
                nullable: true
                type: array
            type: object
        title: NodeReservation
        type: object
    served: true
    storage: true
    subresources:
      status: {}
