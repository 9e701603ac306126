{{- /* A Service for each port, so that exposing the webhooks never exposes the admin port. */ -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "thinbridge.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  selector:
    {{- include "thinbridge.selector" . | nindent 4 }}
    {{- /* A pod that loses this label gets no more webhooks, and goes on delivering. */}}
    thinbridge/intake: "true"
  ports:
    - { name: webhooks, port: 8080, targetPort: webhooks }
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "thinbridge.name" . }}-admin
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "thinbridge.labels" . | nindent 4 }}
    app.kubernetes.io/component: admin
  {{- with .Values.adminService.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  clusterIP: None
  {{- /* A pod whose store fails is not ready, and is the one to look at. */}}
  publishNotReadyAddresses: true
  selector:
    {{- include "thinbridge.selector" . | nindent 4 }}
  ports:
    - { name: admin, port: 9090, targetPort: admin }
