{{- define "stowage.gate" -}}
stowage.dev/{{ .Values.schedulerName }}
{{- end -}}

{{/* Whether the chart sets gates. `lookup` finds nothing where the chart is only rendered. */}}
{{- define "stowage.gates" -}}
{{- if ne (toString .Values.holdBehindGates) "auto" -}}
{{- if .Values.holdBehindGates }}true{{ end -}}
{{- else if and (include "stowage.canMutate" .) (eq .Values.failurePolicy "Wait") (le (len .Values.schedulerName) 63) -}}
{{- if lookup "v1" "Namespace" "" "kube-system" }}true{{ end -}}
{{- end -}}
{{- end -}}

{{/* Lets Stowage's service account remove its gate from pods, and change nothing else. */}}
{{- define "stowage.rightToUngate" -}}
{{- $gate := include "stowage.gate" .root | squote -}}
{{- $account := include "stowage.name" .root -}}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  {{- .metadata | toYaml | nindent 2 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods]}
  matchConditions:
    - name: by-stowage
      expression: request.userInfo.username == 'system:serviceaccount:{{ .root.Release.Namespace }}:{{ $account }}'
  variables:
    - {name: new, expression: dyn(object)}
    - {name: old, expression: dyn(oldObject)}
    # The API server keeps these two itself.
    - {name: bookkeeping, expression: "['generation', 'managedFields']"}
  validations:
    - expression: >-
        variables.new.spec.?schedulingGates.orValue([]).map(gate, gate.name) ==
        variables.old.spec.?schedulingGates.orValue([]).map(gate, gate.name).filter(name, name != {{ $gate }})
      message: Stowage may only remove its own scheduling gate
      reason: Forbidden
    - expression: >-
        variables.old.spec.all(field, field == 'schedulingGates' || field in variables.new.spec) &&
        variables.new.spec.all(field, field == 'schedulingGates' ||
        (field in variables.old.spec && variables.new.spec[field] == variables.old.spec[field]))
      message: Stowage may only remove its own scheduling gate, and not change the rest of the spec
      reason: Forbidden
    - expression: >-
        variables.old.metadata.all(field, field in variables.new.metadata) &&
        variables.new.metadata.all(field, field in variables.bookkeeping ||
        (field in variables.old.metadata && variables.new.metadata[field] == variables.old.metadata[field]))
      message: Stowage may only remove its own scheduling gate, and not change the metadata
      reason: Forbidden
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  {{- .metadata | toYaml | nindent 2 }}
spec:
  policyName: {{ .metadata.name }}
  validationActions: [Deny]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- .metadata | toYaml | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, patch]
  # An uninstall tells the pods that it leaves pending.
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- .metadata | toYaml | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ .metadata.name }}}
subjects:
  - kind: ServiceAccount
    name: {{ $account }}
    namespace: {{ .root.Release.Namespace | quote }}
{{- end -}}
