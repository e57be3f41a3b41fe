# Generated from charts/stowage by `make generate`. Set the images in kustomization.yaml.
apiVersion: v1
kind: Namespace
metadata:
  name: stowage-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# Source: stowage/templates/poddisruptionbudget.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stowage
  namespace: "stowage-system"
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: stowage
      app.kubernetes.io/instance: "stowage"

---
# Source: stowage/templates/rbac.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: stowage
  namespace: "stowage-system"
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"

---
# Source: stowage/templates/configmap.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: stowage
  namespace: "stowage-system"
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
data:
  scheduler.yaml: |
    apiVersion: kubescheduler.config.k8s.io/v1
    kind: KubeSchedulerConfiguration
    leaderElection:
      leaderElect: true
      # The default lease is that of the cluster's own scheduler.
      resourceNamespace: "stowage-system"
      resourceName: stowage
      leaseDuration: 15s
      renewDeadline: 10s
      retryPeriod: 500ms
    clientConnection:
      qps: 200
      burst: 400
    enableProfiling: false
    percentageOfNodesToScore: 0
    podInitialBackoffSeconds: 1
    podMaxBackoffSeconds: 60
    profiles:
      - schedulerName: "stowage"
        plugins:
          multiPoint:
            disabled:
              - name: DefaultPreemption
        pluginConfig:
          - args:
              scoringStrategy:
                resources:
                - name: cpu
                  weight: 1
                - name: memory
                  weight: 1
                - name: nvidia.com/gpu
                  weight: 1
                type: MostAllocated
            name: NodeResourcesFit
    extenders:
      - urlPrefix: http://127.0.0.1:8888
        filterVerb: filter
        prioritizeVerb: prioritize
        preemptVerb: preempt
        # Low, so that a pod's soft preferences outweigh Stowage's ranking.
        weight: 1
        nodeCacheCapable: true
        httpTimeout: 5s
        ignorable: false
  # For a Stowage that runs with --bind. Both files are always here, so that a kube-scheduler which
  # restarts during an upgrade still reads the one that suits the Stowage beside it.
  scheduler-binding.yaml: |
    apiVersion: kubescheduler.config.k8s.io/v1
    kind: KubeSchedulerConfiguration
    leaderElection:
      leaderElect: true
      # The default lease is that of the cluster's own scheduler.
      resourceNamespace: "stowage-system"
      resourceName: stowage
      leaseDuration: 15s
      renewDeadline: 10s
      retryPeriod: 500ms
    clientConnection:
      qps: 200
      burst: 400
    enableProfiling: false
    percentageOfNodesToScore: 0
    podInitialBackoffSeconds: 1
    podMaxBackoffSeconds: 60
    profiles:
      - schedulerName: "stowage"
        plugins:
          multiPoint:
            disabled:
              - name: DefaultPreemption
        pluginConfig:
          - args:
              scoringStrategy:
                resources:
                - name: cpu
                  weight: 1
                - name: memory
                  weight: 1
                - name: nvidia.com/gpu
                  weight: 1
                type: MostAllocated
            name: NodeResourcesFit
    extenders:
      - urlPrefix: http://127.0.0.1:8888
        filterVerb: filter
        prioritizeVerb: prioritize
        preemptVerb: preempt
        # Low, so that a pod's soft preferences outweigh Stowage's ranking.
        weight: 1
        nodeCacheCapable: true
        httpTimeout: 5s
        ignorable: false
      # The members of a gang wait here for each other, and one may first spend ten minutes in PreBind.
      - urlPrefix: http://127.0.0.1:8888
        bindVerb: bind
        nodeCacheCapable: true
        httpTimeout: 20m

---
# Source: stowage/templates/crd.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
  labels:
    app.kubernetes.io/instance: stowage
    app.kubernetes.io/name: stowage
    app.kubernetes.io/version: 0.1.0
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
            description: Which pods and nodes the policy covers, and how it weighs
              them. Every field is optional.
            properties:
              algorithm:
                description: Adaptive, the default, learns from recent arrivals. VGAP,
                  ZeroOneVGAP and VMKP are the proven random-order algorithms, which
                  refuse most pods until their epoch ends.
                enum:
                - Adaptive
                - VGAP
                - ZeroOneVGAP
                - VMKP
                type: string
              eviction:
                description: Lets a job that does not fit evict young runs of lower
                  priority. Unset, nothing is evicted.
                nullable: true
                properties:
                  maxAge:
                    description: Only a run that is younger than this may be evicted,
                      such as 30m or 2h, up to 720h. The chart's value eviction must
                      be true. Unset or 0s, nothing is evicted.
                    maxLength: 32
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 0s to 720h, such as 30m or
                        2h
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self)
                        <= duration('720h')
                type: object
              expectedArrivals:
                description: 'For the proven algorithms, the pods in an epoch: the
                  paper''s n, by default 100. For Adaptive, a hint of how many pods
                  will come in all while none of them ends.'
                format: int32
                maximum: 1000000
                minimum: 1
                nullable: true
                type: integer
              fairShare:
                description: Shares the pool among teams, by their guarantees and
                  by what each has used. Unset, teams are not told apart.
                nullable: true
                properties:
                  guarantees:
                    additionalProperties:
                      additionalProperties:
                        maxLength: 32
                        minimum: 0
                        pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                      maxProperties: 16
                      type: object
                    description: 'By team, what it can always take back from borrowers,
                      such as nvidia.com/gpu: 16. A resource may be named RESOURCE:MODEL.
                      Taking back needs the chart''s value eviction.'
                    maxProperties: 1024
                    nullable: true
                    type: object
                  halfLife:
                    description: 'Past use counts half as much after this long, from
                      1s to 8760h. Default: 24h.'
                    maxLength: 32
                    nullable: true
                    type: string
                    x-kubernetes-validations:
                    - message: must be a duration from 1s to 8760h, such as 90m or
                        24h
                      rule: self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self)
                        >= duration('1s') && duration(self) <= duration('8760h')
                  label:
                    description: 'The label of a namespace that names its team. Namespaces
                      without it are one team, named unlabelled. Default: each namespace
                      is a team.'
                    maxLength: 317
                    minLength: 1
                    nullable: true
                    type: string
                  limits:
                    additionalProperties:
                      additionalProperties:
                        maxLength: 32
                        minimum: 0
                        pattern: ^([0-9]+([.][0-9]*)?|[.][0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][0-9]{1,2})?$
                        x-kubernetes-int-or-string: true
                      maxProperties: 16
                      type: object
                    description: By team, the most that it may use, loans included.
                      Resources are named as in guarantees.
                    maxProperties: 1024
                    nullable: true
                    type: object
                  weights:
                    additionalProperties:
                      exclusiveMinimum: true
                      format: double
                      maximum: 1000000000000
                      minimum: 0
                      type: number
                    description: 'By team. Teams that all have jobs waiting get the
                      pool in these proportions. Default: 1.'
                    maxProperties: 1024
                    nullable: true
                    type: object
                type: object
                x-kubernetes-validations:
                - fieldPath: .limits
                  messageExpression: '''the limit of the team %s is below its guarantee''.format([self.limits.filter(t,
                    t in self.guarantees && self.limits[t].exists(r, r in self.guarantees[t]
                    && ![self.guarantees[t][r], self.limits[t][r]].map(x, quantity(string(x)).asApproximateFloat()).isSorted()))[0]])'
                  rule: '!has(self.limits) || !has(self.guarantees) || !self.limits.exists(t,
                    t in self.guarantees && self.limits[t].exists(r, r in self.guarantees[t]
                    && ![self.guarantees[t][r], self.limits[t][r]].map(x, quantity(string(x)).asApproximateFloat()).isSorted()))'
              gangs:
                description: How gangs are placed. A gang is a job whose pods start
                  together or not at all.
                nullable: true
                properties:
                  topology:
                    description: 'Node labels, narrowest first, such as those of a
                      rack and a zone. A gang goes in the narrowest domain that has
                      room for it, and of those in the fullest. Default: none.'
                    items:
                      maxLength: 317
                      minLength: 1
                      type: string
                    maxItems: 8
                    nullable: true
                    type: array
                type: object
              groupLabels:
                description: 'Pod labels that name a distributed job. Once one pod
                  of a job runs, Adaptive does not hold the others, and starts them
                  before new jobs. Default: those of Kubeflow, JobSet, Ray, LeaderWorkerSet,
                  Kueue, coscheduling and Spark.'
                items:
                  maxLength: 317
                  minLength: 1
                  type: string
                maxItems: 32
                nullable: true
                type: array
              ignoredResources:
                description: Extended resources that pods request and no node lists,
                  such as HAMi's GPU memory. They take no room, and cost nothing unless
                  they have a price. kube-scheduler must ignore them too.
                items:
                  maxLength: 317
                  minLength: 1
                  pattern: ^[^/]+/[^/]+$
                  type: string
                maxItems: 32
                nullable: true
                type: array
              maxHold:
                description: 'The longest that a pod is held although it fits, such
                  as 90s or 1h30m, up to 720h. 0s never holds. Default: 1h.'
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: must be a duration from 0s to 720h, such as 90s or 1h30m
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self)
                    <= duration('720h')
              mode:
                description: Enforce, the default, places and holds pods. Observe
                  records what would be done, holds nothing and passes every node.
                enum:
                - Enforce
                - Observe
                type: string
              modelLabel:
                description: 'The node label that names the model of accelerator.
                  A gang is kept on one model. With an empty value, models are not
                  told apart. Default: nvidia.com/gpu.product.'
                maxLength: 317
                nullable: true
                type: string
              namespaceSelector:
                description: 'The pods that it covers, by the labels of their namespace.
                  Default: all.'
                nullable: true
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements.
                      The requirements are ANDed.
                    items:
                      description: A label selector requirement is a selector that
                        contains values, a key, and an operator that relates the key
                        and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies
                            to.
                          type: string
                        operator:
                          description: operator represents a key's relationship to
                            a set of values. Valid operators are In, NotIn, Exists
                            and DoesNotExist.
                          type: string
                        values:
                          description: values is an array of string values. If the
                            operator is In or NotIn, the values array must be non-empty.
                            If the operator is Exists or DoesNotExist, the values
                            array must be empty. This array is replaced during a strategic
                            merge patch.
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
                    description: matchLabels is a map of {key,value} pairs. A single
                      {key,value} in the matchLabels map is equivalent to an element
                      of matchExpressions, whose key field is "key", the operator
                      is "In", and the values array contains only "value". The requirements
                      are ANDed.
                    type: object
                type: object
              nodeSelector:
                description: 'The nodes of the pool. The policy''s pods go nowhere
                  else. Default: all.'
                nullable: true
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements.
                      The requirements are ANDed.
                    items:
                      description: A label selector requirement is a selector that
                        contains values, a key, and an operator that relates the key
                        and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies
                            to.
                          type: string
                        operator:
                          description: operator represents a key's relationship to
                            a set of values. Valid operators are In, NotIn, Exists
                            and DoesNotExist.
                          type: string
                        values:
                          description: values is an array of string values. If the
                            operator is In or NotIn, the values array must be non-empty.
                            If the operator is Exists or DoesNotExist, the values
                            array must be empty. This array is replaced during a strategic
                            merge patch.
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
                    description: matchLabels is a map of {key,value} pairs. A single
                      {key,value} in the matchLabels map is equivalent to an element
                      of matchExpressions, whose key field is "key", the operator
                      is "In", and the values array contains only "value". The requirements
                      are ANDed.
                    type: object
                type: object
              pausing:
                description: Lets jobs that declare stowage.dev/checkpoint-interval
                  be paused and moved. Write it as {}. The chart's value eviction
                  must be true. Unset, nothing is paused or moved.
                nullable: true
                type: object
              podSelector:
                description: 'The pods that it covers, by their labels. Default: all.'
                nullable: true
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements.
                      The requirements are ANDed.
                    items:
                      description: A label selector requirement is a selector that
                        contains values, a key, and an operator that relates the key
                        and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies
                            to.
                          type: string
                        operator:
                          description: operator represents a key's relationship to
                            a set of values. Valid operators are In, NotIn, Exists
                            and DoesNotExist.
                          type: string
                        values:
                          description: values is an array of string values. If the
                            operator is In or NotIn, the values array must be non-empty.
                            If the operator is Exists or DoesNotExist, the values
                            array must be empty. This array is replaced during a strategic
                            merge patch.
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
                    description: matchLabels is a map of {key,value} pairs. A single
                      {key,value} in the matchLabels map is equivalent to an element
                      of matchExpressions, whose key field is "key", the operator
                      is "In", and the values array contains only "value". The requirements
                      are ANDed.
                    type: object
                type: object
              precedence:
                description: 'A pod follows the matching policy of highest precedence,
                  and ties go by name. Default: 0.'
                format: int32
                nullable: true
                type: integer
              reservation:
                description: How Adaptive reserves nodes for gangs and valuable pods
                  that do not fit. That evicts nothing.
                nullable: true
                properties:
                  maxShare:
                    description: The share of the pool's nodes, rounded up, that may
                      be reserved at once. It is a hard cap, and 0 turns reservations
                      off. Unset, the cap is 0.1, except that one gang at a time may
                      reserve all the nodes that it needs, up to the whole pool.
                    format: double
                    maximum: 1
                    minimum: 0
                    nullable: true
                    type: number
                type: object
              resources:
                description: 'The dimensions to pack by. Other resources must still
                  fit. Default: cpu, memory and the extended resources that the policy''s
                  pods request.'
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
                description: 'Where the phases of VGAP, ZeroOneVGAP and VMKP change.
                  Default: the paper''s values for the algorithm and the number of
                  dimensions.'
                nullable: true
                properties:
                  q1:
                    description: The share of an epoch's pods that are only observed.
                      VMKP takes this alone, as its q.
                    format: double
                    maximum: 1
                    minimum: 0
                    nullable: true
                    type: number
                  q2:
                    description: The share of an epoch's pods after which matching
                      ends and the LP takes over.
                    format: double
                    maximum: 1
                    minimum: 0
                    nullable: true
                    type: number
                type: object
                x-kubernetes-validations:
                - message: q1 must not exceed q2
                  rule: '!has(self.q1) || !has(self.q2) || self.q1 <= self.q2'
              value:
                description: 'What a pod is worth for each hour that it runs: its
                  priced requests times its priority factor, or its annotation where
                  that is allowed.'
                nullable: true
                properties:
                  annotationLimit:
                    description: Honour a pod's stowage.dev/value annotation, up to
                      this. Unset, the annotation is ignored.
                    format: double
                    maximum: 1000000000000
                    minimum: 0
                    nullable: true
                    type: number
                  nodeFactors:
                    description: Factors by which some pods are worth more or less
                      on some nodes. Those that apply multiply.
                    items:
                      properties:
                        factor:
                          description: What their value is multiplied by there.
                          format: double
                          maximum: 1000000000000
                          minimum: 0
                          type: number
                        nodeSelector:
                          description: 'The nodes on which the factor applies. Default:
                            all.'
                          nullable: true
                          properties:
                            matchExpressions:
                              description: matchExpressions is a list of label selector
                                requirements. The requirements are ANDed.
                              items:
                                description: A label selector requirement is a selector
                                  that contains values, a key, and an operator that
                                  relates the key and values.
                                properties:
                                  key:
                                    description: key is the label key that the selector
                                      applies to.
                                    type: string
                                  operator:
                                    description: operator represents a key's relationship
                                      to a set of values. Valid operators are In,
                                      NotIn, Exists and DoesNotExist.
                                    type: string
                                  values:
                                    description: values is an array of string values.
                                      If the operator is In or NotIn, the values array
                                      must be non-empty. If the operator is Exists
                                      or DoesNotExist, the values array must be empty.
                                      This array is replaced during a strategic merge
                                      patch.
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
                              description: matchLabels is a map of {key,value} pairs.
                                A single {key,value} in the matchLabels map is equivalent
                                to an element of matchExpressions, whose key field
                                is "key", the operator is "In", and the values array
                                contains only "value". The requirements are ANDed.
                              type: object
                          type: object
                        podSelector:
                          description: 'The pods to which the factor applies. Default:
                            all.'
                          nullable: true
                          properties:
                            matchExpressions:
                              description: matchExpressions is a list of label selector
                                requirements. The requirements are ANDed.
                              items:
                                description: A label selector requirement is a selector
                                  that contains values, a key, and an operator that
                                  relates the key and values.
                                properties:
                                  key:
                                    description: key is the label key that the selector
                                      applies to.
                                    type: string
                                  operator:
                                    description: operator represents a key's relationship
                                      to a set of values. Valid operators are In,
                                      NotIn, Exists and DoesNotExist.
                                    type: string
                                  values:
                                    description: values is an array of string values.
                                      If the operator is In or NotIn, the values array
                                      must be non-empty. If the operator is Exists
                                      or DoesNotExist, the values array must be empty.
                                      This array is replaced during a strategic merge
                                      patch.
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
                              description: matchLabels is a map of {key,value} pairs.
                                A single {key,value} in the matchLabels map is equivalent
                                to an element of matchExpressions, whose key field
                                is "key", the operator is "In", and the values array
                                contains only "value". The requirements are ANDed.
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
                      maximum: 1000000000000
                      minimum: 0
                      type: number
                    description: 'Per hour, for a core, a GiB or a unit. Default:
                      cpu 0.032, memory 0.004, and 1 for any extended resource or
                      device class, except 0 for known network devices. A MIG slice
                      or a share of a device costs its part of that. RESOURCE:MODEL
                      is a price on the nodes of one model.'
                    nullable: true
                    type: object
                  priorityClasses:
                    additionalProperties:
                      format: double
                      maximum: 1000000000000
                      minimum: 0
                      type: number
                    description: A factor for each PriorityClass, by name. Any other
                      pod gets 1 + log10(1 + priority), and at least 1.
                    nullable: true
                    type: object
                type: object
            type: object
            x-kubernetes-validations:
            - fieldPath: .sampling
              message: 'sampling tunes VGAP, ZeroOneVGAP and VMKP: set algorithm to
                one of them, or remove it'
              rule: '!has(self.sampling) || (has(self.algorithm) && self.algorithm
                != ''Adaptive'')'
            - fieldPath: .sampling
              message: 'VMKP takes q1 alone: remove q2'
              rule: '!has(self.sampling) || !has(self.algorithm) || self.algorithm
                != ''VMKP'' || !has(self.sampling.q2)'
            - fieldPath: .sampling
              message: VGAP and ZeroOneVGAP take both q1 and q2, or neither
              rule: '!has(self.sampling) || !has(self.algorithm) || !(self.algorithm
                in [''VGAP'', ''ZeroOneVGAP'']) || has(self.sampling.q1) == has(self.sampling.q2)'
            - fieldPath: .fairShare
              message: 'the proven algorithms take pods as they come: use Adaptive,
                or remove fairShare'
              rule: '!has(self.fairShare) || !has(self.algorithm) || self.algorithm
                == ''Adaptive'''
            - fieldPath: .eviction
              message: 'the proven algorithms never evict: use Adaptive, or remove
                eviction'
              rule: '!has(self.eviction) || !has(self.eviction.maxAge) || !has(self.algorithm)
                || self.algorithm == ''Adaptive'''
            - fieldPath: .pausing
              message: 'the proven algorithms never pause: use Adaptive, or remove
                pausing'
              rule: '!has(self.pausing) || !has(self.algorithm) || self.algorithm
                == ''Adaptive'''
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
                description: What has been learnt from earlier expected starts, so
                  that a restart does not lose it.
                items:
                  format: double
                  type: number
                nullable: true
                type: array
              conditions:
                description: '`Ready` says whether the policy is in use. `PodsPlaceable`
                  says whether each waiting pod could run on some node of the pool.
                  `PremisesHold` says whether a proven algorithm''s guarantee applies.
                  `EvictionAllowed` says whether Stowage may evict as the policy asks.
                  `GuaranteesHold` says whether each team can get what it is guaranteed.
                  `NamesMatch` is there, and false, while a team or a model that the
                  policy names matches nothing. `QueueWithinLimit` is there, and false,
                  while so many pods wait that scheduling slows down.'
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed.  If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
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
                    description: Counted from when the policy was last edited or the
                      leader started.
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
                    description: The competitive ratio that q1 and q2 prove, if they
                      prove one.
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
                description: If the policy evicts, what that has cost. In Observe,
                  what it would have cost since the leader started.
                nullable: true
                properties:
                  jobs:
                    description: Up to 256 jobs that have been evicted lately, so
                      that a restart does not reset their count.
                    items:
                      properties:
                        evictions:
                          description: How many of its pods have been evicted.
                          format: uint32
                          minimum: 0
                          type: integer
                        firstSeen:
                          description: If it saves its work, when it first joined
                            the queue.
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
                          minimum: 0
                          type: integer
                        savedSeconds:
                          description: If it saves its work, the seconds of that which
                            it should have saved.
                          format: uint32
                          minimum: 0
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
                    description: Their priced requests times the hours that they had
                      run and not saved.
                    format: double
                    type: number
                  moved:
                    description: Those of them that had declared checkpoints, and
                      had room kept on another node.
                    format: int64
                    nullable: true
                    type: integer
                  paused:
                    description: Those of them that had declared checkpoints, and
                      went back to the queue.
                    format: int64
                    nullable: true
                    type: integer
                  pods:
                    description: Pods that were evicted.
                    format: int64
                    type: integer
                  refusals:
                    description: How often an eviction was refused, as by a disruption
                      budget.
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
                    description: When the teams' use was read. After a restart, counting
                      carries on from there.
                    format: date-time
                    type: string
                  teams:
                    description: Up to 256 teams that use the pool, have used it or
                      wait for it. Within a priority, the first of them goes first.
                    items:
                      properties:
                        name:
                          description: That of its namespace, or the value of the
                            policy's label on its namespaces.
                          type: string
                        protectedPods:
                          description: How many of its borrowed pods cannot be taken
                            back, because of a disruption budget or a `podFailurePolicy`.
                          format: int64
                          nullable: true
                          type: integer
                        resources:
                          description: The resources that the policy's guarantees
                            and limits name, of which it has terms or holds some.
                          items:
                            properties:
                              borrowed:
                                description: The part of that which can be taken back.
                                type: string
                              guarantee:
                                description: Its guarantee, which is less than the
                                  policy's if the pool has too little for all.
                                nullable: true
                                type: string
                              held:
                                description: What its pods have that run or are about
                                  to.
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
                          description: The priced requests of its pods that run or
                            are about to.
                          format: double
                          type: number
                        use:
                          description: The mean over time of its priced requests,
                            in which the past fades by the half-life.
                          format: double
                          type: number
                        useBeyondGuarantee:
                          description: The part of that use which was not guaranteed,
                            if there was any that was. Teams take turns by it.
                          format: double
                          nullable: true
                          type: number
                        waitingJobs:
                          description: Its jobs in the queue, with a gang counted
                            as one.
                          format: int64
                          type: integer
                        waitingPriorities:
                          description: The highest priorities at which it has jobs
                            in the queue.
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
                description: Adaptive's forecast, from which it carries on after a
                  restart.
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
                          description: Their requests for devices, in a form that
                            only Stowage reads.
                          nullable: true
                          type: string
                        nodeFactors:
                          description: One bit for each of the policy's node factors
                            that selects them.
                          format: int64
                          type: integer
                        placement:
                          description: Their rules about nodes, in a form that only
                            Stowage reads.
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
                    description: Those of the running gangs that have lacked a member
                      for some time.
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
                description: The members of started gangs that were lost or are yet
                  to be made, while room is kept for any.
                nullable: true
                properties:
                  pods:
                    description: How many such pods have room kept for them.
                    format: int64
                    type: integer
                  until:
                    description: When the last of that room is given up, if they have
                      not come.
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
                description: In Observe, what Enforce would have done since the leader
                  started.
                nullable: true
                properties:
                  wouldHold:
                    description: Pods that would have been held.
                    format: int64
                    type: integer
                  wouldHoldValue:
                    description: What the pods that would have been held are worth
                      per hour.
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
                description: For Adaptive, Contended when more is expected than fits,
                  else Open. Pods may lack room in either. For the others, Idle between
                  epochs, then Sampling, Matching and Packing.
                enum:
                - Open
                - Contended
                - Idle
                - Sampling
                - Matching
                - Packing
                type: string
              room:
                description: The pool's room in each dimension, counting the pods
                  of every scheduler.
                items:
                  properties:
                    allocatable:
                      description: The quantity that the nodes have.
                      type: string
                    free:
                      description: The quantity that no pod requests, and that is
                        not kept.
                      type: string
                    kept:
                      description: The quantity that is kept for members of gangs
                        that do not exist, if there is any.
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
                      description: Free devices that a typical pod cannot use, as
                        their node lacks CPU or memory.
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
                description: The same for each accelerator on each model, if the nodes
                  name theirs.
                items:
                  properties:
                    allocatable:
                      description: The quantity that the nodes have.
                      type: string
                    free:
                      description: The quantity that no pod requests, and that is
                        not kept.
                      type: string
                    kept:
                      description: The quantity that is kept for members of gangs
                        that do not exist, if there is any.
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
                      description: Free devices that a typical pod cannot use, as
                        their node lacks CPU or memory.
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
                description: What has been learnt of how long jobs run, for the classes
                  in which one finished last.
                items:
                  description: The finished runs of one class of jobs. Older runs
                    count for less.
                  properties:
                    class:
                      description: A digest of the owner, and the size or time limit,
                        that these jobs have in common.
                      type: string
                    length:
                      description: 'The sum of their run times: in seconds, or as
                        shares of the time limit that they have in common.'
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
                description: Those of the waiting pods that could run on no node of
                  the pool, even if it were empty.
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

---
# Source: stowage/templates/crd.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
  labels:
    app.kubernetes.io/instance: stowage
    app.kubernetes.io/name: stowage
    app.kubernetes.io/version: 0.1.0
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
        description: Sets nodes aside for maintenance or for some teams, and keeps
          them busy until then.
        properties:
          spec:
            default: {}
            description: Which nodes are set aside, when, and for whom. Every field
              is optional.
            properties:
              duration:
                description: 'How long it lasts, such as 4h. Default: until it is
                  deleted.'
                maxLength: 32
                nullable: true
                type: string
                x-kubernetes-validations:
                - message: 'must be a duration above 0, such as 90m or 4h: a reservation
                    ends after it starts'
                  rule: self.matches('^([0-9]+([.][0-9]+)?(ms|s|m|h))+$') && duration(self)
                    > duration('0s')
              evict:
                description: 'Whether jobs that cannot be paused are evicted for it,
                  which loses their work. That needs the chart''s value eviction.
                  Default: false.'
                nullable: true
                type: boolean
              nodeSelector:
                description: 'The nodes that it may have. Default: all.'
                nullable: true
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements.
                      The requirements are ANDed.
                    items:
                      description: A label selector requirement is a selector that
                        contains values, a key, and an operator that relates the key
                        and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies
                            to.
                          type: string
                        operator:
                          description: operator represents a key's relationship to
                            a set of values. Valid operators are In, NotIn, Exists
                            and DoesNotExist.
                          type: string
                        values:
                          description: values is an array of string values. If the
                            operator is In or NotIn, the values array must be non-empty.
                            If the operator is Exists or DoesNotExist, the values
                            array must be empty. This array is replaced during a strategic
                            merge patch.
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
                    description: matchLabels is a map of {key,value} pairs. A single
                      {key,value} in the matchLabels map is equivalent to an element
                      of matchExpressions, whose key field is "key", the operator
                      is "In", and the values array contains only "value". The requirements
                      are ANDed.
                    type: object
                type: object
              nodes:
                description: 'How many of those it needs. Stowage picks the ones that
                  should be empty soonest, and replaces one that fails. Default: all
                  that match.'
                format: uint32
                maximum: 100000
                minimum: 1
                nullable: true
                type: integer
              start:
                description: 'When it starts, such as 2030-01-07T09:00:00Z. Default:
                  when it is created.'
                format: date-time
                nullable: true
                type: string
              teams:
                description: 'The teams that may run there meanwhile. Default: nobody,
                  as for maintenance.'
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
                description: Holds says whether it has its nodes, and whether they
                  will be free at the start.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition
                        transitioned from one status to another. This should be when
                        the underlying condition changed.  If that is not known, then
                        using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating
                        details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation
                        that the condition was set based upon. For instance, if .metadata.generation
                        is currently 12, but the .status.conditions[x].observedGeneration
                        is 9, the condition is out of date with respect to the current
                        state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating
                        the reason for the condition's last transition. Producers
                        of specific condition types may define expected values and
                        meanings for this field, and whether the values are considered
                        a guaranteed API. The value should be a CamelCase string.
                        This field may not be empty.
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
                description: Up to 100 pods that may still be there at the start,
                  as NAMESPACE/NAME.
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

---
# Source: stowage/templates/crd.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
  labels:
    app.kubernetes.io/instance: stowage
    app.kubernetes.io/name: stowage
    app.kubernetes.io/version: 0.1.0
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
        description: Bumps a waiting job to the front of the queue, or holds it. `stowage
          bump` and `stowage hold` write these.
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
                description: The UIDs of controllers, such as a Job, to all of whose
                  pods it applies too.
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

---
# Source: stowage/templates/crd.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
  labels:
    app.kubernetes.io/instance: stowage
    app.kubernetes.io/name: stowage
    app.kubernetes.io/version: 0.1.0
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
        description: What every user may know of the scheduler of this name. Stowage
          writes it.
        properties:
          spec:
            default: {}
            description: What the leading replica last wrote.
            properties:
              lease:
                description: The Lease that is renewed while the scheduler runs, as
                  NAMESPACE/NAME.
                nullable: true
                type: string
              queueIsLong:
                default: false
                description: Whether many pods wait. With the chart's holdBehindGates
                  at auto, new pods are gated meanwhile.
                type: boolean
              queues:
                default: []
                description: The order of each policy's queue.
                items:
                  properties:
                    head:
                      description: A digest of the UID of one pod of each of the first
                        jobs, in turn and with spaces between.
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

---
# Source: stowage/templates/crd.yaml
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    helm.sh/resource-policy: keep
  labels:
    app.kubernetes.io/instance: stowage
    app.kubernetes.io/name: stowage
    app.kubernetes.io/version: 0.1.0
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
        description: Who used which accelerators on one day, by UTC. Stowage writes
          it, and `stowage usage` sums it.
        properties:
          spec:
            description: The day's totals, in seconds of one device.
            properties:
              from:
                description: When counting began on this day.
                format: date-time
                type: string
              jobs:
                description: What each namespace's pods have held. Beyond 1,000 rows,
                  the rest are summed as (others).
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
                      description: Thrown away by evictions, and counted in neither
                        of the others.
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
                      description: The team, which is the namespace unless the policy's
                        fairShare has a label.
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
                      description: Free, on nodes that were reserved for a waiting
                        job or by a NodeReservation.
                      format: double
                      type: number
                    resource:
                      description: The name of the resource.
                      type: string
                    unmanaged:
                      description: Held by pods under no policy, such as those of
                        other schedulers.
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
                description: How far it has got. After a restart, counting carries
                  on from there.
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

---
# Source: stowage/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: stowage
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
rules:
  # Free room is counted from every scheduler's pods; policies select by namespace labels.
  - apiGroups: [""]
    resources: [nodes, pods, namespaces]
    verbs: [list, watch]
  # Room is kept for a gang's pods that do not exist only as far as their quota would admit them.
  - apiGroups: [""]
    resources: [resourcequotas]
    verbs: [list, watch]
  # A pod is woken only for nodes that its volumes allow.
  - apiGroups: [""]
    resources: [persistentvolumeclaims, persistentvolumes]
    verbs: [list, watch]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [list, watch]
  # Devices that are offered through DRA are counted from these.
  - apiGroups: [resource.k8s.io]
    resources: [deviceclasses, resourceslices, resourceclaims, devicetaintrules]
    verbs: [list, watch]
  # The devices of a gang that was stopped just before binding are freed. Stowage allocates none.
  - apiGroups: [resource.k8s.io]
    resources: [resourceclaims/status, resourceclaims/binding]
    verbs: [patch]
  # These give a gang its size and its stages. A kind is watched only once a pod refers to it.
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch]
  - apiGroups: [jobset.x-k8s.io]
    resources: [jobsets]
    verbs: [list, watch]
  - apiGroups: [leaderworkerset.x-k8s.io]
    resources: [leaderworkersets]
    verbs: [list, watch]
  - apiGroups: [kubeflow.org]
    resources: [mpijobs]
    verbs: [list, watch]
  - apiGroups: [scheduling.k8s.io, scheduling.x-k8s.io, scheduling.volcano.sh]
    resources: [podgroups]
    verbs: [list, watch]
  # With `failurePolicy: Wait` kube-scheduler binds through Stowage, so that a gang is bound whole or not at all.
  - apiGroups: [""]
    resources: [pods/binding]
    verbs: [create]
  # A pod is read to learn whether a binding with no answer was stored, and before it is evicted.
  - apiGroups: [""]
    resources: [pods]
    verbs: [get]
  # A condition says why a pod is held, and changing it wakes the pod.
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  # Why a pod is held, and warnings about its value annotation or its gang.
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  - apiGroups: [stowage.dev]
    resources: [placementpolicies]
    verbs: [list, watch, create]
  - apiGroups: [stowage.dev]
    resources: [nodereservations]
    verbs: [list, watch]
  - apiGroups: [stowage.dev]
    resources: [placementpolicies/status, nodereservations/status]
    verbs: [patch]
  # An override is deleted once its job no longer waits.
  - apiGroups: [stowage.dev]
    resources: [queueoverrides]
    verbs: [list, watch, delete]
  - apiGroups: [stowage.dev]
    resources: [schedulerstates]
    resourceNames: ["stowage"]
    verbs: [create, patch]
  - apiGroups: [stowage.dev]
    resources: [usagerecords]
    verbs: [list, create, patch, deletecollection]

---
# Source: stowage/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: stowage-edit
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [stowage.dev]
    resources: [placementpolicies, nodereservations]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [stowage.dev]
    resources: [queueoverrides]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [stowage.dev]
    resources: [schedulerstates, usagerecords]
    verbs: [get, list, watch]

---
# Source: stowage/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: stowage-view
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [stowage.dev]
    resources: [placementpolicies]
    verbs: [get, list, watch]
  - apiGroups: [stowage.dev]
    resources: [queueoverrides]
    verbs: [get, list, watch]
  - apiGroups: [stowage.dev]
    resources: [schedulerstates, usagerecords]
    verbs: [get, list, watch]

---
# Source: stowage/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  labels:
    app.kubernetes.io/instance: stowage
    app.kubernetes.io/name: stowage
    app.kubernetes.io/version: 0.1.0
  name: stowage-queue-reader
rules:
  - apiGroups:
    - stowage.dev
    resources:
    - schedulerstates
    verbs:
    - get
    - list
    - watch

---
# Source: stowage/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: stowage
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "stowage"}
subjects:
  - kind: ServiceAccount
    name: stowage
    namespace: "stowage-system"

---
# Source: stowage/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: stowage-kube-scheduler
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:kube-scheduler"}
subjects:
  - kind: ServiceAccount
    name: stowage
    namespace: "stowage-system"

---
# Source: stowage/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: stowage-volume-scheduler
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: "system:volume-scheduler"}
subjects:
  - kind: ServiceAccount
    name: stowage
    namespace: "stowage-system"

---
# Source: stowage/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  labels:
    app.kubernetes.io/instance: stowage
    app.kubernetes.io/name: stowage
    app.kubernetes.io/version: 0.1.0
  name: stowage-queue-reader
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: stowage-queue-reader}
subjects:
  - {apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}

---
# Source: stowage/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: stowage-lease
  namespace: "stowage-system"
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
rules:
  # kube-scheduler holds the lease, and Stowage watches it to know whether it may write.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [stowage]
    verbs: [get, update, list, watch]

---
# Source: stowage/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  labels:
    app.kubernetes.io/instance: stowage
    app.kubernetes.io/name: stowage
    app.kubernetes.io/version: 0.1.0
  name: stowage-queue-reader
  namespace: stowage-system
rules:
  - apiGroups:
    - coordination.k8s.io
    resourceNames:
    - stowage
    resources:
    - leases
    verbs:
    - get

---
# Source: stowage/templates/rbac.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: stowage-lease
  namespace: "stowage-system"
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: stowage-lease}
subjects:
  - kind: ServiceAccount
    name: stowage
    namespace: "stowage-system"

---
# Source: stowage/templates/rbac.yaml
# kube-scheduler reads the cluster's client CA to authenticate callers of its own port.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: stowage-authentication-reader
  namespace: kube-system
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: extension-apiserver-authentication-reader}
subjects:
  - kind: ServiceAccount
    name: stowage
    namespace: "stowage-system"

---
# Source: stowage/templates/user-roles.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  labels:
    app.kubernetes.io/instance: stowage
    app.kubernetes.io/name: stowage
    app.kubernetes.io/version: 0.1.0
  name: stowage-queue-reader
  namespace: stowage-system
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: stowage-queue-reader}
subjects:
  - {apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}

---
# Source: stowage/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stowage
  namespace: "stowage-system"
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      app.kubernetes.io/name: stowage
      app.kubernetes.io/instance: "stowage"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: stowage
        app.kubernetes.io/instance: "stowage"
        app.kubernetes.io/version: "0.1.0"
      annotations:
        kubectl.kubernetes.io/default-container: stowage
        # kube-scheduler reads its configuration once.
        checksum/config: "3717279f23a4ff50e18a8415b7d2bf55223facd48850dc5a41472a32357854e3"
    spec:
      serviceAccountName: stowage
      securityContext:
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: stowage
          image: localhost/stowage:0.1.0
          imagePullPolicy: IfNotPresent
          args:
            - serve
            - --listen=127.0.0.1:8888
            - --admin-listen=0.0.0.0:8080
            - --scheduler-name=stowage
            - --lease=stowage-system/stowage
            - --identity=$(POD_NAME)
            - --log-level=info
            - --log-format=text
            - --bind
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: admin, containerPort: 8080}
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests:
              cpu: 100m
              memory: 128Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
        - name: kube-scheduler
          image: registry.k8s.io/kube-scheduler:v1.37.2
          imagePullPolicy: IfNotPresent
          command: [kube-scheduler]
          args:
            - --config=/etc/stowage/scheduler-binding.yaml
            - --secure-port=10259
            - --v=0
          ports:
            - {name: scheduler, containerPort: 10259}
          livenessProbe:
            # This probes Stowage, on purpose: while it is down or cannot sync, kube-scheduler can
            # place nothing, and stopping kube-scheduler hands the lease to a replica that can.
            httpGet: {path: /leadz, port: 8080}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /readyz, port: scheduler, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests:
              cpu: 200m
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          volumeMounts:
            - {name: config, mountPath: /etc/stowage, readOnly: true}
      volumes:
        - name: config
          configMap: {name: stowage}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: stowage
              app.kubernetes.io/instance: "stowage"
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: stowage
              app.kubernetes.io/instance: "stowage"

---
# Source: stowage/templates/flowschema.yaml
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: stowage-lease
  labels:
    app.kubernetes.io/name: stowage
    app.kubernetes.io/instance: "stowage"
    app.kubernetes.io/version: "0.1.0"
spec:
  priorityLevelConfiguration: {name: leader-election}
  matchingPrecedence: 200
  distinguisherMethod: {type: ByUser}
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount:
            name: stowage
            namespace: "stowage-system"
      resourceRules:
        - apiGroups: [coordination.k8s.io]
          resources: [leases]
          namespaces: ["stowage-system"]
          verbs: [get, create, update]
