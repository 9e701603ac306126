{{- /*
The `volume` shape has another kind of workload than the others, and Helm would delete the old one at
once. This keeps it and its config as they are, to serve and then to drain, while `changeShape` is set.
*/ -}}
{{- if contains "volume" (.Values.changeShape | default "") }}
{{- $shape := splitList "-to-" .Values.changeShape | first }}
{{- with get (include "thinbridge.installed" . | fromJson) $shape }}
{{- $config := printf "%s-rendered-%s" .metadata.name $shape }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "thinbridge.metadata" (dict "root" $ "name" $config) | nindent 2 }}
data:
  {{- (lookup "v1" "Secret" $.Release.Namespace $config).data | toYaml | nindent 2 }}
---
{{- $annotations := merge (dict "thinbridge/retiring" "true") ($.Values.workloadAnnotations | default dict) }}
apiVersion: apps/v1
kind: {{ .kind }}
metadata:
  {{- include "thinbridge.metadata" (dict "root" $ "annotations" $annotations) | nindent 2 }}
spec:
  {{- toYaml .spec | nindent 2 }}
{{- end }}
{{- end }}
