{{- if include "stowage.gates" . -}}
{{- if ne .Values.failurePolicy "Wait" -}}
{{- fail "holdBehindGates needs failurePolicy: Wait. With Bypass, gated pods would still wait while Stowage is down." -}}
{{- end -}}
{{- if not (include "stowage.canMutate" .) -}}
{{- fail "holdBehindGates needs Kubernetes 1.36 or later, where a MutatingAdmissionPolicy can set the gate. Give `helm template` --api-versions admissionregistration.k8s.io/v1/MutatingAdmissionPolicy." -}}
{{- end -}}
{{- if gt (len .Values.schedulerName) 63 -}}
{{- fail "holdBehindGates needs a schedulerName of at most 63 characters, as the gate is named after it." -}}
{{- end -}}
{{- $name := include "stowage.name" . -}}
{{- $metadata := dict "name" (printf "%s-gates" $name) "labels" (include "stowage.labels" . | fromYaml) -}}
{{- $gate := include "stowage.gate" . | squote -}}
{{- $isAuto := eq (toString .Values.holdBehindGates) "auto" -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  # A pod without the gate is scheduled all the same.
  failurePolicy: Ignore
  # A webhook that runs later may be what names the scheduler.
  reinvocationPolicy: IfNeeded
  {{- if $isAuto }}
  paramKind: {apiVersion: stowage.dev/v1alpha1, kind: SchedulerState}
  {{- end }}
  matchConstraints:
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
  matchConditions:
    - name: for-stowage
      expression: object.spec.?schedulerName.orValue('') == {{ squote .Values.schedulerName }} && object.spec.?nodeName.orValue('') == ''
    {{- if $isAuto }}
    - name: queue-is-long
      expression: params.spec.?queueIsLong.orValue(false) == true
    {{- end }}
    - name: not-gated-yet
      expression: object.spec.?schedulingGates.orValue([]).all(gate, gate.name != {{ $gate }})
    {{- if .Values.preemption }}
    # kube-scheduler preempts only for a pod that it can see.
    - name: never-preempts
      expression: object.spec.?preemptionPolicy.orValue('') == 'Never'
    {{- end }}
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          has(object.spec.schedulingGates)
          ? [JSONPatch{op: 'add', path: '/spec/schedulingGates/-', value: {'name': {{ $gate }}}}]
          : [JSONPatch{op: 'add', path: '/spec/schedulingGates', value: [{'name': {{ $gate }}}]}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  policyName: {{ $metadata.name }}
  {{- if $isAuto }}
  paramRef: {name: {{ quote .Values.schedulerName }}, parameterNotFoundAction: Allow}
  {{- end }}
---
{{- /* The right outlasts a rollback or an uninstall, until a hook has removed the last gate. */}}
{{- $_ := set $metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
{{ include "stowage.rightToUngate" (dict "root" . "metadata" $metadata) }}
{{- end }}
