{{/* The gateway's pod, in any shape. */}}
{{- define "thinbridge.pod" -}}
{{- $sqlite := ne .Values.shape "postgres" -}}
{{- $store := .Values.config.store | default dict -}}
{{- $scheme := include "thinbridge.scheme" .Values.config.admin | upper -}}
metadata:
  labels:
    {{- include "thinbridge.labels" . | nindent 4 }}
    thinbridge/intake: "true"
    {{- with .Values.podLabels }}{{ toYaml . | nindent 4 }}{{ end }}
  annotations:
    {{- /* These settings need a restart. The rest of the config is reloaded in place. */}}
    checksum/store: {{ omit $store "retention" | toJson | sha256sum | quote }}
    {{- if dig "server" "tls" "" .Values.config }}
    thinbridge/webhook-scheme: https
    {{- end }}
    {{- with .Values.podAnnotations }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  serviceAccountName: {{ include "thinbridge.name" . }}
  automountServiceAccountToken: false
  enableServiceLinks: false
  terminationGracePeriodSeconds: {{ int .Values.shutdown.gracePeriodSeconds }}
  {{- /* Without OnRootMismatch, every mount would open the store's files to the group. */}}
  {{- $security := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") "fsGroupChangePolicy" "OnRootMismatch" }}
  securityContext:
    {{- mergeOverwrite $security (.Values.podSecurityContext | default dict) | toYaml | nindent 4 }}
  {{- with .Values.image.pullSecrets }}
  imagePullSecrets:
    {{- range . }}
    - name: {{ quote . }}
    {{- end }}
  {{- end }}
  containers:
    - name: thinbridge
      image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
      imagePullPolicy: {{ .Values.image.pullPolicy }}
      args: [run, --log-format, json]
      {{- /*
      What the shape decides is fixed in the pod. From the ConfigMap, a change of shape would have
      the old pods reload `ack: stored` while their stores are still on scratch space.
      */}}
      env:
        - { name: THINBRIDGE_SERVER__LISTEN, value: "0.0.0.0:8080" }
        - { name: THINBRIDGE_ADMIN__LISTEN, value: "0.0.0.0:9090" }
        - { name: THINBRIDGE_SERVER__ACK, value: {{ include "thinbridge.ack" . }} }
        - { name: THINBRIDGE_STORE__TYPE, value: {{ $sqlite | ternary "sqlite" "postgres" }} }
        {{- if $sqlite }}
        - { name: THINBRIDGE_STORE__PATH, value: /data/thinbridge.db }
        {{- if not $store.max_size }}
        {{- /* The rest is room for the write-ahead log, and for settling what is pending. */}}
        - { name: THINBRIDGE_STORE__MAX_SIZE, value: {{ trimSuffix "Gi" .Values.storage.size | atoi | mul 800 }}MiB }
        {{- end }}
        {{- end }}
        {{- with .Values.env }}{{ toYaml . | nindent 8 }}{{ end }}
      ports:
        - { name: webhooks, containerPort: 8080 }
        - { name: admin, containerPort: 9090 }
      {{- /* The ports open after the store's migrations, which get five minutes. */}}
      startupProbe:
        httpGet: { path: /healthz, port: admin, scheme: {{ $scheme }} }
        periodSeconds: 2
        failureThreshold: 150
      livenessProbe:
        httpGet: { path: /healthz, port: admin, scheme: {{ $scheme }} }
        timeoutSeconds: 5
      readinessProbe:
        httpGet: { path: /readyz, port: admin, scheme: {{ $scheme }} }
        periodSeconds: 5
        timeoutSeconds: 4
      {{- /* Webhooks get a 503 from SIGTERM on, so the pod must leave the Service first. */}}
      lifecycle:
        preStop:
          sleep: { seconds: {{ int .Values.shutdown.delaySeconds }} }
      resources:
        {{- toYaml (.Values.resources | default dict) | nindent 8 }}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: config, mountPath: /etc/thinbridge, readOnly: true }
        {{- if $sqlite }}
        - { name: data, mountPath: /data }
        {{- end }}
        {{- range $index, $name := .Values.secrets }}
        - { name: secret-{{ $index }}, mountPath: "/secrets/{{ $name }}", readOnly: true }
        {{- end }}
  volumes:
    - name: config
      configMap: { name: {{ include "thinbridge.name" . }} }
    {{- if eq .Values.shape "stateless" }}
    - name: data
      emptyDir: { sizeLimit: {{ .Values.storage.size }} }
    {{- end }}
    {{- range $index, $name := .Values.secrets }}
    - name: secret-{{ $index }}
      secret: { secretName: {{ quote $name }} }
    {{- end }}
  topologySpreadConstraints:
    - topologyKey: kubernetes.io/hostname
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          {{- include "thinbridge.selector" . | nindent 10 }}
  {{- with pick .Values "nodeSelector" "tolerations" "affinity" }}{{ toYaml . | nindent 2 }}{{ end }}
{{- end }}
