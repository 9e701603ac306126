# yaml-language-server: $schema=schema.json
# Hydrated billing events to a topic exchange. Bind a queue first, with a key such as
# `v1.invoice.#`: a message that no queue takes becomes a dead letter.

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}
    api_key: ${STRIPE_API_KEY}
    api_version: 2026-12-16.endive

sinks:
  jobs:
    type: rabbitmq
    url: ${AMQP_URL:-amqp://guest:guest@localhost:5672/%2f}
    exchange: stripe
    declare: true
    routing_key: "{type}"

rules:
  - name: billing
    types: ["v1.customer.*", "v1.invoice.*"]
    hydrate: [event, related_object]
    to: jobs
