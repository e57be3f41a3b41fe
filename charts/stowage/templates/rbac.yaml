{{- $name := include "stowage.name" . -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "stowage.labels" . | nindent 4 }}
  {{- if include "stowage.gates" . }}
  annotations:
    # A replica that is being uninstalled still has to remove its gates.
    helm.sh/resource-policy: keep
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels:
    {{- include "stowage.labels" . | nindent 4 }}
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
  {{- if .Values.eviction }}
  # The budgets are read so that several pods are evicted only if all of them may be.
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [list]
  {{- end }}
  - apiGroups: [stowage.dev]
    resources: [placementpolicies]
    verbs: [list, watch{{ if .Values.defaultPolicy }}, create{{ end }}]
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
    resourceNames: [{{ quote .Values.schedulerName }}]
    verbs: [create, patch]
  - apiGroups: [stowage.dev]
    resources: [usagerecords]
    verbs: [list, create, patch, deletecollection]
{{- /* The built-in roles are bound, not copied, because they grow with each Kubernetes release. */}}
{{- range $role := list $name "system:kube-scheduler" "system:volume-scheduler" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $role | replace "system:" (printf "%s-" $name) }}
  labels:
    {{- include "stowage.labels" $ | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ quote $role }}}
subjects:
  {{- include "stowage.serviceAccountSubject" $ | nindent 2 }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-lease
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "stowage.labels" . | nindent 4 }}
rules:
  # kube-scheduler holds the lease, and Stowage watches it to know whether it may write.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ $name }}]
    verbs: [get, update, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-lease
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "stowage.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-lease}
subjects:
  {{- include "stowage.serviceAccountSubject" . | nindent 2 }}
---
# kube-scheduler reads the cluster's client CA to authenticate callers of its own port.
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-authentication-reader
  namespace: kube-system
  labels:
    {{- include "stowage.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: extension-apiserver-authentication-reader}
subjects:
  {{- include "stowage.serviceAccountSubject" . | nindent 2 }}
