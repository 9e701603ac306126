{{- /* The gateway's config file, which running pods reload. Any setting may hold a credential. */ -}}
apiVersion: v1
kind: Secret
metadata:
  {{- include "thinbridge.metadata" (dict "root" . "name" (include "thinbridge.configName" .)) | nindent 2 }}
data:
  thinbridge.yaml: {{ toYaml .Values.config | b64enc }}
