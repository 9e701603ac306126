{{/* Names, labels, and the values that follow from the shape. */}}

{{/* A StatefulSet with a name over 52 characters cannot label its pods. */}}
{{- define "thinbridge.name" -}}
{{- $name := .Release.Name -}}
{{- if not (contains "thinbridge" $name) }}{{ $name = print $name "-thinbridge" }}{{ end -}}
{{- $name | trunc 52 | trimSuffix "-" -}}
{{- end }}

{{- define "thinbridge.selector" -}}
app.kubernetes.io/name: thinbridge
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "thinbridge.labels" -}}
{{ include "thinbridge.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Ends in the labels, so that a template can add its own. */}}
{{- define "thinbridge.metadata" -}}
name: {{ include "thinbridge.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "thinbridge.labels" . | nindent 2 }}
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
