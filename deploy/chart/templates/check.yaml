{{- /*
Checks a new config with the new image before anything is changed. Running pods would only refuse to
reload it, and the upgrade would pass. It runs before the release's other objects exist, so it has its
own copy of the config, and whatever else it reads is optional.
*/ -}}
{{- if ne (toString .Values.checkConfig) "false" }}
{{- $hook := dict "helm.sh/hook" "pre-install,pre-upgrade" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "thinbridge.metadata" (dict "root" . "suffix" "-check" "annotations" (merge (dict "helm.sh/hook-weight" "-1") $hook)) | nindent 2 }}
data:
  thinbridge.yaml: {{ toYaml .Values.config | b64enc }}
---
{{- $env := deepCopy (.Values.env | default list) }}
{{- $envFrom := deepCopy (.Values.envFrom | default list) }}
{{- range $env }}
  {{- range $kind, $reference := pick (.valueFrom | default dict) "secretKeyRef" "configMapKeyRef" }}{{ $_ := set $reference "optional" true }}{{ end }}
{{- end }}
{{- range $envFrom }}
  {{- range $kind, $reference := pick . "secretRef" "configMapRef" }}{{ $_ := set $reference "optional" true }}{{ end }}
{{- end }}
{{- $volumes := list }}
{{- $mounts := list }}
{{- range $volume := deepCopy (.Values.extraVolumes | default list) }}
  {{- range $kind, $source := pick $volume "secret" "configMap" }}
    {{- $_ := set $source "optional" true }}
    {{- $volumes = append $volumes $volume }}
    {{- range $.Values.extraVolumeMounts }}
      {{- if eq .name $volume.name }}{{ $mounts = append $mounts . }}{{ end }}
    {{- end }}
  {{- end }}
{{- end }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "thinbridge.metadata" (dict "root" . "suffix" "-check" "annotations" $hook) | nindent 2 }}
spec:
  backoffLimit: 0
  activeDeadlineSeconds: 600
  template:
    metadata:
      {{- include "thinbridge.errandMetadata" . | nindent 6 }}
    spec:
      {{- /* The account may hold the pull secrets, but may also be made only after this has run. */}}
      {{- with lookup "v1" "ServiceAccount" .Release.Namespace (include "thinbridge.serviceAccount" .) }}
      serviceAccountName: {{ quote .metadata.name }}
      {{- end }}
      {{- include "thinbridge.errandSettings" . | nindent 6 }}
      containers:
        - args: [check]
          terminationMessagePolicy: FallbackToLogsOnError
          {{- include "thinbridge.container" (dict "root" . "env" $env "envFrom" $envFrom "mounts" $mounts) | nindent 10 }}
      volumes:
        {{- include "thinbridge.volumes" (dict "root" . "config" (print (include "thinbridge.name" .) "-check") "optional" true "scratch" true "extra" $volumes) | nindent 8 }}
{{- end }}
