{{- /* The gateway's config file, which running pods reload. */ -}}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "thinbridge.metadata" . | nindent 2 }}
data:
  thinbridge.yaml: |
    {{- toYaml .Values.config | nindent 4 }}
