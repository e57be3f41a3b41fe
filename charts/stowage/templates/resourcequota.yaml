{{- if and (hasPrefix "system-" .Values.priorityClassName) (ne .Release.Namespace "kube-system") -}}
{{- /* GKE admits pods of a system class only in a namespace that has a quota for it. */ -}}
apiVersion: v1
kind: ResourceQuota
metadata:
  name: {{ include "stowage.name" . }}-critical-pods
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "stowage.labels" . | nindent 4 }}
spec:
  hard:
    # It must exist, but must not limit other critical pods in the namespace.
    pods: 1G
  scopeSelector:
    matchExpressions:
      - {scopeName: PriorityClass, operator: In, values: [{{ quote .Values.priorityClassName }}]}
{{- end }}
