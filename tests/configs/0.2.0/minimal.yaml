# yaml-language-server: $schema=schema.json
# Verifies every event and prints it. Needs no broker and no API key.

sources:
  main: # POST /webhooks/main
    secrets: ${STRIPE_WEBHOOK_SECRET}

sinks:
  out:
    type: stdout

rules:
  - name: everything
    types: "*"
    to: out
