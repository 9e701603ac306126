{{- /* A Service for each port, so that exposing the webhooks never exposes the admin port. */ -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "thinbridge.metadata" (dict "root" . "annotations" .Values.service.annotations) | nindent 2 }}
spec:
  type: {{ .Values.service.type | default "ClusterIP" }}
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
  {{- $labels := dict "app.kubernetes.io/component" "admin" }}
  {{- include "thinbridge.metadata" (dict "root" . "suffix" "-admin" "labels" $labels "annotations" .Values.adminService.annotations) | nindent 2 }}
spec:
  clusterIP: None
  {{- /* A pod whose store fails is not ready, and is the one to look at. */}}
  publishNotReadyAddresses: true
  selector:
    {{- include "thinbridge.selector" . | nindent 4 }}
  ports:
    - { name: admin, port: 9090, targetPort: admin }
