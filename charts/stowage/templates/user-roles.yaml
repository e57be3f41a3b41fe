{{- range $role, $verbs := dict "view" "get, list, watch" "edit" "get, list, watch, create, update, patch, delete" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "stowage.name" $ }}-{{ $role }}
  labels:
    {{- include "stowage.labels" $ | nindent 4 }}
    {{- if $.Values.rbac.aggregate }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
    {{- end }}
rules:
  - apiGroups: [stowage.dev]
    {{- /* A reservation's status names the pods of every namespace. */}}
    resources: [placementpolicies{{ if eq $role "edit" }}, nodereservations{{ end }}]
    verbs: [{{ $verbs }}]
  - apiGroups: [stowage.dev]
    resources: [queueoverrides]
    verbs: [{{ $verbs }}]
  - apiGroups: [stowage.dev]
    resources: [schedulerstates, usagerecords]
    verbs: [get, list, watch]
{{- end }}
{{- with .Values.rbac.queueReaders }}
{{- $name := printf "%s-queue-reader" (include "stowage.name" $) }}
{{- $lease := dict "apiGroups" (list "coordination.k8s.io") "resources" (list "leases") "resourceNames" (list (include "stowage.name" $)) "verbs" (list "get") }}
{{- $state := dict "apiGroups" (list "stowage.dev") "resources" (list "schedulerstates") "verbs" (list "get" "list" "watch") }}
{{- range $kind, $rule := dict "ClusterRole" $state "Role" $lease }}
{{- $metadata := dict "name" $name "labels" (include "stowage.labels" $ | fromYaml) }}
{{- if eq $kind "Role" }}{{ $_ := set $metadata "namespace" $.Release.Namespace }}{{ end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- list $rule | toYaml | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $name }}}
subjects:
  {{- range $.Values.rbac.queueReaders }}
  - {apiGroup: rbac.authorization.k8s.io, kind: Group, name: {{ quote . }}}
  {{- end }}
{{- end }}
{{- end }}
