# Prometheus alert rules for thinbridge. Each names its section of the runbook.
#
# Replicas that share PostgreSQL all report the same backlog, so gauges are aggregated with max.
# Counters are each replica's own, and are summed.
groups:
  - name: thinbridge
    rules:
      - alert: ThinbridgeDeliveriesPending
        expr: max by (namespace, job, sink) (thinbridge_oldest_pending_seconds) > 300
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A delivery to {{ $labels.sink }} has waited {{ $value | humanizeDuration }}.
          runbook: docs/runbook.md#deliveries-are-pending-for-too-long

      - alert: ThinbridgeDeadLetters
        expr: max by (namespace, job, sink) (thinbridge_dead_letters) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Dead letters for {{ $labels.sink }} wait to be retried or discarded.
          runbook: docs/runbook.md#there-are-dead-letters

      - alert: ThinbridgeTargetBlocked
        expr: max by (namespace, job, sink) (thinbridge_blocked_targets) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A target of {{ $labels.sink }} takes nothing until its set-up is fixed.
          runbook: docs/runbook.md#a-target-is-blocked

      # Anyone can post to the endpoint, so a stray request is ignored. The window is long
      # because a quiet account with a wrong secret sends few.
      - alert: ThinbridgeSignaturesRefused
        expr: |
          sum by (namespace, job, source) (
            increase(thinbridge_webhooks_total{result="bad_signature"}[1h])
          ) > 2.5
        labels: { severity: warning }
        annotations:
          summary: Webhooks for {{ $labels.source }} are refused for their signatures.
          runbook: docs/runbook.md#signatures-are-refused

      - alert: ThinbridgeWebhooksMisdirected
        expr: sum by (namespace, job) (increase(thinbridge_misdirected_webhooks_total[1h])) > 2.5
        labels: { severity: warning }
        annotations:
          summary: Signed webhooks come to a path that is no source's.
          runbook: docs/runbook.md#webhooks-come-to-the-wrong-path

      # Needs `expect_every` on the source. Pods with a store each may get no traffic for a while,
      # so all of them have to be silent.
      - alert: ThinbridgeSourceSilent
        expr: min by (namespace, job, source) (thinbridge_source_silent) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No webhook has come for {{ $labels.source }} within its expect_every.
          runbook: docs/runbook.md#a-source-is-silent

      - alert: ThinbridgeQueueFailing
        expr: max by (namespace, job, source) (thinbridge_source_queue_failing) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: The SQS queue of {{ $labels.source }} cannot be used, or has a message that is no event.
          runbook: docs/runbook.md#a-queue-is-failing

      - alert: ThinbridgeWebhooksMissed
        expr: sum by (namespace, job, source) (increase(thinbridge_missed_webhooks_total[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: Reconcile found events of {{ $labels.source }} that no webhook brought.
          runbook: docs/runbook.md#reconcile-finds-missed-webhooks

      # Silent unless `store.max_size` is set.
      - alert: ThinbridgeStoreNearlyFull
        expr: |
          max by (namespace, job) (thinbridge_store_size_bytes / thinbridge_store_max_size_bytes)
          > 0.8
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The store is at {{ $value | humanizePercentage }} of store.max_size.
          runbook: docs/runbook.md#the-store-is-full-or-failing

      - alert: ThinbridgeStoreFailing
        expr: min by (namespace, job) (thinbridge_store_up unless thinbridge_store_damaged > 0) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The store is full or failing, so new events get a 503.
          runbook: docs/runbook.md#the-store-is-full-or-failing

      - alert: ThinbridgeStoreDamaged
        expr: max by (namespace, job) (thinbridge_store_damaged) > 0
        labels: { severity: critical }
        annotations:
          summary: The store's file is damaged, or lacks events that it had accepted.
          runbook: docs/runbook.md#the-store-is-damaged

      - alert: ThinbridgeHydrationBlocked
        expr: max by (namespace, job, source) (thinbridge_source_blocked) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Stripe refuses the key or the fetches of {{ $labels.source }}, or it has left the config.
          runbook: docs/runbook.md#hydration-is-blocked

      - alert: ThinbridgeReloadRefused
        expr: min by (namespace, job) (thinbridge_config_valid) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A changed config is refused, and a process that restarts will not come up.
          runbook: docs/runbook.md#a-reload-is-refused

      - alert: ThinbridgeCertificateUnusable
        expr: min by (namespace, job) (thinbridge_certificates_ok) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A listener's certificate has expired, or renewed certificate files cannot be used.
          runbook: docs/runbook.md#a-certificate-cannot-be-used

      - alert: ThinbridgeBacklogAgeing
        expr: max by (namespace, job, sink) (thinbridge_sink_falling_behind) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The backlog of {{ $labels.sink }} keeps getting older.
          runbook: docs/runbook.md#deliveries-are-pending-for-too-long

      - alert: ThinbridgePauseForgotten
        expr: max by (namespace, job, sink) (thinbridge_sink_paused_without_end) > 0
        for: 24h
        labels: { severity: warning }
        annotations:
          summary: The pause of {{ $labels.sink }} has lasted a day, and has no end.
          runbook: docs/runbook.md#a-pause-has-no-end

      - alert: ThinbridgeJobHeldUp
        expr: max by (namespace, job) (thinbridge_jobs_held_up) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A sync cannot go on.
          runbook: docs/runbook.md#a-job-is-held-up-or-has-failed

      - alert: ThinbridgeJobFailed
        expr: max by (namespace, job) (thinbridge_jobs_failed) > 0
        labels: { severity: warning }
        annotations:
          summary: A sync or a paced replay has ended without doing all of its work.
          runbook: docs/runbook.md#a-job-is-held-up-or-has-failed
