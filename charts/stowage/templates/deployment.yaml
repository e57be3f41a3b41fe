{{- $name := include "stowage.name" . -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "stowage.labels" . | nindent 4 }}
spec:
  replicas: {{ int .Values.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "stowage.selectorLabels" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "stowage.labels" . | nindent 8 }}
        {{- with .Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      annotations:
        kubectl.kubernetes.io/default-container: stowage
        # kube-scheduler reads its configuration once.
        checksum/config: {{ include "stowage.bindingSchedulerConfig" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      containers:
        - name: stowage
          image: {{ include "stowage.image" . }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - serve
            - --listen={{ include "stowage.extenderAddress" . }}
            - --admin-listen={{ .Values.admin.address }}:{{ int .Values.admin.port }}
            - --scheduler-name={{ .Values.schedulerName }}
            - --lease={{ .Release.Namespace }}/{{ $name }}
            - --identity=$(POD_NAME)
            - --log-level={{ .Values.log.level }}
            - --log-format={{ .Values.log.format }}
            {{- if include "stowage.binds" . }}
            - --bind
            {{- end }}
            {{- if .Values.eviction }}
            - --evict
            {{- end }}
            {{- if not .Values.defaultPolicy }}
            - --no-default-policy
            {{- end }}
            {{- if not (kindIs "invalid" .Values.seed) }}
            - --seed={{ int64 .Values.seed }}
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: admin, containerPort: {{ int .Values.admin.port }}}
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
        - name: kube-scheduler
          image: {{ include "stowage.schedulerImage" . }}
          imagePullPolicy: {{ .Values.scheduler.image.pullPolicy }}
          command: [kube-scheduler]
          args:
            - --config=/etc/stowage/scheduler{{ if include "stowage.binds" . }}-binding{{ end }}.yaml
            - --secure-port=10259
            - --v={{ int .Values.scheduler.verbosity }}
            {{- range .Values.scheduler.extraArgs }}
            - {{ include "stowage.schedulerArg" . | quote }}
            {{- end }}
          ports:
            - {name: scheduler, containerPort: 10259}
          livenessProbe:
            {{- if eq .Values.failurePolicy "Wait" }}
            # This probes Stowage, on purpose: while it is down or cannot sync, kube-scheduler can
            # place nothing, and stopping kube-scheduler hands the lease to a replica that can.
            httpGet: {path: /leadz, port: {{ int .Values.admin.port }}}
            periodSeconds: 2
            timeoutSeconds: 2
            {{- else }}
            httpGet: {path: /livez, port: scheduler, scheme: HTTPS}
            initialDelaySeconds: 10
            periodSeconds: 10
            timeoutSeconds: 5
            {{- end }}
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /readyz, port: scheduler, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            {{- toYaml .Values.scheduler.resources | nindent 12 }}
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/stowage, readOnly: true}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
      topologySpreadConstraints:
        {{- with .Values.topologySpreadConstraints }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "stowage.selectorLabels" $ | nindent 14 }}
        {{- end }}
        {{- end }}
      {{- range $field, $value := pick .Values "priorityClassName" "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{- dict $field $value | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
