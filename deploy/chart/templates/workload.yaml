{{- /* What keeps the pods running: a StatefulSet for the volume shape, otherwise a Deployment. */ -}}
{{- $volume := eq .Values.shape "volume" -}}
apiVersion: apps/v1
kind: {{ $volume | ternary "StatefulSet" "Deployment" }}
metadata:
  {{- include "thinbridge.metadata" . | nindent 2 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ include "thinbridge.replicas" . }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "thinbridge.selector" . | nindent 6 }}
  template:
    {{- include "thinbridge.pod" . | nindent 4 }}
  {{- if $volume }}
  serviceName: {{ include "thinbridge.name" . }}-admin
  {{- /* In order, one pod that cannot start would keep the later ones from their backlogs. */}}
  podManagementPolicy: Parallel
  persistentVolumeClaimRetentionPolicy:
    whenDeleted: Retain
    whenScaled: Retain
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ .Values.storage.size }}
  {{- else }}
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  {{- end }}
