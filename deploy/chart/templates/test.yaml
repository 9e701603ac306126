{{- /* `helm test`: tries each API key, the store and each target, and publishes nothing. */ -}}
apiVersion: v1
kind: Pod
metadata:
  name: {{ include "thinbridge.name" . }}-test
  namespace: {{ .Release.Namespace | quote }}
  {{- include "thinbridge.errandMetadata" . | nindent 2 }}
    helm.sh/hook: test
spec:
  serviceAccountName: {{ include "thinbridge.serviceAccount" . | quote }}
  {{- include "thinbridge.errandSettings" . | nindent 2 }}
  {{- with .Values.initContainers }}
  initContainers:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  containers:
    - args: [check, --connect]
      terminationMessagePolicy: FallbackToLogsOnError
      {{- include "thinbridge.container" (dict "root" . "env" .Values.env "envFrom" .Values.envFrom "mounts" .Values.extraVolumeMounts) | nindent 6 }}
  volumes:
    {{- include "thinbridge.volumes" (dict "root" . "config" (include "thinbridge.configName" .) "scratch" true "extra" .Values.extraVolumes) | nindent 4 }}
