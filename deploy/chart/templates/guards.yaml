{{- /* Refuses values that could lose or strand events. Renders nothing. */ -}}
{{- $shape := .Values.shape }}
{{- $config := .Values.config }}
{{- $ack := include "thinbridge.ack" . }}

{{- if and (eq $shape "stateless") (eq $ack "stored") }}
  {{- fail "`ack: stored` on scratch space loses events with the pod. Remove config.server.ack, or choose the volume or postgres shape." }}
{{- end }}

{{- if and (eq $shape "volume") .Values.autoscaling.enabled }}
  {{- fail "An autoscaler would strand a backlog on the volume of each pod it removes. Turn autoscaling off, or choose another shape." }}
{{- end }}

{{- $url := dig "store" "url" "" $config }}
{{- if and (eq $shape "postgres") (not $url) }}
  {{- fail "The postgres shape needs config.store.url, such as ${file:/secrets/database/url}." }}
{{- else if and (ne $shape "postgres") $url }}
  {{- fail "config.store.url is used only with `shape: postgres`. Set that, or remove the URL." }}
{{- end }}

{{- range $section, $keys := dict "server" (list "listen") "admin" (list "listen") "store" (list "type" "path") }}
  {{- range $keys }}
    {{- if dig $section . "" $config }}
      {{- fail (printf "The chart sets config.%s.%s. Remove it." $section .) }}
    {{- end }}
  {{- end }}
{{- end }}

{{- range .Values.env }}
  {{- if regexMatch "^THINBRIDGE_(CONFIG$|.*__)" (upper .name) }}
    {{- fail (printf "The variable %s would get around the chart's checks. Put the setting under config." .name) }}
  {{- end }}
{{- end }}

{{- range $name, $source := $config.sources }}
  {{- if and $source.reconcile (eq $ack "delivered") }}
    {{- fail (printf "config.sources.%s.reconcile needs `ack: stored`, in the volume or postgres shape." $name) }}
  {{- else if and $source.reconcile (eq $shape "volume") (gt (include "thinbridge.replicas" $ | int) 1) }}
    {{- fail (printf "config.sources.%s.reconcile needs one store, or each pod republishes what the others took. Use one replica, or the postgres shape." $name) }}
  {{- end }}
{{- end }}

{{- range $name, $sink := $config.sinks }}
  {{- $lasts := and (eq $shape "volume") (toString $sink.path | clean | hasPrefix "/data/") }}
  {{- if and (eq (toString $sink.type) "file") (not $lasts) }}
    {{- fail (printf "The file of config.sinks.%s would not outlive the pod. Use the volume shape and a path under /data." $name) }}
  {{- end }}
{{- end }}

{{- /* After its drain the gateway gives its tasks 2 seconds to stop. */}}
{{- $drain := dig "server" "drain_timeout" "10s" $config | trimSuffix "s" | atoi }}
{{- $needed := add .Values.shutdown.delaySeconds $drain 2 }}
{{- if le (int .Values.shutdown.gracePeriodSeconds) $needed }}
  {{- fail (printf "shutdown.gracePeriodSeconds must exceed %d (shutdown.delaySeconds + config.server.drain_timeout + 2), or pods are killed while they drain." $needed) }}
{{- end }}

{{- if and (dig "admin" "tls" "" $config) .Values.monitoring.serviceMonitor (not .Values.monitoring.tlsConfig) }}
  {{- fail "Prometheus reaches a pod by its address, which no certificate names, so it would scrape nothing. Set monitoring.tlsConfig, with the certificate's serverName." }}
{{- end }}
