# The gateway's config for the Compose trial: every event goes to both brokers.

server:
  listen: 0.0.0.0:8080

admin:
  listen: 0.0.0.0:9090
  token: ${ADMIN_TOKEN}

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}

sinks:
  stream:
    type: kafka
    brokers: ["kafka:19092"]
    topic: stripe.events
  jobs:
    type: rabbitmq
    url: amqp://trial:trial@rabbitmq:5672/%2f
    exchange: stripe

rules:
  - name: everything
    types: "*"
    to: [stream, jobs]
