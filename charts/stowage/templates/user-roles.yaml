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
{{- end }}
