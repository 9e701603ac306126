{{- /* The pods' identity, for cloud roles. It has no rights in the cluster. */ -}}
{{- if dig "create" true .Values.serviceAccount }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "thinbridge.metadata" (dict "root" . "name" (include "thinbridge.serviceAccount" .) "annotations" .Values.serviceAccount.annotations) | nindent 2 }}
{{- end }}
