# yaml-language-server: $schema=schema.json
# Every setting. Those under `server`, `admin` and `store` are at their defaults.
# Any value may hold ${NAME}, ${NAME:-default} or ${file:PATH}, and one value serves as a list.

server:
  listen: 127.0.0.1:8080 # 0.0.0.0:8080 in a container
  max_body: 2MiB # a larger request gets a 413
  ack: stored # a 200 means on disk; with `delivered`, confirmed by every broker
  ack_timeout: 8s # how long `delivered` waits before it answers 503
  read_timeout: 10s # for a request's headers, and again for its body
  drain_timeout: 10s # how long delivery goes on after SIGTERM
  max_connections: 900
  max_in_flight: 512 # verified requests that wait for their answer

admin:
  listen: 127.0.0.1:9090 # health, metrics, the API and the console
  # token: ${ADMIN_TOKEN} # needed for the API and console beyond loopback

store:
  type: sqlite
  path: data/thinbridge.db
  # type: postgres # for replicas that share a store
  # url: ${DATABASE_URL}
  # ca_file: /etc/ssl/postgres-ca.pem
  retention: 7d # counted from when an event's last delivery settles
  # max_size: 10GiB # past this, new events get a 503

sources:
  main: # served at POST /webhooks/main
    secrets: # any one may match, so a secret can be rolled
      - ${STRIPE_WEBHOOK_SECRET}
    tolerance: 5m # how old a signature may be
    api_key: ${STRIPE_API_KEY} # only for hydration, backfill and destinations
    # test_api_key: ${file:/run/secrets/test-key} # for test events on a live source
    api_version: 2026-12-16.endive # required with a key, so that no upgrade changes a payload
    api_base: https://api.stripe.com
    rate_limit: 20 # API requests a second, all uses of the key together
    list_events: true # take a backlog's full events from list pages
    payload: thin # what backfill, reconcile and `destination` deal in; or `snapshot`
    contexts: [] # connected accounts that backfill and reconcile read too
    reconcile: { every: 15m } # look for missed webhooks; off unless set

sinks:
  stream:
    type: kafka
    brokers: ["localhost:9092"]
    topic: stripe.events
    properties: { compression.type: zstd } # librdkafka's, TLS and SASL among them
  jobs:
    type: rabbitmq
    url: ${AMQP_URL} # or a list, tried in turn
    exchange: stripe
    routing_key: "{type}" # quoted, or YAML reads the braces
    declare: true # create the exchange if it is missing
    exchange_type: topic
    # tls: { ca_file: ca.pem, cert_file: client.pem, key_file: client.key }
  bus:
    type: eventbridge
    region: us-east-1
    bus: payments
    event_source: stripe
    max_request_size: 1MB
    envelope: cloudevents # any sink may wrap its messages
    # role_arn: arn:aws:iam::123456789012:role/payments-publisher
    # external_id: ${AWS_EXTERNAL_ID}
    # endpoint: http://127.0.0.1:4566
  audit:
    type: file # JSON Lines; `type: stdout` likewise
    path: events.jsonl

rules: # every rule that matches fires, in order
  - name: accounts
    types: ["v2.core.account*"] # `*` matches anything; brackets are literal
    except: ["v2.core.account_link.*"]
    when: { livemode: true } # also: source, payload, context, related_object.type
    hydrate: [event, related_object]
    include: [requirements] # for v2 objects; `expand` is for v1 objects
    redact: ["**.email"]
    to:
      - stream
      - { sink: jobs, routing_key: "accounts.{type}" } # overrides the sink's own
  - name: invoices
    types: ["v1.invoice.*"]
    hydrate: [related_object]
    expand: [customer]
    if_unavailable: forward # send it even if the fetch is denied or fails; the default is `dead`
    key: "{context}" # what stays in order; the default is the related object's id
    to: [bus]
  - name: pings
    types: ["v2.core.event_destination.ping"]
    stop: true # no later rule sees these
  - name: everything
    types: ["*"]
    to: [audit]

tests: # run by `thinbridge check`
  - event: { type: "v2.core.account[identity].updated", livemode: true } # or a file's path
    reaches: [stream, jobs, audit]
  - name: pings go nowhere
    event: { type: v2.core.event_destination.ping }
    reaches: []
