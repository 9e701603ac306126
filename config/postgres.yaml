# yaml-language-server: $schema=schema.json
# Hydrated billing events to two tables in your own database: an inbox with each event exactly once,
# and the current state of each object. `thinbridge sync` fills the second with what already exists.

sources:
  main:
    secrets: ${STRIPE_WEBHOOK_SECRET}
    api_key: ${STRIPE_API_KEY}
    api_version: 2026-12-16.endive

sinks:
  inbox:
    type: postgres
    url: ${APP_DATABASE_URL}
    table: stripe_events
    create: true
  state:
    type: postgres
    url: ${APP_DATABASE_URL}
    table: stripe_objects
    mode: latest
    create: true

rules:
  - name: billing
    types: ["v1.customer.*", "v1.invoice.*"]
    except: [v1.invoice.upcoming] # it has no object to fetch
    hydrate: [event, related_object]
    to: [inbox, state]
