{{- /*
Removes the gates that are left once the release is uninstalled, or sets them no longer. The hook's
account and rights have the names of those that Helm has kept for this, so those go with the hook.
*/ -}}
{{- $name := include "stowage.name" . -}}
{{- $jobs := dict -}}
{{- if or (include "stowage.gates" .) (include "stowage.adopts" .) -}}
{{- $_ := set $jobs "uninstall" "post-delete" -}}
{{- end -}}
{{- if and (not (include "stowage.gates" .)) (or (lookup "rbac.authorization.k8s.io/v1" "ClusterRole" "" (printf "%s-gates" $name)) (lookup "batch/v1" "Job" .Release.Namespace (printf "%s-ungate" $name))) -}}
{{- /* Gates were on until now, or the last attempt at this failed. */ -}}
{{- $_ := set $jobs "ungate" "post-upgrade,post-rollback" -}}
{{- end -}}
{{- if $jobs -}}
{{- /* With Helm's own marks, a later release can take over what a failed hook has left. */ -}}
{{- $labels := set (include "stowage.labels" . | fromYaml) "app.kubernetes.io/managed-by" "Helm" -}}
{{- $marks := dict "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" "meta.helm.sh/release-name" .Release.Name "meta.helm.sh/release-namespace" .Release.Namespace -}}
{{- $annotations := merge (dict "helm.sh/hook" (values $jobs | sortAlpha | join ",")) $marks -}}
{{ include "stowage.rightToUngate" (dict "root" . "metadata" (dict "name" (printf "%s-gates" $name) "labels" $labels "annotations" $annotations)) }}
{{- if $jobs.uninstall }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- dict "name" $name "namespace" .Release.Namespace "labels" $labels "annotations" (merge (dict "helm.sh/hook" "post-delete") $marks) | toYaml | nindent 2 }}
{{- end }}
{{- range $job, $hook := $jobs }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- /* It comes after its rights, and Helm prints what it says. */}}
  {{- $own := dict "helm.sh/hook" $hook "helm.sh/hook-weight" "1" "helm.sh/hook-output-log-policy" "hook-succeeded,hook-failed" }}
  {{- dict "name" (printf "%s-%s" $name $job) "namespace" $.Release.Namespace "labels" $labels "annotations" (merge $own $marks) | toYaml | nindent 2 }}
spec:
  template:
    spec:
      serviceAccountName: {{ $name }}
      restartPolicy: OnFailure
      securityContext:
        {{- toYaml $.Values.podSecurityContext | nindent 8 }}
      containers:
        - name: stowage
          image: {{ include "stowage.image" $ }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args: [ungate, --scheduler-name={{ $.Values.schedulerName }}{{ if eq $hook "post-delete" }}, --uninstalled{{ end }}]
          resources:
            {{- toYaml $.Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml $.Values.securityContext | nindent 12 }}
      {{- /* The quota that GKE requires for a system class is gone after an uninstall. */}}
      {{- if not (and (eq $hook "post-delete") (hasPrefix "system-" $.Values.priorityClassName)) }}
      priorityClassName: {{ quote $.Values.priorityClassName }}
      {{- end }}
      {{- range $field, $value := pick $.Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{- dict $field $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
{{- end }}
{{- end }}
