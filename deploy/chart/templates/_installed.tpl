{{/* What the cluster has now. `helm template`, and so Argo CD, sees nothing. */}}

{{/* The release's workloads as JSON, each under its shape. There are two while a shape changes. */}}
{{- define "thinbridge.installed" -}}
{{- $found := dict }}
{{- range $kind := list "StatefulSet" "Deployment" }}
  {{- range (lookup "apps/v1" $kind $.Release.Namespace "").items }}
    {{- if deepEqual (.spec.selector.matchLabels | default dict) (include "thinbridge.selector" $ | fromYaml) }}
      {{- $shape := eq $kind "StatefulSet" | ternary "volume" "stateless" }}
      {{- range .spec.template.spec.containers }}
        {{- if has (dict "name" "THINBRIDGE_STORE__TYPE" "value" "postgres") (.env | default list) }}{{ $shape = "postgres" }}{{ end }}
      {{- end }}
      {{- $_ := set $found $shape (set . "kind" $kind) }}
    {{- end }}
  {{- end }}
{{- end }}
{{- toJson $found }}
{{- end }}

{{/*
Under an autoscaler, the number that the Deployment has now, or nothing. Kubernetes goes to one pod
when a manifest drops a `replicas` that it used to set, so Helm has to go on setting it. With
server-side apply, that ends once the autoscaler has taken the field over.
*/}}
{{- define "thinbridge.autoscaledReplicas" -}}
{{- $name := include "thinbridge.name" . }}
{{- with lookup "apps/v1" "Deployment" .Release.Namespace $name }}
  {{- $isSet := or (dig "annotations" "thinbridge/sets-replicas" "" .metadata) (not (lookup "autoscaling/v2" "HorizontalPodAutoscaler" $.Release.Namespace $name)) }}
  {{- range .metadata.managedFields }}
    {{- if and (eq .operation "Apply") (hasPrefix "helm" .manager) }}
      {{- $isSet = hasKey (dig "fieldsV1" "f:spec" dict .) "f:replicas" }}
    {{- end }}
  {{- end }}
  {{- if $isSet }}{{ max .spec.replicas $.Values.autoscaling.minReplicas }}{{ end }}
{{- end }}
{{- end }}
