{{- if include "stowage.adopts" . -}}
{{- if not (include "stowage.canMutate" .) -}}
{{- fail "adopt.namespaceSelector needs Kubernetes 1.36 or later, where a MutatingAdmissionPolicy can set a pod's scheduler. Give `helm template` --api-versions admissionregistration.k8s.io/v1/MutatingAdmissionPolicy." -}}
{{- end -}}
{{- $metadata := dict "name" (printf "%s-adopt" (include "stowage.name" .)) "labels" (include "stowage.labels" . | fromYaml) -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  # A pod that is not adopted is scheduled all the same.
  failurePolicy: Ignore
  reinvocationPolicy: Never
  matchConstraints:
    namespaceSelector:
      {{- toYaml .Values.adopt.namespaceSelector | nindent 6 }}
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
  matchConditions:
    # The API server has filled in the default by now.
    - name: names-no-scheduler
      expression: object.spec.?schedulerName.orValue('default-scheduler') == 'default-scheduler' && object.spec.?nodeName.orValue('') == ''
    - name: is-no-daemon
      expression: object.metadata.?ownerReferences.orValue([]).all(owner, owner.kind != 'DaemonSet')
    # Stowage could not start again if its own pods, or the cluster's, waited for it.
    - name: is-not-needed-by-stowage
      expression: >-
        !(request.namespace in ['kube-system', {{ squote .Release.Namespace }}]) &&
        object.metadata.?labels[?'app.kubernetes.io/name'].orValue('') != 'stowage'
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: "[JSONPatch{op: 'add', path: '/spec/schedulerName', value: {{ squote .Values.schedulerName }}}]"
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  {{- toYaml $metadata | nindent 2 }}
spec:
  policyName: {{ $metadata.name }}
{{- end }}
