# yaml-language-server: $schema=schema.json
# Hydrated billing events to a Redis stream. The server keeps what it has confirmed only if it runs
# with `appendonly yes` and `appendfsync always`.

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}
    api_key: ${STRIPE_API_KEY}
    api_version: 2026-12-16.endive

sinks:
  stream:
    type: redis
    url: ${REDIS_URL:-redis://localhost:6379}
    stream: stripe

rules:
  - name: billing
    types: ["v1.customer.*", "v1.invoice.*"]
    hydrate: [event, related_object]
    to: stream
