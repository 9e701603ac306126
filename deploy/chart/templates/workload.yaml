{{- /* What keeps the pods running: a StatefulSet for the volume shape, otherwise a Deployment. */ -}}
{{- $volume := eq .Values.shape "volume" -}}
{{- $replicas := include "thinbridge.replicas" . -}}
{{- $annotations := deepCopy (.Values.workloadAnnotations | default dict) -}}
{{- if .Values.autoscaling.enabled -}}
  {{- $replicas = include "thinbridge.autoscaledReplicas" . -}}
  {{- if $replicas }}{{ $_ := set $annotations "thinbridge/sets-replicas" "true" }}{{ end -}}
{{- end -}}
apiVersion: apps/v1
kind: {{ $volume | ternary "StatefulSet" "Deployment" }}
metadata:
  {{- include "thinbridge.metadata" (dict "root" . "annotations" $annotations) | nindent 2 }}
spec:
  {{- with $replicas }}
  replicas: {{ . }}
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
            {{- /* Kubernetes refuses any change to this, in an upgrade and in a rollback alike. */}}
            {{- with (include "thinbridge.installed" . | fromJson).volume }}
            storage: {{ (first .spec.volumeClaimTemplates).spec.resources.requests.storage }}
            {{- else }}
            storage: {{ .Values.storage.size }}
            {{- end }}
  {{- else }}
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  {{- end }}
