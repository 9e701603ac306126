{{/* The gateway's pod, in any shape, and the parts that the check and the test share with it. */}}

{{- define "thinbridge.pod" -}}
{{- $scheme := include "thinbridge.scheme" .Values.config.admin | upper -}}
{{- $own := merge (dict "thinbridge/intake" "true") (include "thinbridge.selector" . | fromYaml) -}}
metadata:
  labels:
    {{- merge $own (.Values.podLabels | default dict) (include "thinbridge.labels" . | fromYaml) | toYaml | nindent 4 }}
  annotations:
    {{- /* These settings need a restart. The rest is reloaded in place, as is a password, which a hash would expose to guessing. */}}
    {{- $store := deepCopy (omit (.Values.config.store | default dict) "retention") }}
    {{- with $store.url }}
      {{- $_ := set $store "url" (regexReplaceAll "(://[^:/]*):.*@|password *= *('[^']*'|[^& ]*)" . "${1}") }}
    {{- end }}
    checksum/store: {{ toJson $store | sha256sum | quote }}
    {{- if dig "server" "tls" "" .Values.config }}
    thinbridge/webhook-scheme: https
    {{- end }}
    {{- with .Values.podAnnotations }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  serviceAccountName: {{ include "thinbridge.serviceAccount" . | quote }}
  terminationGracePeriodSeconds: {{ int .Values.shutdown.gracePeriodSeconds }}
  {{- include "thinbridge.podSettings" . | nindent 2 }}
  {{- with .Values.initContainers }}
  initContainers:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  containers:
    - args: [run, --log-format, json]
      {{- include "thinbridge.container" (dict "root" . "env" .Values.env "envFrom" .Values.envFrom "mounts" .Values.extraVolumeMounts) | nindent 6 }}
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
  volumes:
    {{- include "thinbridge.volumes" (dict "root" . "config" (include "thinbridge.configName" .) "scratch" (eq .Values.shape "stateless") "extra" .Values.extraVolumes) | nindent 4 }}
  topologySpreadConstraints:
    - topologyKey: kubernetes.io/hostname
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels:
          {{- include "thinbridge.selector" . | nindent 10 }}
  {{- with .Values.affinity }}
  affinity:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}

{{/*
For a pod that runs one command. No Service selects it, and a service mesh's proxy would keep it
from ending. Ends in the annotations, so that a template can add its own.
*/}}
{{- define "thinbridge.errandMetadata" -}}
{{- $own := dict "app.kubernetes.io/name" "thinbridge-check" "sidecar.istio.io/inject" "false" -}}
labels:
  {{- merge $own (.Values.podLabels | default dict) (include "thinbridge.labels" . | fromYaml) | toYaml | nindent 2 }}
annotations:
  linkerd.io/inject: disabled
{{- end }}

{{/* Such a pod needs the same kind of node, but no place near or away from the others. */}}
{{- define "thinbridge.errandSettings" -}}
restartPolicy: Never
{{ include "thinbridge.podSettings" . }}
{{- with (.Values.affinity | default dict).nodeAffinity }}
affinity:
  nodeAffinity:
    {{- toYaml . | nindent 4 }}
{{- end }}
{{- end }}

{{- define "thinbridge.podSettings" -}}
automountServiceAccountToken: false
enableServiceLinks: false
{{- /* Without OnRootMismatch, every mount would open the store's files to the group. */}}
{{- $security := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") "fsGroupChangePolicy" "OnRootMismatch" }}
securityContext:
  {{- mergeOverwrite $security (.Values.podSecurityContext | default dict) | toYaml | nindent 2 }}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $key, $value := pick .Values "nodeSelector" "tolerations" "priorityClassName" }}
{{- with $value }}{{ dict $key . | toYaml | nindent 0 }}{{ end }}
{{- end }}
{{- end }}

{{/* Takes the `root`, and the further `env`, `envFrom` and `mounts`. */}}
{{- define "thinbridge.container" -}}
{{- $values := .root.Values -}}
{{- $sqlite := ne $values.shape "postgres" -}}
name: thinbridge
image: "{{ $values.image.repository }}:{{ $values.image.tag | default .root.Chart.AppVersion }}"
imagePullPolicy: {{ $values.image.pullPolicy }}
{{- /*
What the shape decides is fixed in the pod. From the config file, a change of shape would have the
old pods reload `ack: stored` while their stores are still on scratch space.
*/}}
env:
  - { name: THINBRIDGE_SERVER__LISTEN, value: "0.0.0.0:8080" }
  - { name: THINBRIDGE_ADMIN__LISTEN, value: "0.0.0.0:9090" }
  - { name: THINBRIDGE_SERVER__ACK, value: {{ include "thinbridge.ack" .root }} }
  - { name: THINBRIDGE_STORE__TYPE, value: {{ $sqlite | ternary "sqlite" "postgres" }} }
  {{- if $sqlite }}
  - { name: THINBRIDGE_STORE__PATH, value: /data/thinbridge.db }
  {{- if not (dig "store" "max_size" "" $values.config) }}
  {{- /* The rest is room for the write-ahead log, and for settling what is pending. */}}
  - { name: THINBRIDGE_STORE__MAX_SIZE, value: {{ trimSuffix "Gi" $values.storage.size | atoi | mul 800 }}MiB }
  {{- end }}
  {{- end }}
  {{- with .env }}{{ toYaml . | nindent 2 }}{{ end }}
{{- with .envFrom }}
envFrom:
  {{- toYaml . | nindent 2 }}
{{- end }}
resources:
  {{- toYaml ($values.resources | default dict) | nindent 2 }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
volumeMounts:
  - { name: config-file, mountPath: /etc/thinbridge, readOnly: true }
  {{- if $sqlite }}
  - { name: data, mountPath: /data }
  {{- end }}
  {{- range $index, $name := $values.secrets }}
  - { name: secret-{{ $index }}, mountPath: "/secrets/{{ $name }}", readOnly: true }
  {{- end }}
  {{- with .mounts }}{{ toYaml . | nindent 2 }}{{ end }}
{{- end }}

{{/*
Takes the `root`, the name of the `config` Secret, whether the other Secrets are `optional`, whether
SQLite is on `scratch` space, and the `extra` volumes.
*/}}
{{- define "thinbridge.volumes" -}}
- name: config-file
  secret: { secretName: {{ quote .config }} }
{{- if and .scratch (ne .root.Values.shape "postgres") }}
- name: data
  emptyDir: { sizeLimit: {{ .root.Values.storage.size }} }
{{- end }}
{{- range $index, $name := .root.Values.secrets }}
- name: secret-{{ $index }}
  secret: { secretName: {{ quote $name }}{{ if $.optional }}, optional: true{{ end }} }
{{- end }}
{{- with .extra }}{{ toYaml . | nindent 0 }}{{ end }}
{{- end }}
