# yaml-language-server: $schema=schema.json
# Hydrated billing events to NATS JetStream, under a subject for each type. Create the stream first:
#   nats stream add STRIPE --subjects 'stripe.>' --defaults

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}
    api_key: ${STRIPE_API_KEY}
    api_version: 2026-12-16.endive

sinks:
  stream:
    type: nats
    url: ${NATS_URL:-nats://localhost:4222}
    subject: "stripe.{type}"

rules:
  - name: billing
    types: ["v1.customer.*", "v1.invoice.*"]
    hydrate: [event, related_object]
    to: stream
