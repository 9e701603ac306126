# yaml-language-server: $schema=schema.json
# Hydrated billing events to a FIFO queue, in order for each object. Credentials come from the AWS
# SDK's usual chain, and need sqs:SendMessage and sqs:GetQueueAttributes.

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}
    api_key: ${STRIPE_API_KEY}
    api_version: 2026-12-16.endive

sinks:
  queue:
    type: sqs
    queue_url: ${QUEUE_URL:-https://sqs.us-east-1.amazonaws.com/123456789012/stripe.fifo}

rules:
  - name: billing
    types: ["v1.customer.*", "v1.invoice.*"]
    hydrate: [event, related_object]
    to: queue
