sources:
  main:
    secrets: [whsec_demo]
    api_key: rk_test_demo
    api_version: demo

sinks:
  billing: {type: file, path: "FOLDER/billing.jsonl"}
  accounts: {type: file, path: "FOLDER/accounts.jsonl"}

rules:
  - name: billing
    types: ["v1.invoice.*", "v1.customer.*", "charge.*"]
    hydrate: [event, related_object]
    redact: ["**.email"]
    to: [billing]
  - name: accounts
    types: ["v2.core.account*"]
    hydrate: [related_object]
    to: [accounts]
