-- A store of format 2, as thinbridge 0.2.0 wrote it. Each event is named for its state. Never edit it.
CREATE SCHEMA thinbridge;
CREATE TABLE thinbridge.activity (
    at bigint NOT NULL,
    accepted bigint NOT NULL,
    delivered bigint NOT NULL,
    failed bigint NOT NULL,
    stripe_requests bigint NOT NULL
);
CREATE TABLE thinbridge.audit (
    id bigint NOT NULL,
    at bigint NOT NULL,
    actor text,
    address text,
    action text NOT NULL,
    selection text NOT NULL,
    run bigint NOT NULL,
    events bigint DEFAULT 0 NOT NULL,
    deliveries bigint DEFAULT 0 NOT NULL
);
CREATE TABLE thinbridge.bodies (
    seq bigint NOT NULL,
    body text NOT NULL
);
CREATE TABLE thinbridge.claims (
    name text NOT NULL,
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
    stage text NOT NULL,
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
    object_part text,
    nonce bigint DEFAULT 0 NOT NULL,
    queue bigint,
    candidates text,
    http_status bigint,
    timeline text,
    first_queued_at bigint,
    earlier_attempts bigint DEFAULT 0 NOT NULL,
    key_from_body bigint DEFAULT 0 NOT NULL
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
    error text,
    nonce bigint DEFAULT 0 NOT NULL
);
CREATE TABLE thinbridge.schedules (
    name text NOT NULL,
    next timestamp with time zone NOT NULL
);
CREATE TABLE thinbridge.seen (
    hash bigint NOT NULL,
    seq bigint NOT NULL
);
CREATE TABLE thinbridge.targets (
    id bigint NOT NULL,
    sink text NOT NULL,
    name text NOT NULL,
    from_body bigint DEFAULT 0 NOT NULL
);
INSERT INTO thinbridge.activity VALUES (1798121460000, 14, 3, 16, 15);
INSERT INTO thinbridge.audit VALUES (14, 1798121473980, 'oncall', '127.0.0.1', 'erase', '{"mentioning":"obj_7"}', 5256949785412655937, 1, 0);
INSERT INTO thinbridge.audit VALUES (18, 1798121474544, 'oncall', '127.0.0.1', 'discard', '{"ids":["evt_discarded"]}', 8552823826517251326, 1, 1);
INSERT INTO thinbridge.audit VALUES (22, 1798121476016, NULL, NULL, 'reload', '{"result":"loaded","trigger":"file","replica":"thinbridge-6b10500161ec4132"}', 1413641577898952734, 0, 0);
INSERT INTO thinbridge.audit VALUES (23, 1798121477125, 'oncall', '127.0.0.1', 'replay', '{"ids":["evt_moved"],"sink":"late","move":true,"to":"out"}', 1306709560991947959, 1, 1);
INSERT INTO thinbridge.bodies VALUES (1, '{"id":"evt_delivered","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_1","type":"thing","url":"/v1/things/obj_1"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (4, '{"id":"evt_dead","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_dead","type":"thing","url":"/v1/things/obj_dead"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (7, '{"id":"evt_unrouted","object":"v2.core.event","type":"v1.price.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_2","type":"thing","url":"/v1/things/obj_2"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (8, '{"id":"evt_filtered","object":"v2.core.event","type":"v1.charge.succeeded","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_6","type":"thing","url":"/v1/things/obj_6"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (11, '');
INSERT INTO thinbridge.bodies VALUES (15, '{"id":"evt_discarded","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_8","type":"thing","url":"/v1/things/obj_8"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (19, '{"id":"evt_moved","object":"v2.core.event","type":"v1.topup.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_9","type":"thing","url":"/v1/things/obj_9"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (26, '{"id":"evt_hydrating","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (29, '{"id":"evt_behind","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (32, '{"id":"evt_ready","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_4","type":"thing","url":"/v1/things/obj_4"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (35, '{"id":"evt_conditional","object":"v2.core.event","type":"v1.charge.succeeded","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_conditional","type":"thing","url":"/v1/things/obj_conditional"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (38, '{"id":"evt_waiting","object":"v2.core.event","type":"v1.coupon.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_5","type":"thing","url":"/v1/things/obj_5"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (41, '{"id":"evt_parked_1","object":"v2.core.event","type":"v1.payout.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_10","type":"thing","url":"/v1/things/obj_10"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (44, '{"id":"evt_parked_2","object":"v2.core.event","type":"v1.payout.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_11","type":"thing","url":"/v1/things/obj_11"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.cursors VALUES ('last webhook: other', 1798121479226);
INSERT INTO thinbridge.cursors VALUES ('last webhook: main', 1798121480245);
INSERT INTO thinbridge.cursors VALUES ('secrets in use: main 3239401b', 1798121484686);
INSERT INTO thinbridge.cursors VALUES ('secrets in use: other 3239401b', 1798121484686);
INSERT INTO thinbridge.deliveries VALUES (3, 1, 2, 'delivered', -5798854076198732101, 1798121471276, 1798121471276, 1798121471293, 1, 0, 0, 'customers', 'obj_1', '', NULL, NULL, NULL, NULL, NULL, NULL, 6961946415478603045, NULL, NULL, NULL, NULL, NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (17, 15, 16, 'discarded', 6620795941625996095, 1798121473999, 1798121473999, 1798121474548, 0, 0, 0, 'plans', 'obj_8', '', NULL, NULL, NULL, NULL, NULL, NULL, 5236611571830419194, NULL, NULL, NULL, '[{"kind":"discarded","at":"2026-12-24T14:11:14.547Z","times":1,"by":"oncall"}]', NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (6, 4, 2, 'dead', 8012070863599651916, 1798121471786, 1798121471880, NULL, 1, 0, 0, 'invoices', 'obj_dead', '', '{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}', 'fetching the related object was denied: Stripe answered 403: No. Give the source a key that may read it, then retry.', '/v2/core/events/evt_dead', '/v1/things/obj_dead', '{"status":"fetched","fetched_at":"2026-12-24T14:11:11.876Z","api_version":"2026-12-16.endive","object":{"id":"evt_dead","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_dead","type":"thing","url":"/v1/things/obj_dead"},"email":"buyer@example.com","data":{"stored":true}}}', NULL, 6593311123701538734, NULL, NULL, NULL, '[{"kind":"dead","at":"2026-12-24T14:11:11.953Z","times":1,"cause":"fetching the related object was denied: Stripe answered 403: No. Give the source a key that may read it, then retry."}]', NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (10, 8, 9, 'filtered', 7668546155868226298, 1798121472817, 1798121472969, 1798121473125, 0, 0, 0, 'charges', 'buyer@example.com', '', '{"hydrate":["related_object"],"forward":false,"keep":["hydration.related_object.object.found"],"redact":[]}', NULL, NULL, '/v1/things/obj_6', NULL, '{"status":"fetched","fetched_at":"2026-12-24T14:11:12.963Z","api_version":"2026-12-16.endive","object":{"found":false}}', 7377882911272811711, NULL, '[{"rule":"charges","condition":"object.found","plan":{"hydrate":["related_object"],"forward":false,"keep":["hydration.related_object.object.found"],"redact":[]}}]', NULL, NULL, NULL, 0, 1);
INSERT INTO thinbridge.deliveries VALUES (13, 11, 2, 'delivered', 0, 1798121473447, 1798121473447, 1798121473461, 1, 0, 0, 'customers', '', '', NULL, NULL, NULL, NULL, NULL, NULL, 6355387044960762170, NULL, NULL, NULL, '[{"kind":"erased","at":"2026-12-24T14:11:13.991Z","times":1,"by":"oncall"}]', NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (21, 19, 16, 'superseded', 6218244646442433990, 1798121474558, 1798121474558, 1798121477142, 0, 0, 0, 'topups', 'obj_9', '', NULL, NULL, NULL, NULL, NULL, NULL, 4217627600503876533, NULL, NULL, NULL, '[{"kind":"superseded","at":"2026-12-24T14:11:17.136Z","times":1,"by":"oncall"}]', NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (25, 19, 2, 'delivered', 6218244646442433990, 1798121477142, 1798121477142, 1798121477193, 1, 0, 1, 'topups', 'obj_9', '', NULL, NULL, NULL, NULL, NULL, NULL, 53307030293841211, NULL, NULL, NULL, '[{"kind":"replayed","at":"2026-12-24T14:11:17.145Z","times":1,"by":"oncall"}]', NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (31, 29, 2, 'behind', -7096237805573553575, 1798121477680, 1798121477680, NULL, 0, 0, 0, 'customers', 'obj_3', '', NULL, NULL, NULL, NULL, NULL, NULL, 6136196679035562937, NULL, NULL, NULL, NULL, NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (34, 32, 16, 'ready', -1692284985723369906, 1798121478199, 1798121478199, NULL, 0, 0, 0, 'plans', 'obj_4', '', NULL, NULL, NULL, NULL, NULL, NULL, 5798637685416424028, 0, NULL, NULL, NULL, NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (28, 26, 2, 'hydrating', -7096237805573553575, 1798121477160, 1798121477160, NULL, 0, 0, 0, 'invoices', 'obj_3', '', '{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}', NULL, '/v2/core/events/evt_hydrating', '/v1/things/obj_3', '{"status":"fetched","fetched_at":"2026-12-24T14:11:17.208Z","api_version":"2026-12-16.endive","object":{"id":"evt_hydrating","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com","data":{"stored":true}}}', NULL, 8626304349301258018, NULL, NULL, NULL, '[{"kind":"fetch_failed","at":"2026-12-24T14:11:17.270Z","times":6,"last_at":"2026-12-24T14:11:23.729Z","part":"related_object","cause":"Stripe answered 503: No."}]', NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (46, 44, 42, 'parked', -3633027864661448541, 1798121480240, 1829657482783, NULL, 4, 0, 0, 'payouts', 'obj_11', '', NULL, 'the handler answered 500 Internal Server Error to `v1.payout.paid`', NULL, NULL, NULL, NULL, 8897560388388070471, 9038642507690332631, NULL, NULL, '[{"kind":"failed","at":"2026-12-24T14:11:20.251Z","times":4,"last_at":"2026-12-24T14:11:22.783Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`"}]', NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (37, 35, 9, 'hydrating', 7668546155868226298, 1798121478708, 1798121478708, NULL, 0, 0, 0, 'charges', 'buyer@example.com', '', '{"hydrate":["related_object"],"forward":false,"keep":["hydration.related_object.object.found"],"redact":[]}', NULL, NULL, '/v1/things/obj_conditional', NULL, NULL, 932596483845197247, NULL, '[{"rule":"charges","condition":"object.found","plan":{"hydrate":["related_object"],"forward":false,"keep":["hydration.related_object.object.found"],"redact":[]}}]', NULL, '[{"kind":"fetch_failed","at":"2026-12-24T14:11:18.746Z","times":5,"last_at":"2026-12-24T14:11:21.849Z","part":"related_object","cause":"Stripe answered 503: No."}]', NULL, 0, 1);
INSERT INTO thinbridge.deliveries VALUES (43, 41, 42, 'parked', 8346528114555249913, 1798121479729, 1829657485348, NULL, 5, 0, 0, 'payouts', 'obj_10', '', NULL, 'the handler answered 500 Internal Server Error to `v1.payout.paid`', NULL, NULL, NULL, NULL, 342117997921382795, 9038642507690332631, NULL, NULL, '[{"kind":"failed","at":"2026-12-24T14:11:19.751Z","times":5,"last_at":"2026-12-24T14:11:25.348Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`"}]', NULL, 0, 0);
INSERT INTO thinbridge.deliveries VALUES (40, 38, 39, 'waiting', -706276220590145289, 1798121479220, 1798121487273, NULL, 6, 0, 0, 'coupons', 'obj_5', '', NULL, 'the handler answered 500 Internal Server Error to `v1.coupon.created`', NULL, NULL, NULL, NULL, 2482968616195204986, 1, NULL, NULL, '[{"kind":"failed","at":"2026-12-24T14:11:19.241Z","times":6,"last_at":"2026-12-24T14:11:22.937Z","cause":"the handler answered 500 Internal Server Error to `v1.coupon.created`"}]', NULL, 0, 0);
INSERT INTO thinbridge.events VALUES (1, 'main', 'evt_delivered', 'v1.customer.updated', 0, NULL, 'obj_1', 1798070400000, 1798121471276, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (4, 'main', 'evt_dead', 'v1.invoice.paid', 0, NULL, 'obj_dead', 1798070400000, 1798121471786, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (7, 'main', 'evt_unrouted', 'v1.price.created', 0, NULL, 'obj_2', 1798070400000, 1798121472306, 'webhook', 'unrouted');
INSERT INTO thinbridge.events VALUES (8, 'main', 'evt_filtered', 'v1.charge.succeeded', 0, NULL, 'obj_6', 1798070400000, 1798121472817, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (11, 'main', 'evt_erased', 'v1.customer.updated', 0, NULL, NULL, 1798070400000, 1798121473447, 'webhook', 'erased');
INSERT INTO thinbridge.events VALUES (15, 'main', 'evt_discarded', 'v1.plan.created', 0, NULL, 'obj_8', 1798070400000, 1798121473999, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (19, 'main', 'evt_moved', 'v1.topup.created', 0, NULL, 'obj_9', 1798070400000, 1798121474558, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (26, 'main', 'evt_hydrating', 'v1.invoice.paid', 0, NULL, 'obj_3', 1798070400000, 1798121477160, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (29, 'main', 'evt_behind', 'v1.customer.updated', 0, NULL, 'obj_3', 1798070400000, 1798121477680, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (32, 'main', 'evt_ready', 'v1.plan.created', 0, NULL, 'obj_4', 1798070400000, 1798121478199, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (35, 'main', 'evt_conditional', 'v1.charge.succeeded', 0, NULL, 'obj_conditional', 1798070400000, 1798121478708, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (38, 'other', 'evt_waiting', 'v1.coupon.created', 0, NULL, 'obj_5', 1798070400000, 1798121479220, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (41, 'main', 'evt_parked_1', 'v1.payout.paid', 0, NULL, 'obj_10', 1798070400000, 1798121479729, 'webhook', 'routed');
INSERT INTO thinbridge.events VALUES (44, 'main', 'evt_parked_2', 'v1.payout.paid', 0, NULL, 'obj_11', 1798070400000, 1798121480240, 'webhook', 'routed');
INSERT INTO thinbridge.migrations VALUES (1);
INSERT INTO thinbridge.migrations VALUES (2);
INSERT INTO thinbridge.needs VALUES (37, 1, 35, 'main', 0, 3, '', '/v1/things/obj_conditional', 1798121485021, 5, 5827, 'Stripe answered 503: No.', 932596483845197247);
INSERT INTO thinbridge.needs VALUES (28, 1, 26, 'main', 0, 3, '', '/v1/things/obj_3', 1798121488758, 6, 10022, 'Stripe answered 503: No.', 8626304349301258018);
INSERT INTO thinbridge.schedules VALUES ('key 42f31635f1a93e14', '2026-12-24 14:11:23.773067+00');
INSERT INTO thinbridge.seen VALUES (6236454114556988141, 1);
INSERT INTO thinbridge.seen VALUES (-8302192786411604367, 4);
INSERT INTO thinbridge.seen VALUES (8711474783385928145, 7);
INSERT INTO thinbridge.seen VALUES (-80667176842825399, 8);
INSERT INTO thinbridge.seen VALUES (286903408315184360, 11);
INSERT INTO thinbridge.seen VALUES (6486795464795060830, 15);
INSERT INTO thinbridge.seen VALUES (-4548654036351812080, 19);
INSERT INTO thinbridge.seen VALUES (7665316961187434933, 26);
INSERT INTO thinbridge.seen VALUES (-7917607342324042922, 29);
INSERT INTO thinbridge.seen VALUES (6014470247094436416, 32);
INSERT INTO thinbridge.seen VALUES (8689494727429361830, 35);
INSERT INTO thinbridge.seen VALUES (-7273323276368239962, 38);
INSERT INTO thinbridge.seen VALUES (3267716672685646878, 41);
INSERT INTO thinbridge.seen VALUES (-6447314700915520199, 44);
INSERT INTO thinbridge.targets VALUES (2, 'out', '', 0);
INSERT INTO thinbridge.targets VALUES (9, 'shaped', '', 0);
INSERT INTO thinbridge.targets VALUES (16, 'late', '', 0);
INSERT INTO thinbridge.targets VALUES (39, 'held', '', 0);
INSERT INTO thinbridge.targets VALUES (42, 'parked', '', 0);
SELECT pg_catalog.setval('thinbridge.ids', 46, true);
ALTER TABLE ONLY thinbridge.activity
    ADD CONSTRAINT activity_pkey PRIMARY KEY (at);
ALTER TABLE ONLY thinbridge.audit
    ADD CONSTRAINT audit_pkey PRIMARY KEY (id);
ALTER TABLE ONLY thinbridge.bodies
    ADD CONSTRAINT bodies_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY thinbridge.claims
    ADD CONSTRAINT claims_pkey PRIMARY KEY (name);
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
    ADD CONSTRAINT seen_pkey PRIMARY KEY (hash, seq);
ALTER TABLE ONLY thinbridge.targets
    ADD CONSTRAINT targets_pkey PRIMARY KEY (id);
ALTER TABLE ONLY thinbridge.targets
    ADD CONSTRAINT targets_sink_name_key UNIQUE (sink, name);
CREATE INDEX deliveries_by_event ON thinbridge.deliveries USING btree (event);
CREATE INDEX deliveries_dead ON thinbridge.deliveries USING btree (event, target) WHERE (stage = 'dead'::text);
CREATE INDEX deliveries_deciding ON thinbridge.deliveries USING btree (rule, id) WHERE (stage = 'deciding'::text);
CREATE INDEX deliveries_pending ON thinbridge.deliveries USING btree (target, key_hash, id) WHERE ((settled_at IS NULL) AND (stage <> 'dead'::text));
CREATE INDEX deliveries_queued ON thinbridge.deliveries USING btree (target, queue, due_at, id) WHERE (queue IS NOT NULL);
CREATE INDEX events_by_object ON thinbridge.events USING btree (object_id, seq) WHERE (state <> 'expired'::text);
CREATE INDEX needs_by_url ON thinbridge.needs USING btree (substr(url, 1, 120), context);
CREATE INDEX needs_in_line ON thinbridge.needs USING btree (source, livemode, line, context, due_at, delivery);
