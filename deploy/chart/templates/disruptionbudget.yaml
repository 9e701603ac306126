{{- /* Limits how many pods a node drain takes at once. */ -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "thinbridge.metadata" (dict "root" .) | nindent 2 }}
spec:
  maxUnavailable: {{ .Values.disruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- include "thinbridge.selector" . | nindent 6 }}
