# yaml-language-server: $schema=schema.json
# Hydrated billing events to one Kafka topic, keyed by object.

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}
    api_key: ${STRIPE_API_KEY}
    api_version: 2026-12-16.endive

sinks:
  stream:
    type: kafka
    brokers: ${KAFKA_BROKERS:-localhost:9092}
    topic: stripe.events
    properties:
      compression.type: zstd
      # security.protocol: SASL_SSL
      # sasl.mechanism: SCRAM-SHA-512
      # sasl.username: thinbridge
      # sasl.password: ${KAFKA_PASSWORD}

rules:
  - name: billing
    types: ["v1.customer.*", "v1.invoice.*"]
    hydrate: [event, related_object]
    to: stream
