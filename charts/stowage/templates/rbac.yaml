{{- $name := include "stowage.name" . -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "stowage.labels" . | nindent 4 }}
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
  # A pod is woken only for nodes that its volumes allow.
  - apiGroups: [""]
    resources: [persistentvolumeclaims, persistentvolumes]
    verbs: [list, watch]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [list, watch]
  # A condition says why a pod is held, and changing it wakes the pod.
  - apiGroups: [""]
    resources: [pods/status]
    verbs: [patch]
  # Why a pod is held, and a warning if its value annotation cannot be read.
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  - apiGroups: [stowage.dev]
    resources: [placementpolicies]
    verbs: [list, watch{{ if .Values.defaultPolicy }}, create{{ end }}]
  - apiGroups: [stowage.dev]
    resources: [placementpolicies/status]
    verbs: [patch]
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
