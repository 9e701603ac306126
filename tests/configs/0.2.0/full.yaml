# yaml-language-server: $schema=schema.json
# Every setting. Those under `server`, `admin` and `store` are at their defaults.
# Any value may hold ${NAME}, ${NAME:-default} or ${file:PATH}, and one value serves as a list.

server:
  listen: 127.0.0.1:8080 # 0.0.0.0:8080 in a container
  max_body: 2MiB # a larger request gets a 413
  ack: stored # a 200 means on disk; with `delivered`, confirmed by every broker
  ack_timeout: 8s # how long `delivered` waits before it answers 503
  read_timeout: 10s # for a request's headers, and again for its body
  idle_timeout: 620s # between requests; it must outlast the load balancer's
  drain_timeout: 10s # how long delivery goes on after SIGTERM
  max_connections: 900
  max_in_flight: 512 # verified requests that wait for their answer
  # tls: { cert_file: tls.crt, key_file: tls.key } # read again when they change
  # allow_from: [192.0.2.0/24] # any other sender of webhooks gets a 403
  # trusted_proxies: [10.0.0.0/8] # only their X-Forwarded-For counts

admin:
  listen: 127.0.0.1:9090 # health, metrics, the API and the console
  # token: ${ADMIN_TOKEN} # needed for the API and console beyond loopback
  # tokens: # more of them, each with a name for the audit log
  #   - { name: support, token: "${SUPPORT_TOKEN}", role: viewer } # no payloads, no actions
  #   - { name: oncall, token: "${ONCALL_TOKEN}", role: operator }
  # tls: { cert_file: tls.crt, key_file: tls.key }

store:
  type: sqlite
  path: data/thinbridge.db
  # type: postgres # for replicas that share a store
  # url: ${DATABASE_URL}
  # ca_file: /etc/ssl/postgres-ca.pem
  # tls_verify: ca # for a certificate with no host name; `none` only encrypts
  retention: 7d # counted from when an event's last delivery settles
  # max_size: 10GiB # past this, new events get a 503

sources:
  main: # served at POST /webhooks/main
    secrets: # any one may match, so a secret can be rolled
      - ${STRIPE_WEBHOOK_SECRET}
    # sqs: # a queue to take events from, in place of `secrets` or beside them
    #   queue_url: https://sqs.us-east-1.amazonaws.com/123456789012/stripe-events
    #   visibility_timeout: 1m # also: region, endpoint, role_arn, external_id
    tolerance: 5m # how old a signature may be
    # expect_every: 1h # a longer silence is a trouble
    api_key: ${STRIPE_API_KEY} # only for hydration, backfill and destinations
    # test_api_key: ${file:/run/secrets/test-key} # for test events on a live source
    api_version: 2026-12-16.endive # required with a key, so that no upgrade changes a payload
    # context: acct_1 # with an organization's key, the account of the source's own calls
    api_base: https://api.stripe.com
    rate_limit: 20 # API requests a second, all uses of the key together
    list_events: true # take a backlog's full events from list pages
    list_objects: true # and its v1 objects
    payload: thin # what backfill, reconcile and `destination` deal in; or `snapshot`
    contexts: [] # connected accounts that backfill and reconcile read too
    reconcile: { every: 15m } # look for missed webhooks; off unless set

sinks:
  stream:
    type: kafka
    brokers: ["localhost:9092"]
    topic: stripe.events
    properties: { compression.type: zstd } # librdkafka's, TLS and SASL among them
    # auth: { type: aws_msk_iam, region: us-east-1 } # also: role_arn, external_id
    # auth: # or OAuth client credentials
    #   type: oauth
    #   token_url: https://login.example.com/oauth2/token
    #   client_id: thinbridge
    #   client_secret: ${OAUTH_CLIENT_SECRET}
    #   scope: kafka
    #   extensions: { logicalCluster: lkc-abc123, identityPoolId: pool-abcd }
    #   tls: { ca_file: login-ca.pem }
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
  app:
    type: http
    url: https://app.internal/stripe
    secret: ${APP_WEBHOOK_SECRET} # or a list, while you roll it
    signature: stripe # or `standard_webhooks`
    headers: { X-Team: payments }
    timeout: 15s
    concurrency: 16 # also: tls, as for RabbitMQ
  queue:
    type: sqs # also: region, endpoint, role_arn, external_id
    queue_url: https://sqs.us-east-1.amazonaws.com/123456789012/stripe.fifo
  fan:
    type: sns # with the same four
    topic_arn: arn:aws:sns:us-east-1:123456789012:stripe
    max_request_size: 256KiB
  jet:
    type: nats
    url: nats://localhost:4222 # or a list; `tls://` encrypts
    subject: "stripe.{type}"
    # credentials_file: user.creds # also: tls
  cache:
    type: redis
    url: redis://localhost:6379 # `rediss://` encrypts
    stream: stripe # also: tls
  audit:
    type: file # JSON Lines; `type: stdout` likewise
    path: events.jsonl

rules: # every rule that matches fires, in order
  - name: accounts
    types: ["v2.core.account*"] # `*` matches anything; brackets are literal
    except: ["v2.core.account_*"] # persons, links and the like take no `include`
    when: { livemode: true } # also: source, payload, context, related_object.type
    hydrate: [event, related_object]
    include: [requirements] # for v2 objects; `expand` is for v1 objects
    redact: ["**.*email*"] # every key with `email` in it, at any depth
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
  - name: large-shop-invoices
    types: ["v1.invoice.paid", "invoice.paid"]
    hydrate: [related_object]
    refetch: true # fetch the current object for snapshot events too
    complete: [lines] # fetch these lists to their end
    if: object.metadata.app == "shop" && object.amount_paid >= 10000
    keep: [hydration.related_object.object.amount_paid, hydration.related_object.object.lines]
    to: [jobs]
  - name: payouts
    types: ["v1.payout.*"]
    to: [app, queue, fan, jet, cache]
  - name: pings
    types: ["v2.core.event_destination.ping"]
    stop: true # no later rule sees these
  - name: everything
    types: ["*"]
    to: [audit]

tests: # run by `thinbridge check`
  - event: { type: "v2.core.account[identity].updated", livemode: true } # or a file's path
    reaches: [stream, jobs, audit]
  - event: { type: v1.invoice.paid }
    object: { amount_paid: 25000, metadata: { app: shop } } # for conditions; or a file's path
    reaches: [bus, jobs, audit]
  - name: pings go nowhere
    event: { type: v2.core.event_destination.ping }
    reaches: []
