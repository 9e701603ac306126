# Scenarios for `promtool test rules`: in each, nothing fires at first, and then one alert does.
rule_files: [../../deploy/chart/monitoring/alerts.yaml]
evaluation_interval: 1m

tests:
  - name: a backlog that two replicas report ages, and alerts once
    interval: 1m
    input_series:
      - series: thinbridge_oldest_pending_seconds{pod="a", sink="stream"}
        values: 0+60x20
      - series: thinbridge_oldest_pending_seconds{pod="b", sink="stream"}
        values: 0+60x20
      - series: thinbridge_oldest_pending_seconds{pod="a", sink="busy"}
        values: 20x20
    promql_expr_test:
      - eval_time: 10m
        expr: &firing count by (alertname, sink, source) (ALERTS{alertstate="firing"})
        exp_samples: []
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeDeliveriesPending", sink="stream"}', value: 1 }

  - name: a dead letter stays
    interval: 1m
    input_series:
      - series: thinbridge_dead_letters{sink="stream"}
        values: 0 1x10
      - series: thinbridge_dead_letters{sink="retried"}
        values: 0 1 1 0x10
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [] }
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeDeadLetters", sink="stream"}', value: 1 }

  - name: a target stays blocked
    interval: 1m
    input_series:
      - series: thinbridge_blocked_targets{sink="stream"}
        values: 0 1x10
      - series: thinbridge_blocked_targets{sink="mended"}
        values: 0 1 1 0x10
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [] }
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeTargetBlocked", sink="stream"}', value: 1 }

  - name: refusals add up across replicas, and a stray one passes
    interval: 1m
    input_series:
      - series: thinbridge_webhooks_total{pod="a", source="main", result="bad_signature"}
        values: 0x60 1x20 2x20
      - series: thinbridge_webhooks_total{pod="b", source="main", result="bad_signature"}
        values: 0x85 1x20
      - series: thinbridge_webhooks_total{pod="a", source="other", result="accepted"}
        values: 0+100x100
    promql_expr_test:
      - { eval_time: 70m, expr: *firing, exp_samples: [] }
      - eval_time: 90m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeSignaturesRefused", source="main"}', value: 1 }

  - name: reconcile finds one event
    interval: 1m
    input_series:
      - series: thinbridge_missed_webhooks_total{source="main"}
        values: 0x10 1x10
    promql_expr_test:
      - { eval_time: 10m, expr: *firing, exp_samples: [] }
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeWebhooksMissed", source="main"}', value: 1 }

  - name: one pod's store fills up
    interval: 1m
    input_series:
      - series: thinbridge_store_size_bytes{pod="a"}
        values: 79x15 81x15
      - series: thinbridge_store_max_size_bytes{pod="a"}
        values: 100x30
      - series: thinbridge_store_size_bytes{pod="unlimited"}
        values: 1000x30
    promql_expr_test:
      - { eval_time: 25m, expr: *firing, exp_samples: [] }
      - eval_time: 26m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeStoreNearlyFull"}', value: 1 }

  - name: one pod's store fails
    interval: 1m
    input_series:
      - series: thinbridge_store_up{pod="a"}
        values: 1 0x10
      - series: thinbridge_store_up{pod="b"}
        values: 1x10
    promql_expr_test:
      - { eval_time: 2m, expr: *firing, exp_samples: [] }
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeStoreFailing"}', value: 1 }

  - name: a store is damaged, which is one alert and not two
    interval: 1m
    input_series:
      - series: thinbridge_store_damaged{pod="a"}
        values: 0 1x10
      - series: thinbridge_store_up{pod="a"}
        values: 1 0x10
    promql_expr_test:
      - { eval_time: 0m, expr: *firing, exp_samples: [] }
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeStoreDamaged"}', value: 1 }

  - name: a key stays refused
    interval: 1m
    input_series:
      - series: thinbridge_source_blocked{source="main"}
        values: 0 1x10
      - series: thinbridge_source_blocked{source="other"}
        values: 0x10
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [] }
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeHydrationBlocked", source="main"}', value: 1 }

  - name: one pod refuses a reload
    interval: 1m
    input_series:
      - series: thinbridge_config_valid{pod="a"}
        values: 1 0x10
      - series: thinbridge_config_valid{pod="b"}
        values: 1x10
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [] }
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeReloadRefused"}', value: 1 }

  - name: a renewal has left a certificate without its key
    interval: 1m
    input_series:
      - series: thinbridge_certificates_ok
        values: 1 0x10
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [] }
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeCertificateUnusable"}', value: 1 }

  - name: signed posts to a wrong path keep coming
    interval: 1m
    input_series:
      - series: thinbridge_misdirected_webhooks_total
        values: 0x60 1x20 3x20
    promql_expr_test:
      - { eval_time: 80m, expr: *firing, exp_samples: [] }
      - eval_time: 85m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeWebhooksMisdirected"}', value: 1 }

  - name: a queue that fails for ten minutes on any pod is reported
    interval: 1m
    input_series:
      - series: thinbridge_source_queue_failing{pod="a", source="main"}
        values: 0x4 1x15
      - series: thinbridge_source_queue_failing{pod="b", source="main"}
        values: 0x20
    promql_expr_test:
      - { eval_time: 14m, expr: *firing, exp_samples: [] }
      - eval_time: 15m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeQueueFailing", source="main"}', value: 1 }

  - name: a source is silent only once every pod says so
    interval: 1m
    input_series:
      - series: thinbridge_source_silent{pod="a", source="main"}
        values: 1x20
      - series: thinbridge_source_silent{pod="b", source="main"}
        values: 0x9 1x10
    promql_expr_test:
      - { eval_time: 14m, expr: *firing, exp_samples: [] }
      - eval_time: 15m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeSourceSilent", source="main"}', value: 1 }

  - name: a backlog keeps getting older
    interval: 1m
    input_series:
      - series: thinbridge_sink_falling_behind{sink="stream"}
        values: 0 1x10
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [] }
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeBacklogAgeing", sink="stream"}', value: 1 }

  - name: a pause with no end lasts a day
    interval: 1m
    input_series:
      - series: thinbridge_sink_paused_without_end{sink="stream"}
        values: 0 1x1445
    promql_expr_test:
      - { eval_time: 1440m, expr: *firing, exp_samples: [] }
      - eval_time: 1441m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgePauseForgotten", sink="stream"}', value: 1 }

  - name: a job stays held up
    interval: 1m
    input_series:
      - series: thinbridge_jobs_held_up
        values: 0 1x15
    promql_expr_test:
      - { eval_time: 10m, expr: *firing, exp_samples: [] }
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeJobHeldUp"}', value: 1 }

  - name: a job fails
    interval: 1m
    input_series:
      - series: thinbridge_jobs_failed
        values: 0 1x5
    promql_expr_test:
      - { eval_time: 0m, expr: *firing, exp_samples: [] }
      - eval_time: 1m
        expr: *firing
        exp_samples:
          - { labels: '{alertname="ThinbridgeJobFailed"}', value: 1 }
