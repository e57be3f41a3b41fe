apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "stowage.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "stowage.labels" . | nindent 4 }}
data:
  scheduler.yaml: |
    {{- include "stowage.schedulerConfig" . | nindent 4 }}
