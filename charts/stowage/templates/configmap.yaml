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
  # For a Stowage that runs with --bind. Both files are always here, so that a kube-scheduler which
  # restarts during an upgrade still reads the one that suits the Stowage beside it.
  scheduler-binding.yaml: |
    {{- include "stowage.bindingSchedulerConfig" . | nindent 4 }}
