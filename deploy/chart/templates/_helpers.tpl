{{/*
Names, labels, and the values that follow from the shape.

`helm upgrade --reuse-values` gives no defaults for values that an older chart lacked, so the templates
do not count on any that has been added since 0.2.0.
*/}}

{{/* A StatefulSet with a name over 52 characters cannot label its pods. */}}
{{- define "thinbridge.name" -}}
{{- $name := .Release.Name -}}
{{- if not (contains "thinbridge" $name) }}{{ $name = print $name "-thinbridge" }}{{ end -}}
{{- .Values.fullnameOverride | default $name | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "thinbridge.selector" -}}
app.kubernetes.io/name: thinbridge
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "thinbridge.labels" -}}
{{- $own := dict "app.kubernetes.io/version" .Chart.AppVersion "app.kubernetes.io/managed-by" .Release.Service -}}
{{- merge (include "thinbridge.selector" . | fromYaml) $own (.Values.commonLabels | default dict) | toYaml -}}
{{- end }}

{{/* Takes the `root`, and if need be a `name` or a `suffix` for the usual one, more `labels`, and `annotations`. */}}
{{- define "thinbridge.metadata" -}}
name: {{ .name | default (print (include "thinbridge.name" .root) (.suffix | default "")) | quote }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- merge (dict) (.labels | default dict) (include "thinbridge.labels" .root | fromYaml) | toYaml | nindent 2 }}
{{- with .annotations }}
annotations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/* Each shape has its own config, since the pods of two can run side by side. */}}
{{- define "thinbridge.configName" -}}
{{ include "thinbridge.name" . }}-rendered-{{ .Values.shape }}
{{- end }}

{{- define "thinbridge.serviceAccount" -}}
{{- $default := dig "create" true .Values.serviceAccount | ternary (include "thinbridge.name" .) "default" -}}
{{- .Values.serviceAccount.name | default $default -}}
{{- end }}

{{- define "thinbridge.ack" -}}
{{- dig "server" "ack" (eq .Values.shape "stateless" | ternary "delivered" "stored") .Values.config -}}
{{- end }}

{{/* Takes the config's `server` or `admin` section, which may be missing. */}}
{{- define "thinbridge.scheme" -}}
{{- if and . .tls }}https{{ else }}http{{ end -}}
{{- end }}

{{- define "thinbridge.replicas" -}}
{{- if kindIs "invalid" .Values.replicas -}}
{{- eq .Values.shape "volume" | ternary 1 2 -}}
{{- else -}}
{{- int .Values.replicas -}}
{{- end -}}
{{- end }}
