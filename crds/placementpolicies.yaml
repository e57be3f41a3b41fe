apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: placementpolicies.stowage.dev
spec:
  group: stowage.dev
  names:
    kind: PlacementPolicy
    plural: placementpolicies
    shortNames:
    - ppol
    singular: placementpolicy
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.algorithm
      name: Algorithm
      type: string
    - jsonPath: .status.mode
      name: Mode
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.nodes
      name: Nodes
      type: integer
    - jsonPath: .status.running
      name: Running
      type: integer
    - jsonPath: .status.waiting
      name: Waiting
      type: integer
    - jsonPath: .status.held
      name: Held
      type: integer
    - jsonPath: .status.draining
      name: Draining
      type: integer
    - jsonPath: .spec.precedence
      name: Precedence
      priority: 1
      type: integer
    - jsonPath: .status.epoch.round
      name: Round
      priority: 1
      type: integer
    - jsonPath: .status.epoch.ratio
      name: Ratio
      priority: 1
      type: number
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: Tells Stowage which pods may start on a pool of nodes, and where.
        properties:
          spec:
            default: {}
            description: >-
              Which pods and nodes the policy covers, and how it weighs them. Every field is
              optional.
            properties:
              algorithm:
                description: >-
                  Adaptive, the default, learns from recent arrivals. VGAP, ZeroOneVGAP and VMKP
                  are the proven random-order algorithms, which refuse most pods until their epoch
                  ends.
                enum:
                - Adaptive
                - VGAP
                - ZeroOneVGAP
                - VMKP
                type: string
              eviction:
                description: >-
                  Lets a job that does not fit evict young runs of lower priority. Unset, nothing
                  is evicted.
                nullable: true
                properties:
                  maxAge:
                    description: >-
                      Only a run that is younger than this may be evicted, such as 30m or 2h, up to
                      720h. The chart's value eviction must be true. Unset or 0s, nothing is evicted.
                    maxLength: 32
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s to 720h, such as 30m or 2h
                      rule: >-
                        self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self) <=
                        duration('720h')
                type: object
              expectedArrivals:
                description: "For the proven algorithms, the pods in an epoch: the paper's n, by default 100. For Adaptive, a hint of how many pods will come in all while none of them ends."
                format: int32
                maximum: 1000000.0
                minimum: 1.0
                nullable: true
                type: integer
              fairShare:
                description: >-
                  Shares the pool among teams, by their guarantees and by what each has used.
                  Unset, teams are not told apart.
                nullable: true
                properties:
                  guarantees:
                    additionalProperties:
                      additionalProperties:
                        maxLength: 32
                        minimum: 0.0
                        pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                      maxProperties: 16
                      type: object
                    description: "By team, what it can always take back from borrowers, such as nvidia.com/gpu: 16. A resource may be named RESOURCE:MODEL. Taking back needs the chart's value eviction."
                    maxProperties: 1024
                    nullable: true
                    type: object
                  halfLife:
                    description: "Past use counts half as much after this long, from 1s to 8760h. Default: 24h."
                    maxLength: 32
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1s to 8760h, such as 90m or 24h
                      rule: >-
                        self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self) >=
                        duration('1s') && duration(self) <= duration('8760h')
                  label:
                    description: "The label of a namespace that names its team. Namespaces without it are one team, named unlabelled. Default: each namespace is a team."
                    maxLength: 317
                    minLength: 1
                    nullable: true
                    type: string
                  limits:
                    additionalProperties:
                      additionalProperties:
                        maxLength: 32
                        minimum: 0.0
                        pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                      maxProperties: 16
                      type: object
                    description: >-
                      By team, the most that it may use, loans included. Resources are named as in
                      guarantees.
                    maxProperties: 1024
                    nullable: true
                    type: object
                  weights:
                    additionalProperties:
                      exclusiveMinimum: true
                      format: double
                      maximum: 1000000000000.0
                      minimum: 0.0
                      type: number
                    description: "By team. Teams that all have jobs waiting get the pool in these proportions. Default: 1."
                    maxProperties: 1024
                    nullable: true
                    type: object
                type: object
                x-kubernetes-validations:
                - fieldPath: .limits
                  messageExpression: "'the limit of the team %s is below its guarantee'.format([self.limits.filter(t, t in self.guarantees && self.limits[t].exists(r, r in self.guarantees[t] && ![self.guarantees[t][r], self.limits[t][r]].map(x, quantity(string(x)).asApproximateFloat()).isSorted()))[0]])"
                  rule: "!has(self.limits) || !has(self.guarantees) || !self.limits.exists(t, t in self.guarantees && self.limits[t].exists(r, r in self.guarantees[t] && ![self.guarantees[t][r], self.limits[t][r]].map(x, quantity(string(x)).asApproximateFloat()).isSorted()))"
              gangs:
                description: How gangs are placed. A gang is a job whose pods start together or not at all.
                nullable: true
                properties:
                  topology:
                    description: "Node labels, narrowest first, such as those of a rack and a zone. A gang goes in the narrowest domain that has room for it, and of those in the fullest. Default: none."
                    items:
                      maxLength: 317
                      minLength: 1
                      type: string
                    maxItems: 8
                    nullable: true
                    type: array
                type: object
              groupLabels:
                description: "Pod labels that name a distributed job. Once one pod of a job runs, Adaptive does not hold the others, and starts them before new jobs. Default: those of Kubeflow, JobSet, Ray, LeaderWorkerSet, Kueue, coscheduling and Spark."
                items:
                  maxLength: 317
                  minLength: 1
                  type: string
                maxItems: 32
                nullable: true
                type: array
              ignoredResources:
                description: >-
                  Extended resources that pods request and no node lists, such as HAMi's GPU
                  memory. They take no room, and cost nothing unless they have a price. kube-scheduler
                  must ignore them too.
                items:
                  maxLength: 317
                  minLength: 1
                  pattern: ^[^/]+/[^/]+$
                  type: string
                maxItems: 32
                nullable: true
                type: array
              maxHold:
                description: "The longest that a pod is held although it fits, such as 90s or 1h30m, up to 720h. 0s never holds. Default: 1h."
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 0s to 720h, such as 90s or 1h30m
                  rule: >-
                    self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self) <=
                    duration('720h')
              mode:
                description: >-
                  Enforce, the default, places and holds pods. Observe records what would be
                  done, holds nothing and passes every node.
                enum:
                - Enforce
                - Observe
                type: string
              modelLabel:
                description: "The node label that names the model of accelerator. A gang is kept on one model. With an empty value, models are not told apart. Default: nvidia.com/gpu.product."
                maxLength: 317
                nullable: true
                type: string
              namespaceSelector:
                description: "The pods that it covers, by the labels of their namespace. Default: all."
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
              nodeSelector:
                description: "The nodes of the pool. The policy's pods go nowhere else. Default: all."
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
              pausing:
                description: >-
                  Lets jobs that declare stowage.dev/checkpoint-interval be paused and moved.
                  Write it as {}. The chart's value eviction must be true. Unset, nothing is paused or
                  moved.
                nullable: true
                type: object
              podSelector:
                description: "The pods that it covers, by their labels. Default: all."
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
              precedence:
                description: "A pod follows the matching policy of highest precedence, and ties go by name. Default: 0."
                format: int32
                nullable: true
                type: integer
              reservation:
                description: >-
                  How Adaptive reserves nodes for gangs and valuable pods that do not fit. That
                  evicts nothing.
                nullable: true
                properties:
                  maxShare:
                    description: >-
                      The share of the pool's nodes, rounded up, that may be reserved at once. It is
                      a hard cap, and 0 turns reservations off. Unset, the cap is 0.1, except that one
                      gang at a time may reserve all the nodes that it needs, up to the whole pool.
                    format: double
                    maximum: 1.0
                    minimum: 0.0
                    nullable: true
                    type: number
                type: object
              resources:
                description: "The dimensions to pack by. Other resources must still fit. Default: cpu, memory and the extended resources that the policy's pods request."
                items:
                  maxLength: 317
                  minLength: 1
                  type: string
                maxItems: 32
                minItems: 1
                nullable: true
                type: array
                x-kubernetes-list-type: set
              sampling:
                description: "Where the phases of VGAP, ZeroOneVGAP and VMKP change. Default: the paper's values for the algorithm and the number of dimensions."
                nullable: true
                properties:
                  q1:
                    description: >-
                      The share of an epoch's pods that are only observed. VMKP takes this alone, as
                      its q.
                    format: double
                    maximum: 1.0
                    minimum: 0.0
                    nullable: true
                    type: number
                  q2:
                    description: The share of an epoch's pods after which matching ends and the LP takes over.
                    format: double
                    maximum: 1.0
                    minimum: 0.0
                    nullable: true
                    type: number
                type: object
                x-kubernetes-validations:
                - message: q1 must not exceed q2
                  rule: "!has(self.q1) || !has(self.q2) || self.q1 <= self.q2"
              value:
                description: "What a pod is worth for each hour that it runs: its priced requests times its priority factor, or its annotation where that is allowed."
                nullable: true
                properties:
                  annotationLimit:
                    description: >-
                      Honour a pod's stowage.dev/value annotation, up to this. Unset, the annotation
                      is ignored.
                    format: double
                    maximum: 1000000000000.0
                    minimum: 0.0
                    nullable: true
                    type: number
                  nodeFactors:
                    description: >-
                      Factors by which some pods are worth more or less on some nodes. Those that
                      apply multiply.
                    items:
                      properties:
                        factor:
                          description: What their value is multiplied by there.
                          format: double
                          maximum: 1000000000000.0
                          minimum: 0.0
                          type: number
                        nodeSelector:
                          description: "The nodes on which the factor applies. Default: all."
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
                        podSelector:
                          description: "The pods to which the factor applies. Default: all."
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
                      required:
                      - factor
                      type: object
                    maxItems: 32
                    nullable: true
                    type: array
                  prices:
                    additionalProperties:
                      format: double
                      maximum: 1000000000000.0
                      minimum: 0.0
                      type: number
                    description: "Per hour, for a core, a GiB or a unit. Default: cpu 0.032, memory 0.004, and 1 for any extended resource or device class, except 0 for known network devices. A MIG slice or a share of a device costs its part of that. RESOURCE:MODEL is a price on the nodes of one model."
                    nullable: true
                    type: object
                  priorityClasses:
                    additionalProperties:
                      format: double
                      maximum: 1000000000000.0
                      minimum: 0.0
                      type: number
                    description: >-
                      A factor for each PriorityClass, by name. Any other pod gets 1 + log10(1 +
                      priority), and at least 1.
                    nullable: true
                    type: object
                type: object
            type: object
            x-kubernetes-validations:
            - fieldPath: .sampling
              message: "sampling tunes VGAP, ZeroOneVGAP and VMKP: set algorithm to one of them, or remove it"
              rule: "!has(self.sampling) || (has(self.algorithm) && self.algorithm != 'Adaptive')"
            - fieldPath: .sampling
              message: "VMKP takes q1 alone: remove q2"
              rule: "!has(self.sampling) || !has(self.algorithm) || self.algorithm != 'VMKP' || !has(self.sampling.q2)"
            - fieldPath: .sampling
              message: VGAP and ZeroOneVGAP take both q1 and q2, or neither
              rule: "!has(self.sampling) || !has(self.algorithm) || !(self.algorithm in ['VGAP', 'ZeroOneVGAP']) || has(self.sampling.q1) == has(self.sampling.q2)"
            - fieldPath: .fairShare
              message: "the proven algorithms take pods as they come: use Adaptive, or remove fairShare"
              rule: "!has(self.fairShare) || !has(self.algorithm) || self.algorithm == 'Adaptive'"
            - fieldPath: .eviction
              message: "the proven algorithms never evict: use Adaptive, or remove eviction"
              rule: "!has(self.eviction) || !has(self.eviction.maxAge) || !has(self.algorithm) || self.algorithm == 'Adaptive'"
            - fieldPath: .pausing
              message: "the proven algorithms never pause: use Adaptive, or remove pausing"
              rule: "!has(self.pausing) || !has(self.algorithm) || self.algorithm == 'Adaptive'"
          status:
            description: The state of the pool, as the leading replica last saw it.
            nullable: true
            properties:
              algorithm:
                description: The algorithm in use.
                enum:
                - Adaptive
                - VGAP
                - ZeroOneVGAP
                - VMKP
                type: string
              avoided:
                description: Nodes that are sent no pods, because pods fail there.
                format: int64
                nullable: true
                type: integer
              avoidedNodes:
                description: The first 20 of those nodes.
                items:
                  properties:
                    cause:
                      description: What happens to pods there.
                      type: string
                    name:
                      description: The name of the node.
                      type: string
                    retryAt:
                      description: When it is tried again with one pod.
                      format: date-time
                      type: string
                  required:
                  - cause
                  - name
                  - retryAt
                  type: object
                nullable: true
                type: array
              calibration:
                description: >-
                  What has been learnt from earlier expected starts, so that a restart does not
                  lose it.
                items:
                  format: double
                  type: number
                nullable: true
                type: array
              conditions:
                description: "`Ready` says whether the policy is in use. `PodsPlaceable` says whether each waiting pod could run on some node of the pool. `PremisesHold` says whether a proven algorithm's guarantee applies. `EvictionAllowed` says whether Stowage may evict as the policy asks. `GuaranteesHold` says whether each team can get what it is guaranteed. `NamesMatch` is there, and false, while a team or a model that the policy names matches nothing. `QueueWithinLimit` is there, and false, while so many pods wait that scheduling slows down."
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
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              draining:
                description: Nodes that are reserved for waiting pods.
                format: int64
                nullable: true
                type: integer
              drainingNodes:
                description: The names of the first 20 of those nodes.
                items:
                  type: string
                nullable: true
                type: array
              epoch:
                description: The current epoch of a proven algorithm.
                nullable: true
                properties:
                  expectedArrivals:
                    description: The round with which the epoch ends.
                    format: int64
                    type: integer
                  number:
                    description: Counted from when the policy was last edited or the leader started.
                    format: int64
                    type: integer
                  q1:
                    description: The share of rounds that only observe.
                    format: double
                    type: number
                  q2:
                    description: The share of rounds before the LP takes over.
                    format: double
                    type: number
                  ratio:
                    description: The competitive ratio that q1 and q2 prove, if they prove one.
                    format: double
                    nullable: true
                    type: number
                  round:
                    description: Pods judged so far.
                    format: int64
                    type: integer
                required:
                - expectedArrivals
                - number
                - q1
                - q2
                - round
                type: object
              eviction:
                description: >-
                  If the policy evicts, what that has cost. In Observe, what it would have cost
                  since the leader started.
                nullable: true
                properties:
                  jobs:
                    description: >-
                      Up to 256 jobs that have been evicted lately, so that a restart does not reset
                      their count.
                    items:
                      properties:
                        evictions:
                          description: How many of its pods have been evicted.
                          format: uint32
                          minimum: 0.0
                          type: integer
                        firstSeen:
                          description: If it saves its work, when it first joined the queue.
                          format: date-time
                          nullable: true
                          type: string
                        job:
                          description: A digest of its namespace and its name.
                          type: string
                        latest:
                          description: When the last of them was evicted.
                          format: date-time
                          type: string
                        pods:
                          description: The most pods that it has run at once.
                          format: uint32
                          minimum: 0.0
                          type: integer
                        savedSeconds:
                          description: If it saves its work, the seconds of that which it should have saved.
                          format: uint32
                          minimum: 0.0
                          nullable: true
                          type: integer
                      required:
                      - evictions
                      - job
                      - latest
                      - pods
                      type: object
                    nullable: true
                    type: array
                  lostWork:
                    description: Their priced requests times the hours that they had run and not saved.
                    format: double
                    type: number
                  moved:
                    description: Those of them that had declared checkpoints, and had room kept on another node.
                    format: int64
                    nullable: true
                    type: integer
                  paused:
                    description: Those of them that had declared checkpoints, and went back to the queue.
                    format: int64
                    nullable: true
                    type: integer
                  pods:
                    description: Pods that were evicted.
                    format: int64
                    type: integer
                  refusals:
                    description: How often an eviction was refused, as by a disruption budget.
                    format: int64
                    type: integer
                  takenBack:
                    description: Those of them that were taken back for a guarantee.
                    format: int64
                    nullable: true
                    type: integer
                required:
                - lostWork
                - pods
                - refusals
                type: object
              fairShare:
                description: The teams, if the policy has fair shares.
                nullable: true
                properties:
                  asOf:
                    description: When the teams' use was read. After a restart, counting carries on from there.
                    format: date-time
                    type: string
                  teams:
                    description: >-
                      Up to 256 teams that use the pool, have used it or wait for it. Within a
                      priority, the first of them goes first.
                    items:
                      properties:
                        name:
                          description: That of its namespace, or the value of the policy's label on its namespaces.
                          type: string
                        protectedPods:
                          description: >-
                            How many of its borrowed pods cannot be taken back, because of a disruption
                            budget or a `podFailurePolicy`.
                          format: int64
                          nullable: true
                          type: integer
                        resources:
                          description: >-
                            The resources that the policy's guarantees and limits name, of which it has
                            terms or holds some.
                          items:
                            properties:
                              borrowed:
                                description: The part of that which can be taken back.
                                type: string
                              guarantee:
                                description: >-
                                  Its guarantee, which is less than the policy's if the pool has too little for
                                  all.
                                nullable: true
                                type: string
                              held:
                                description: What its pods have that run or are about to.
                                type: string
                              limit:
                                description: The most that it may use.
                                nullable: true
                                type: string
                              name:
                                description: The resource, as the policy names it.
                                type: string
                            required:
                            - borrowed
                            - held
                            - name
                            type: object
                          nullable: true
                          type: array
                        running:
                          description: The priced requests of its pods that run or are about to.
                          format: double
                          type: number
                        use:
                          description: >-
                            The mean over time of its priced requests, in which the past fades by the
                            half-life.
                          format: double
                          type: number
                        useBeyondGuarantee:
                          description: >-
                            The part of that use which was not guaranteed, if there was any that was. Teams
                            take turns by it.
                          format: double
                          nullable: true
                          type: number
                        waitingJobs:
                          description: Its jobs in the queue, with a gang counted as one.
                          format: int64
                          type: integer
                        waitingPriorities:
                          description: The highest priorities at which it has jobs in the queue.
                          items:
                            format: int32
                            type: integer
                          type: array
                        weight:
                          description: Its weight in the policy.
                          format: double
                          type: number
                      required:
                      - name
                      - running
                      - use
                      - waitingJobs
                      - waitingPriorities
                      - weight
                      type: object
                    type: array
                required:
                - asOf
                - teams
                type: object
              forecast:
                description: Adaptive's forecast, from which it carries on after a restart.
                nullable: true
                properties:
                  arrivalsPerSecond:
                    description: The recent rate of arrivals.
                    format: double
                    type: number
                  ended:
                    description: The number of finished pods behind that estimate.
                    format: int64
                    type: integer
                  flowing:
                    description: Whether pods were still arriving at that rate.
                    type: boolean
                  kinds:
                    description: The commonest kinds among recent arrivals.
                    items:
                      properties:
                        count:
                          description: Recent arrivals of this kind.
                          format: int64
                          type: integer
                        devices:
                          description: Their requests for devices, in a form that only Stowage reads.
                          nullable: true
                          type: string
                        nodeFactors:
                          description: One bit for each of the policy's node factors that selects them.
                          format: int64
                          type: integer
                        placement:
                          description: Their rules about nodes, in a form that only Stowage reads.
                          nullable: true
                          type: string
                        priority:
                          description: Their Kubernetes priority.
                          format: int32
                          type: integer
                        requests:
                          additionalProperties:
                            type: string
                          description: What one requests.
                          type: object
                        value:
                          description: What one is worth per hour.
                          format: double
                          type: number
                      required:
                      - count
                      - nodeFactors
                      - priority
                      - requests
                      - value
                      type: object
                    type: array
                  meanRunSeconds:
                    description: The estimated mean run time.
                    format: double
                    type: number
                required:
                - arrivalsPerSecond
                - ended
                - flowing
                - kinds
                - meanRunSeconds
                type: object
              gangs:
                description: The policy's gangs, while it has any.
                nullable: true
                properties:
                  belowSize:
                    description: Those of the running gangs that have lacked a member for some time.
                    format: int64
                    type: integer
                  incomplete:
                    description: Gangs that lack members, or a usable size.
                    format: int64
                    type: integer
                  running:
                    description: Gangs of which a member runs.
                    format: int64
                    type: integer
                  waiting:
                    description: The other gangs that have not started.
                    format: int64
                    type: integer
                required:
                - belowSize
                - incomplete
                - running
                - waiting
                type: object
              held:
                description: Those of the waiting pods that Stowage holds by choice.
                format: int64
                nullable: true
                type: integer
              kept:
                description: >-
                  The members of started gangs that were lost or are yet to be made, while room
                  is kept for any.
                nullable: true
                properties:
                  pods:
                    description: How many such pods have room kept for them.
                    format: int64
                    type: integer
                  until:
                    description: When the last of that room is given up, if they have not come.
                    format: date-time
                    type: string
                required:
                - pods
                - until
                type: object
              mode:
                description: The mode in use.
                enum:
                - Enforce
                - Observe
                type: string
              nodes:
                description: Nodes in the pool.
                format: int64
                nullable: true
                type: integer
              observed:
                description: In Observe, what Enforce would have done since the leader started.
                nullable: true
                properties:
                  wouldHold:
                    description: Pods that would have been held.
                    format: int64
                    type: integer
                  wouldHoldValue:
                    description: What the pods that would have been held are worth per hour.
                    format: double
                    type: number
                  wouldPlace:
                    description: Pods that would have been placed at once.
                    format: int64
                    type: integer
                required:
                - wouldHold
                - wouldHoldValue
                - wouldPlace
                type: object
              observedGeneration:
                description: The generation of the spec that this describes.
                format: int64
                nullable: true
                type: integer
              phase:
                description: >-
                  For Adaptive, Contended when more is expected than fits, else Open. Pods may
                  lack room in either. For the others, Idle between epochs, then Sampling, Matching
                  and Packing.
                enum:
                - Open
                - Contended
                - Idle
                - Sampling
                - Matching
                - Packing
                type: string
              room:
                description: The pool's room in each dimension, counting the pods of every scheduler.
                items:
                  properties:
                    allocatable:
                      description: The quantity that the nodes have.
                      type: string
                    free:
                      description: The quantity that no pod requests, and that is not kept.
                      type: string
                    kept:
                      description: >-
                        The quantity that is kept for members of gangs that do not exist, if there is
                        any.
                      nullable: true
                      type: string
                    model:
                      description: The model, if only the nodes of one are counted.
                      nullable: true
                      type: string
                    resource:
                      description: The name of the resource.
                      type: string
                    stranded:
                      description: Free devices that a typical pod cannot use, as their node lacks CPU or memory.
                      type: string
                  required:
                  - allocatable
                  - free
                  - resource
                  - stranded
                  type: object
                nullable: true
                type: array
              roomByModel:
                description: The same for each accelerator on each model, if the nodes name theirs.
                items:
                  properties:
                    allocatable:
                      description: The quantity that the nodes have.
                      type: string
                    free:
                      description: The quantity that no pod requests, and that is not kept.
                      type: string
                    kept:
                      description: >-
                        The quantity that is kept for members of gangs that do not exist, if there is
                        any.
                      nullable: true
                      type: string
                    model:
                      description: The model, if only the nodes of one are counted.
                      nullable: true
                      type: string
                    resource:
                      description: The name of the resource.
                      type: string
                    stranded:
                      description: Free devices that a typical pod cannot use, as their node lacks CPU or memory.
                      type: string
                  required:
                  - allocatable
                  - free
                  - resource
                  - stranded
                  type: object
                nullable: true
                type: array
              runTimes:
                description: >-
                  What has been learnt of how long jobs run, for the classes in which one
                  finished last.
                items:
                  description: The finished runs of one class of jobs. Older runs count for less.
                  properties:
                    class:
                      description: >-
                        A digest of the owner, and the size or time limit, that these jobs have in
                        common.
                      type: string
                    length:
                      description: "The sum of their run times: in seconds, or as shares of the time limit that they have in common."
                      format: double
                      type: number
                    runs:
                      description: How many have finished.
                      format: double
                      type: number
                  required:
                  - class
                  - length
                  - runs
                  type: object
                nullable: true
                type: array
              running:
                description: The policy's pods that are bound to a node.
                format: int64
                nullable: true
                type: integer
              runningValue:
                description: What those pods are worth per hour.
                format: double
                nullable: true
                type: number
              unplaceable:
                description: >-
                  Those of the waiting pods that could run on no node of the pool, even if it
                  were empty.
                format: int64
                nullable: true
                type: integer
              waiting:
                description: The policy's pods that are not bound yet, for any reason.
                format: int64
                nullable: true
                type: integer
            type: object
        title: PlacementPolicy
        type: object
    served: true
    storage: true
    subresources:
      status: {}
