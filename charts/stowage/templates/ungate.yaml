{{- /* Removes the gates that are left once the release is uninstalled, or sets them no longer. */ -}}
{{- $name := include "stowage.name" . -}}
{{- $hooks := "" -}}
{{- if .Values.holdBehindGates -}}
{{- $hooks = "post-delete" -}}
{{- else if or (lookup "rbac.authorization.k8s.io/v1" "ClusterRole" "" (printf "%s-gates" $name)) (lookup "batch/v1" "Job" .Release.Namespace (printf "%s-ungate" $name)) -}}
{{- /* Gates were on until now, or the last attempt at this failed. */ -}}
{{- $hooks = "post-upgrade,post-rollback" -}}
{{- end -}}
{{- if $hooks -}}
{{- $hook := dict "helm.sh/hook" $hooks "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" -}}
{{- $metadata := dict "name" (printf "%s-ungate" $name) "labels" (include "stowage.labels" . | fromYaml) "annotations" $hook -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- toYaml $metadata | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
---
{{ include "stowage.rightToUngate" (dict "root" . "metadata" $metadata "account" $metadata.name) }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- /* It comes after its rights. */}}
  {{- merge (dict "annotations" (dict "helm.sh/hook-weight" "1")) $metadata | toYaml | nindent 2 }}
  namespace: {{ .Release.Namespace | quote }}
spec:
  template:
    spec:
      serviceAccountName: {{ $metadata.name }}
      restartPolicy: OnFailure
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: stowage
          image: {{ include "stowage.image" . }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [ungate, --scheduler-name={{ .Values.schedulerName }}]
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
      {{- /* The quota that GKE requires for a system class is gone after an uninstall. */}}
      {{- if not (and .Values.holdBehindGates (hasPrefix "system-" .Values.priorityClassName)) }}
      priorityClassName: {{ quote .Values.priorityClassName }}
      {{- end }}
      {{- range $field, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{- dict $field $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
{{- end }}
