{{- /* Stripe's way in: the webhook path, and nothing else. */ -}}
{{- with .Values.ingress }}
{{- if .enabled }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "thinbridge.metadata" (dict "root" $ "annotations" .annotations) | nindent 2 }}
spec:
  {{- with .className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- if .tlsSecret }}
  tls:
    - hosts: [{{ quote .host }}]
      secretName: {{ quote .tlsSecret }}
  {{- end }}
  rules:
    - host: {{ required "An Ingress needs ingress.host." .host | quote }}
      http:
        paths:
          - path: /webhooks
            pathType: Prefix
            backend:
              service:
                name: {{ include "thinbridge.name" $ }}
                port: { name: webhooks }
{{- end }}
{{- end }}
