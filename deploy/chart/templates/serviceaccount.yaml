{{- /* The pods' identity, for cloud roles. It has no rights in the cluster. */ -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "thinbridge.metadata" . | nindent 2 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
