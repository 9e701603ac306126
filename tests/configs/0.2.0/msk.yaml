# yaml-language-server: $schema=schema.json
# All on AWS, with no public endpoint and no signing secret: from Stripe's EventBridge destination,
# through a queue, to Amazon MSK with IAM. docs/sqs-source.md has the queue's rule and policy.

sources:
  main:
    sqs:
      queue_url: ${QUEUE_URL:-https://sqs.us-east-1.amazonaws.com/123456789012/stripe-events}
    api_key: ${STRIPE_API_KEY}
    api_version: 2026-12-16.endive

sinks:
  stream:
    type: kafka
    brokers: ${KAFKA_BROKERS:-b-1.example.c2.kafka.us-east-1.amazonaws.com:9098}
    topic: stripe.events
    auth: { type: aws_msk_iam, region: us-east-1 }

rules:
  - name: billing
    types: ["v1.customer.*", "v1.invoice.*"]
    hydrate: [event, related_object]
    to: stream
