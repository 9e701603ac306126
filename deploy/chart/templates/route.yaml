{{- /* Stripe's way in through the Gateway API: the webhook path, and nothing else. */ -}}
{{- with .Values.httpRoute }}
{{- if .enabled }}
{{- if not .parentRefs }}{{ fail "An HTTPRoute needs httpRoute.parentRefs, which name its Gateway." }}{{ end }}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "thinbridge.metadata" (dict "root" $ "annotations" .annotations) | nindent 2 }}
spec:
  parentRefs:
    {{- toYaml .parentRefs | nindent 4 }}
  {{- with .hostnames }}
  hostnames:
    {{- toYaml . | nindent 4 }}
  {{- end }}
  rules:
    - matches:
        - path: { type: PathPrefix, value: /webhooks }
      backendRefs:
        - { name: {{ include "thinbridge.name" $ }}, port: 8080 }
{{- end }}
{{- end }}
