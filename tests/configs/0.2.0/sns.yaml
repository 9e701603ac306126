# yaml-language-server: $schema=schema.json
# Hydrated billing events to an SNS topic. Credentials come from the AWS SDK's usual chain, and need
# sns:Publish and sns:ListSubscriptionsByTopic.

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}
    api_key: ${STRIPE_API_KEY}
    api_version: 2026-12-16.endive

sinks:
  topic:
    type: sns
    topic_arn: ${TOPIC_ARN:-arn:aws:sns:us-east-1:123456789012:stripe}

rules:
  - name: billing
    types: ["v1.customer.*", "v1.invoice.*"]
    hydrate: [event, related_object]
    to: topic
