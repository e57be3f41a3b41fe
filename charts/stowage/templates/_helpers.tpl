{{- define "stowage.name" -}}
{{- ternary .Release.Name (printf "%s-stowage" .Release.Name) (contains "stowage" .Release.Name) | trunc 53 | trimSuffix "-" -}}
{{- end -}}

{{- define "stowage.selectorLabels" -}}
app.kubernetes.io/name: stowage
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "stowage.labels" -}}
{{ include "stowage.selectorLabels" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end -}}

{{- define "stowage.serviceAccountSubject" -}}
- kind: ServiceAccount
  name: {{ include "stowage.name" . }}
  namespace: {{ .Release.Namespace | quote }}
{{- end -}}

{{- define "stowage.extenderAddress" -}}
127.0.0.1:8888
{{- end -}}

{{- define "stowage.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end -}}

{{/* The upstream image has no vendor tags: v1.33.5-eks-113cf36 and v1.33.5+k3s1 become v1.33.5. */}}
{{- define "stowage.schedulerImage" -}}
{{- $cluster := semver .Capabilities.KubeVersion.Version -}}
{{- $tag := .Values.scheduler.image.tag | default (printf "v%d.%d.%d" $cluster.Major $cluster.Minor $cluster.Patch) -}}
{{ .Values.scheduler.image.repository }}:{{ $tag }}
{{- end -}}

{{- define "stowage.schedulerConfig" -}}
{{- $scheduler := .Values.scheduler -}}
apiVersion: kubescheduler.config.k8s.io/v1
kind: KubeSchedulerConfiguration
leaderElection:
  leaderElect: true
  # The default lease is that of the cluster's own scheduler.
  resourceNamespace: {{ .Release.Namespace | quote }}
  resourceName: {{ include "stowage.name" . }}
  {{- toYaml $scheduler.leaderElection | nindent 2 }}
clientConnection:
  qps: {{ int $scheduler.qps }}
  burst: {{ int $scheduler.burst }}
enableProfiling: false
percentageOfNodesToScore: {{ int $scheduler.percentageOfNodesToScore }}
podInitialBackoffSeconds: {{ int $scheduler.podInitialBackoffSeconds }}
podMaxBackoffSeconds: {{ int $scheduler.podMaxBackoffSeconds }}
profiles:
  - schedulerName: {{ .Values.schedulerName | quote }}
    {{- if not .Values.preemption }}
    plugins:
      multiPoint:
        disabled:
          - name: DefaultPreemption
    {{- end }}
    {{- with $scheduler.pluginConfig }}
    pluginConfig:
      {{- toYaml . | nindent 6 }}
    {{- end }}
extenders:
  - urlPrefix: http://{{ include "stowage.extenderAddress" . }}
    filterVerb: filter
    prioritizeVerb: prioritize
    preemptVerb: preempt
    # Low, so that a pod's soft preferences outweigh Stowage's ranking.
    weight: 1
    nodeCacheCapable: true
    httpTimeout: 5s
    ignorable: {{ eq .Values.failurePolicy "Bypass" }}
{{- end -}}

{{/* An ignorable extender cannot stop a binding, and any other stops them all while it is down. */}}
{{- define "stowage.binds" -}}
{{- if eq .Values.failurePolicy "Wait" }}true{{ end -}}
{{- end -}}

{{- define "stowage.bindingSchedulerConfig" -}}
{{ include "stowage.schedulerConfig" . }}
  # The members of a gang wait here for each other, and one may first spend ten minutes in PreBind.
  - urlPrefix: http://{{ include "stowage.extenderAddress" . }}
    bindVerb: bind
    nodeCacheCapable: true
    httpTimeout: 20m
{{- end -}}

{{/*
One of scheduler.extraArgs, with GenericWorkload and the gates that depend on it turned off. With it,
kube-scheduler backs a PodGroup off for minutes with no way to wake it, and preempts for it without
asking an extender. Stowage reads PodGroups and starts them whole itself.
*/}}
{{- define "stowage.schedulerArg" -}}
{{- $gates := "GenericWorkload|GangScheduling|WorkloadAwarePreemption|TopologyAwareWorkloadScheduling|CompositePodGroup|PodGroupPreemptionPolicy|DRAWorkloadResourceClaims|WorkloadWithJob" -}}
{{- regexReplaceAll (printf "\\b(%s) *= *\\w+" $gates) (toString .) "${1}=false" -}}
{{- end -}}

{{- define "stowage.canMutate" -}}
{{- if .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy" }}true{{ end -}}
{{- end -}}

{{/* An empty selector would match every namespace, so it stands for none. */}}
{{- define "stowage.adopts" -}}
{{- with (.Values.adopt).namespaceSelector }}{{ if or .matchLabels .matchExpressions }}true{{ end }}{{ end -}}
{{- end -}}
