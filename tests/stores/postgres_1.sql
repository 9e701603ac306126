-- A store of format 1, as thinbridge 0.1.0 wrote it. Each event is named for its state. Never edit it.
CREATE SCHEMA thinbridge;
CREATE TABLE thinbridge.bodies (
    seq bigint NOT NULL,
    body text NOT NULL
);
CREATE TABLE thinbridge.claims (
    work text NOT NULL,
    replica text NOT NULL,
    expires timestamp with time zone NOT NULL
);
CREATE TABLE thinbridge.cursors (
    name text NOT NULL,
    at bigint NOT NULL
);
CREATE TABLE thinbridge.deliveries (
    id bigint NOT NULL,
    event bigint NOT NULL,
    target bigint NOT NULL,
    state text NOT NULL,
    key_hash bigint NOT NULL,
    queued_at bigint NOT NULL,
    due_at bigint,
    settled_at bigint,
    attempts bigint DEFAULT 0 NOT NULL,
    failing_ms bigint DEFAULT 0 NOT NULL,
    replay bigint NOT NULL,
    rule text NOT NULL,
    key text NOT NULL,
    routing_key text NOT NULL,
    plan text,
    error text,
    event_url text,
    object_url text,
    event_part text,
    object_part text
)
WITH (autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='20000');
CREATE TABLE thinbridge.events (
    seq bigint NOT NULL,
    source text NOT NULL,
    id text NOT NULL,
    type text NOT NULL,
    livemode bigint NOT NULL,
    context text,
    object_id text,
    created bigint,
    received_at bigint NOT NULL,
    origin text NOT NULL,
    state text NOT NULL
);
CREATE SEQUENCE thinbridge.ids
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
CREATE TABLE thinbridge.migrations (
    version bigint NOT NULL
);
CREATE TABLE thinbridge.needs (
    delivery bigint NOT NULL,
    part bigint NOT NULL,
    event bigint NOT NULL,
    source text NOT NULL,
    livemode bigint NOT NULL,
    line bigint NOT NULL,
    context text NOT NULL COLLATE pg_catalog."C",
    url text NOT NULL,
    due_at bigint NOT NULL,
    attempts bigint DEFAULT 0 NOT NULL,
    failing_ms bigint DEFAULT 0 NOT NULL,
    error text
);
CREATE TABLE thinbridge.schedules (
    name text NOT NULL,
    next timestamp with time zone NOT NULL
);
CREATE TABLE thinbridge.seen (
    id_hash bigint NOT NULL,
    seq bigint NOT NULL
);
CREATE TABLE thinbridge.targets (
    id bigint NOT NULL,
    sink text NOT NULL,
    name text NOT NULL
);
INSERT INTO thinbridge.bodies VALUES (1, '{"id":"evt_delivered","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_1","type":"thing","url":"/v1/things/obj_1"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (4, '{"id":"evt_dead","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_dead","type":"thing","url":"/v1/things/obj_dead"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (6, '{"id":"evt_unrouted","object":"v2.core.event","type":"v1.price.created","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_2","type":"thing","url":"/v1/things/obj_2"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (7, '{"id":"evt_hydrating","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (9, '{"id":"evt_behind","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (11, '{"id":"evt_ready","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_4","type":"thing","url":"/v1/things/obj_4"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (14, '{"id":"evt_waiting","object":"v2.core.event","type":"v1.coupon.created","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_5","type":"thing","url":"/v1/things/obj_5"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.deliveries VALUES (3, 1, 2, 'delivered', -5798854076198732101, 1797736894499, NULL, 1797736894507, 1, 0, 0, 'plain', 'obj_1', '', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.deliveries VALUES (5, 4, 2, 'dead', 8012070863599651916, 1797736894904, NULL, NULL, 1, 0, 0, 'hydrated', 'obj_dead', '', '{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}', 'fetching the related object was denied: Stripe answered 403: No. Give the source a key that may read it, then retry.', '/v2/core/events/evt_dead', '/v1/things/obj_dead', '{"status":"fetched","fetched_at":"2026-12-20T03:21:34.970Z","api_version":"2026-12-16.endive","object":{"id": "evt_dead", "object": "v2.core.event", "type": "v1.invoice.paid", "created": "2026-12-20T00:00:00.000Z", "livemode": false, "related_object": {"id": "obj_dead", "type": "thing", "url": "/v1/things/obj_dead"}, "email": "buyer@example.com", "data": {"stored": true}}}', NULL);
INSERT INTO thinbridge.deliveries VALUES (8, 7, 2, 'hydrating', -7096237805573553575, 1797736895717, NULL, NULL, 0, 0, 0, 'hydrated', 'obj_3', '', '{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}', NULL, '/v2/core/events/evt_hydrating', '/v1/things/obj_3', '{"status":"fetched","fetched_at":"2026-12-20T03:21:35.781Z","api_version":"2026-12-16.endive","object":{"id": "evt_hydrating", "object": "v2.core.event", "type": "v1.invoice.paid", "created": "2026-12-20T00:00:00.000Z", "livemode": false, "related_object": {"id": "obj_3", "type": "thing", "url": "/v1/things/obj_3"}, "email": "buyer@example.com", "data": {"stored": true}}}', NULL);
INSERT INTO thinbridge.deliveries VALUES (10, 9, 2, 'behind', -7096237805573553575, 1797736896124, NULL, NULL, 0, 0, 0, 'plain', 'obj_3', '', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.deliveries VALUES (13, 11, 12, 'ready', -1692284985723369906, 1797736896532, NULL, NULL, 0, 0, 0, 'late', 'obj_4', '', NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.deliveries VALUES (16, 14, 15, 'waiting', -706276220590145289, 1797736896937, 1797736905990, NULL, 6, 0, 0, 'held', 'obj_5', '', NULL, 'its source is no longer in the config', NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.events VALUES (1, 'main', 'evt_delivered', 'v1.customer.updated', 0, NULL, 'obj_1', 1797724800000, 1797736894496, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (4, 'main', 'evt_dead', 'v1.invoice.paid', 0, NULL, 'obj_dead', 1797724800000, 1797736894903, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (6, 'main', 'evt_unrouted', 'v1.price.created', 0, NULL, 'obj_2', 1797724800000, 1797736895310, 'webhook', 'unrouted');
INSERT INTO thinbridge.events VALUES (7, 'main', 'evt_hydrating', 'v1.invoice.paid', 0, NULL, 'obj_3', 1797724800000, 1797736895715, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (9, 'main', 'evt_behind', 'v1.customer.updated', 0, NULL, 'obj_3', 1797724800000, 1797736896122, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (11, 'main', 'evt_ready', 'v1.plan.created', 0, NULL, 'obj_4', 1797724800000, 1797736896529, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (14, 'other', 'evt_waiting', 'v1.coupon.created', 0, NULL, 'obj_5', 1797724800000, 1797736896935, 'webhook', 'routed');
INSERT INTO thinbridge.migrations VALUES (1);
INSERT INTO thinbridge.needs VALUES (8, 1, 7, 'main', 0, 3, '', '/v1/things/obj_3', 1797736906357, 6, 9960, 'Stripe answered 503: No.');
INSERT INTO thinbridge.schedules VALUES ('key b057d2177b38d81', '2026-12-20 03:21:41.258993+00');
INSERT INTO thinbridge.seen VALUES (6236454114556988141, 1);
INSERT INTO thinbridge.seen VALUES (-8302192786411604367, 4);
INSERT INTO thinbridge.seen VALUES (8711474783385928145, 6);
INSERT INTO thinbridge.seen VALUES (7665316961187434933, 7);
INSERT INTO thinbridge.seen VALUES (-7917607342324042922, 9);
INSERT INTO thinbridge.seen VALUES (6014470247094436416, 11);
INSERT INTO thinbridge.seen VALUES (-7273323276368239962, 14);
INSERT INTO thinbridge.targets VALUES (2, 'out', '');
INSERT INTO thinbridge.targets VALUES (12, 'late', '');
INSERT INTO thinbridge.targets VALUES (15, 'held', '');
SELECT pg_catalog.setval('thinbridge.ids', 16, true);
ALTER TABLE ONLY thinbridge.bodies
    ADD CONSTRAINT bodies_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY thinbridge.claims
    ADD CONSTRAINT claims_pkey PRIMARY KEY (work);
ALTER TABLE ONLY thinbridge.cursors
    ADD CONSTRAINT cursors_pkey PRIMARY KEY (name);
ALTER TABLE ONLY thinbridge.deliveries
    ADD CONSTRAINT deliveries_pkey PRIMARY KEY (id);
ALTER TABLE ONLY thinbridge.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY thinbridge.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY thinbridge.needs
    ADD CONSTRAINT needs_pkey PRIMARY KEY (delivery, part);
ALTER TABLE ONLY thinbridge.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (name);
ALTER TABLE ONLY thinbridge.seen
    ADD CONSTRAINT seen_pkey PRIMARY KEY (id_hash, seq);
ALTER TABLE ONLY thinbridge.targets
    ADD CONSTRAINT targets_pkey PRIMARY KEY (id);
ALTER TABLE ONLY thinbridge.targets
    ADD CONSTRAINT targets_sink_name_key UNIQUE (sink, name);
CREATE INDEX deliveries_by_event ON thinbridge.deliveries USING btree (event);
CREATE INDEX deliveries_dead ON thinbridge.deliveries USING btree (event, target) WHERE (state = 'dead'::text);
CREATE INDEX deliveries_due ON thinbridge.deliveries USING btree (target, due_at) WHERE (state = 'waiting'::text);
CREATE INDEX deliveries_held ON thinbridge.deliveries USING btree (target, key_hash, id) WHERE ((state = 'hydrating'::text) OR (state = 'waiting'::text) OR (state = 'behind'::text));
CREATE INDEX deliveries_ready ON thinbridge.deliveries USING btree (target, id) WHERE (state = 'ready'::text);
CREATE INDEX needs_by_url ON thinbridge.needs USING btree (substr(url, 1, 120), context);
CREATE INDEX needs_in_line ON thinbridge.needs USING btree (source, livemode, line, context, due_at, delivery);
