{{- /* Refuses an upgrade that would strand a backlog or overfill a volume. Renders nothing. */ -}}
{{- $shape := .Values.shape }}
{{- $asked := .Values.changeShape | default "" }}
{{- $name := include "thinbridge.name" . }}
{{- $installed := include "thinbridge.installed" . | fromJson }}

{{- if and $asked (not (hasSuffix (print "-to-" $shape) $asked)) }}
  {{- fail (printf "changeShape is %s, and shape is %s. Make them agree." $asked $shape) }}
{{- end }}

{{- range $old, $workload := $installed }}
  {{- $change := printf "%s-to-%s" $old $shape }}
  {{- $isRetiring := dig "annotations" "thinbridge/retiring" "" $workload.metadata }}
  {{- if ne $workload.metadata.name $name }}
    {{- fail (printf "This would replace %s with %s, and a volume's backlog would stay behind. Set `fullnameOverride: %s`." $workload.metadata.name $name $workload.metadata.name) }}
  {{- else if and (ne $old $shape) (ne $asked $change) (not $isRetiring) }}
    {{- fail (printf "This release has the %s shape, and the %s shape would not deliver from its store. To keep it, set `shape: %s`. To change it, set `changeShape: %s`, and follow \"Changing the shape\" in docs/deploy.md, which drains the old store." $old $shape $old $change) }}
  {{- else if and (eq $asked $change) (contains "volume" $change) (not (contains "-rendered" (toJson $workload.spec.template.spec.volumes))) }}
    {{- fail "The old pods go on running while the shape changes, and theirs is an older chart's config. Upgrade once with the shape as it is, and change it after that." }}
  {{- end }}
{{- end }}

{{- /* `store.max_size` follows `storage.size`, and the StatefulSet keeps the size that it was made with. */}}
{{- with and (eq $shape "volume") $installed.volume }}
  {{- $made := (first .spec.volumeClaimTemplates).spec.resources.requests.storage }}
  {{- range until (include "thinbridge.replicas" $ | int) }}
    {{- $claim := printf "data-%s-%d" $name . }}
    {{- $size := dig "spec" "resources" "requests" "storage" $made (lookup "v1" "PersistentVolumeClaim" $.Release.Namespace $claim) }}
    {{- if and (hasSuffix "Gi" $size) (lt (trimSuffix "Gi" $size | atoi) (trimSuffix "Gi" $.Values.storage.size | atoi)) }}
      {{- fail (printf "The claim %s has, or would get, only %s. Resize or create it with %s first, as \"Resizing a volume\" in docs/deploy.md says." $claim $size $.Values.storage.size) }}
    {{- end }}
  {{- end }}
{{- end }}
