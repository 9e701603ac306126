# yaml-language-server: $schema=schema.json
# Hydrated billing events to an EventBridge bus. Credentials come from the AWS SDK's usual chain,
# and need events:PutEvents and events:DescribeEventBus.

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}
    api_key: ${STRIPE_API_KEY}
    api_version: 2026-12-16.endive

sinks:
  bus:
    type: eventbridge
    region: ${AWS_REGION:-us-east-1}
    bus: payments
    event_source: stripe

rules:
  - name: billing
    types: ["v1.customer.*", "v1.invoice.*"]
    hydrate: [event, related_object]
    to: bus
