# yaml-language-server: $schema=schema.json
# One Stripe destination in front of two webhook handlers. Each verifies its requests as it would
# Stripe's, with a secret of its own: make one with `echo whsec_$(openssl rand -base64 24)`.

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}

sinks:
  billing:
    type: http
    url: ${BILLING_URL:-http://localhost:3000/stripe}
    secret: ${BILLING_SECRET}
  crm:
    type: http
    url: ${CRM_URL:-http://localhost:3001/stripe}
    secret: ${CRM_SECRET}
    concurrency: 4

rules:
  - name: invoices
    types: ["v1.invoice.*"]
    to: billing
  - name: customers
    types: ["v1.customer.*"]
    to: [billing, crm]
