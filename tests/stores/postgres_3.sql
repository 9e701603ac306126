-- A store of format 3, as thinbridge wrote it up to a kill. Each event is named for its state. Never edit it.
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
    task text NOT NULL,
    replica text NOT NULL,
    expires timestamp with time zone NOT NULL,
    recall bigint
);
CREATE TABLE thinbridge.cursors (
    name text NOT NULL,
    value bigint NOT NULL
);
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
    state text NOT NULL,
    why_unrouted text
);
CREATE SEQUENCE thinbridge.ids
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
CREATE TABLE thinbridge.jobs (
    id text NOT NULL,
    type text NOT NULL,
    request text NOT NULL,
    actor text NOT NULL,
    state text NOT NULL,
    started_at bigint NOT NULL,
    ended_at bigint,
    "position" text,
    progress text NOT NULL,
    events bigint DEFAULT 0 NOT NULL,
    deliveries bigint DEFAULT 0 NOT NULL,
    undecided bigint DEFAULT 0 NOT NULL,
    still_dead bigint DEFAULT 0 NOT NULL,
    left_out bigint DEFAULT 0 NOT NULL,
    CONSTRAINT jobs_state_check CHECK ((state = ANY (ARRAY['running'::text, 'done'::text, 'failed'::text, 'cancelled'::text])))
);
CREATE TABLE thinbridge.migrations (
    version bigint NOT NULL
);
CREATE TABLE thinbridge.needs (
    event bigint NOT NULL,
    nonce bigint NOT NULL,
    part bigint NOT NULL,
    place bigint NOT NULL,
    source text NOT NULL,
    livemode bigint NOT NULL,
    queue bigint NOT NULL,
    context text NOT NULL,
    url text NOT NULL,
    due_at bigint DEFAULT 0 NOT NULL,
    attempts bigint DEFAULT 0 NOT NULL,
    failing_ms bigint DEFAULT 0 NOT NULL,
    error text,
    first_failed bigint,
    path text GENERATED ALWAYS AS ("substring"(url, '^[^?#]*'::text)) STORED,
    subqueue text GENERATED ALWAYS AS ((("left"("substring"(url, '^(?:/v2/[^/?#]*|[^?#]{0,3})[^?#]?[^/?#]*'::text), 100) || '?'::text) || context)) STORED
);
CREATE TABLE thinbridge.notices (
    replica text NOT NULL,
    json text NOT NULL,
    posted_at bigint NOT NULL
);
CREATE TABLE thinbridge.outages (
    source text NOT NULL,
    livemode bigint NOT NULL,
    subqueue text NOT NULL,
    id bigint NOT NULL,
    first_failed bigint NOT NULL,
    last_failed bigint NOT NULL
);
CREATE TABLE thinbridge.part_uses (
    event bigint NOT NULL,
    part bigint NOT NULL
);
CREATE TABLE thinbridge.parts (
    id bigint NOT NULL,
    object bigint,
    version bigint,
    ended bigint,
    is_gone bigint,
    json text NOT NULL
);
CREATE TABLE thinbridge.pauses (
    sink text NOT NULL,
    name text NOT NULL,
    reason text,
    paused_by text NOT NULL,
    since bigint NOT NULL,
    until bigint,
    due_at bigint NOT NULL
);
CREATE TABLE thinbridge.queue (
    event bigint NOT NULL,
    number bigint NOT NULL,
    nonce bigint NOT NULL,
    target bigint NOT NULL,
    key_hash bigint,
    lobby bigint,
    aside bigint,
    job bigint,
    state text NOT NULL,
    place bigint,
    shard bigint DEFAULT 0 NOT NULL,
    rank bigint DEFAULT 0 NOT NULL,
    turn bigint NOT NULL,
    is_background bigint DEFAULT 0 NOT NULL,
    hurried_for bigint,
    size bigint NOT NULL,
    queued_at bigint NOT NULL,
    attempts bigint DEFAULT 0 NOT NULL,
    failing_ms bigint DEFAULT 0 NOT NULL,
    first_queued_at bigint,
    earlier_attempts bigint DEFAULT 0 NOT NULL,
    replay bigint NOT NULL,
    rule text NOT NULL,
    key text NOT NULL,
    key_from_body bigint NOT NULL,
    routing_key text NOT NULL,
    plan text,
    candidates text,
    decided_among text,
    event_url text,
    object_url text,
    event_part bigint,
    object_part bigint,
    error text,
    timeline text,
    CONSTRAINT queue_check CHECK (((state = 'dead'::text) = (place IS NULL))),
    CONSTRAINT queue_check1 CHECK (((key_hash IS NOT NULL) OR (state = ANY (ARRAY['hydrating'::text, 'addressing'::text, 'dead'::text])))),
    CONSTRAINT queue_state_check CHECK ((state = ANY (ARRAY['hydrating'::text, 'addressing'::text, 'deciding'::text, 'ready'::text, 'behind'::text, 'waiting'::text, 'parked'::text, 'dead'::text])))
)
WITH (vacuum_truncate=off, autovacuum_vacuum_scale_factor='0', autovacuum_vacuum_threshold='10000');
CREATE TABLE thinbridge.schedules (
    name text NOT NULL,
    next timestamp with time zone NOT NULL
);
CREATE TABLE thinbridge.seen (
    hash bigint NOT NULL,
    seq bigint NOT NULL
);
CREATE TABLE thinbridge.sent_reads (
    object bigint NOT NULL,
    target bigint NOT NULL,
    key_hash bigint NOT NULL,
    version bigint NOT NULL,
    ended bigint NOT NULL
);
CREATE TABLE thinbridge.settled (
    event bigint NOT NULL,
    number bigint NOT NULL,
    nonce bigint NOT NULL,
    target bigint NOT NULL,
    holds_target bigint NOT NULL,
    state text NOT NULL,
    queued_at bigint NOT NULL,
    settled_at bigint NOT NULL,
    attempts bigint NOT NULL,
    http_status bigint,
    replay bigint NOT NULL,
    rule text NOT NULL,
    key text NOT NULL,
    key_from_body bigint NOT NULL,
    routing_key text NOT NULL,
    plan text,
    candidates text,
    event_part bigint,
    object_part bigint,
    error text,
    timeline text,
    is_migrated bigint,
    CONSTRAINT settled_state_check CHECK ((state = ANY (ARRAY['delivered'::text, 'filtered'::text, 'discarded'::text, 'superseded'::text])))
);
CREATE TABLE thinbridge.targets (
    id bigint NOT NULL,
    sink text NOT NULL,
    name text NOT NULL,
    from_body bigint DEFAULT 0 NOT NULL,
    is_kept bigint DEFAULT 0 NOT NULL,
    floor bigint DEFAULT 0 NOT NULL,
    ready_floor bigint DEFAULT 0 NOT NULL
);
INSERT INTO thinbridge.activity VALUES (1798239660000, 20, 8, 20, 9);
INSERT INTO thinbridge.audit VALUES (19, 1798239667137, 'oncall', '127.0.0.1', 'erase', '{"mentioning":"obj_7"}', 4855271666257080679, 1, 0);
INSERT INTO thinbridge.audit VALUES (24, 1798239667923, 'oncall', '127.0.0.1', 'discard', '{"ids":["evt_discarded"]}', 9138506396349931845, 1, 1);
INSERT INTO thinbridge.audit VALUES (28, 1798239669565, NULL, NULL, 'reload', '{"result":"loaded","trigger":"file","replica":"thinbridge-a0aa6af56ec9caef"}', 8063922566180336951, 0, 0);
INSERT INTO thinbridge.audit VALUES (30, 1798239672777, 'oncall', '127.0.0.1', 'replay', '{"ids":["evt_moved"],"sink":"late","move":true,"to":"out"}', -2883732627239644328, 1, 1);
INSERT INTO thinbridge.audit VALUES (46, 1798239674949, 'oncall', '127.0.0.1', 'pause', '{"sink":"paused","reason":"maintenance"}', -7051757969116820749, 0, 0);
INSERT INTO thinbridge.audit VALUES (90, 1798239689433, 'oncall', '127.0.0.1', 'sync', '{"kind":"subscription","rule":"load","job":"job_2eBuIb7K2hm9LOtcjk7700dH"}', -5768262525697224614, 1, 1);
INSERT INTO thinbridge.audit VALUES (98, 1798239692087, 'oncall', '127.0.0.1', 'replay', '{"sink":"paced","all":true,"as_sent":true,"rate":"30/m","job":"job_sK2GF6Xy9DW8qOQS6Q03hItu"}', -4392568530256836519, 1, 1);
INSERT INTO thinbridge.bodies VALUES (3, '{"id":"evt_delivered","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_1","type":"thing","url":"/v1/things/obj_1"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (6, '{"id":"evt_dead","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_dead","type":"thing","url":"/v1/things/obj_dead"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (10, '{"id":"evt_unrouted","object":"v2.core.event","type":"v1.price.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_2","type":"thing","url":"/v1/things/obj_2"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (13, '{"id":"evt_filtered","object":"v2.core.event","type":"v1.charge.succeeded","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_6","type":"thing","url":"/v1/things/obj_6"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (17, '');
INSERT INTO thinbridge.bodies VALUES (22, '{"id":"evt_discarded","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_8","type":"thing","url":"/v1/things/obj_8"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (27, '{"id":"evt_moved","object":"v2.core.event","type":"v1.topup.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_9","type":"thing","url":"/v1/things/obj_9"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (36, '{"id":"evt_paced_1","object":"v2.core.event","type":"v1.file.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_12","type":"thing","url":"/v1/things/obj_12"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (40, '{"id":"evt_paced_2","object":"v2.core.event","type":"v1.file.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_12","type":"thing","url":"/v1/things/obj_12"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (44, '{"id":"evt_paced_3","object":"v2.core.event","type":"v1.file.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_12","type":"thing","url":"/v1/things/obj_12"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (49, '{"id":"evt_paused","object":"v2.core.event","type":"v1.refund.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_13","type":"thing","url":"/v1/things/obj_13"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (52, '{"id":"evt_ready","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_4","type":"thing","url":"/v1/things/obj_4"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (55, '{"id":"evt_waiting","object":"v2.core.event","type":"v1.coupon.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_5","type":"thing","url":"/v1/things/obj_5"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (58, '{"id":"evt_parked_1","object":"v2.core.event","type":"v1.payout.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_10","type":"thing","url":"/v1/things/obj_10"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (61, '{"id":"evt_parked_2","object":"v2.core.event","type":"v1.payout.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_11","type":"thing","url":"/v1/things/obj_11"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (71, '{"id":"evt_hydrating","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (77, '{"id":"evt_behind","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (80, '{"id":"evt_conditional","object":"v2.core.event","type":"v1.charge.succeeded","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_conditional","type":"thing","url":"/v1/things/obj_conditional"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (84, '{"id":"evt_late_key","object":"v2.core.event","type":"v1.quote.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_late","type":"thing","url":"/v1/things/obj_late"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (88, '{"id":"evt_addressing","object":"v2.core.event","type":"v1.quote.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_14","type":"thing","url":"/v1/things/obj_14"},"email":"buyer@example.com"}');
INSERT INTO thinbridge.bodies VALUES (94, '{"id":"evt_sync_9f0f50486604892105820c310de5057a","object":"v2.core.event","type":"thinbridge.object.synced","created":"2026-12-25T23:01:29.517Z","livemode":false,"context":null,"related_object":{"id":"sub_new","type":"subscription","url":"/v1/subscriptions/sub_new"},"sync":{"job":"job_2eBuIb7K2hm9LOtcjk7700dH","rule":"load"}}');
INSERT INTO thinbridge.claims VALUES ('job job_sK2GF6Xy9DW8qOQS6Q03hItu', 'thinbridge-a0aa6af56ec9caef', '2026-12-25 23:01:40.114534+00', NULL);
INSERT INTO thinbridge.claims VALUES ('hydrate 9ed4ecc319d5c3f5', 'thinbridge-a0aa6af56ec9caef', '2026-12-25 23:01:40.721048+00', NULL);
INSERT INTO thinbridge.claims VALUES ('job job_2eBuIb7K2hm9LOtcjk7700dH', 'thinbridge-a0aa6af56ec9caef', '2026-12-25 23:01:41.480159+00', NULL);
INSERT INTO thinbridge.claims VALUES ('deliver held', 'thinbridge-a0aa6af56ec9caef', '2026-12-25 23:01:41.485346+00', NULL);
INSERT INTO thinbridge.cursors VALUES ('floor', 1);
INSERT INTO thinbridge.cursors VALUES ('last webhook: main', 1798239688669);
INSERT INTO thinbridge.cursors VALUES ('version', 1798239689587000);
INSERT INTO thinbridge.cursors VALUES ('clock', 1798239690804);
INSERT INTO thinbridge.cursors VALUES ('secrets in use: main ce6f1418', 1798239691473);
INSERT INTO thinbridge.events VALUES (3, 'main', 'evt_delivered', 'v1.customer.updated', 0, NULL, 'obj_1', 1798070400000, 1798239663822, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (6, 'main', 'evt_dead', 'v1.invoice.paid', 0, NULL, 'obj_dead', 1798070400000, 1798239664474, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (10, 'main', 'evt_unrouted', 'v1.price.created', 0, NULL, 'obj_2', 1798070400000, 1798239665116, 'webhook', 'unrouted', 'no rule has a pattern for its type');
INSERT INTO thinbridge.events VALUES (13, 'main', 'evt_filtered', 'v1.charge.succeeded', 0, NULL, 'obj_6', 1798070400000, 1798239665740, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (17, 'main', 'evt_erased', 'v1.customer.updated', 0, NULL, NULL, 1798070400000, 1798239666394, 'webhook', 'erased', NULL);
INSERT INTO thinbridge.events VALUES (22, 'main', 'evt_discarded', 'v1.plan.created', 0, NULL, 'obj_8', 1798070400000, 1798239667199, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (27, 'main', 'evt_moved', 'v1.topup.created', 0, NULL, 'obj_9', 1798070400000, 1798239667983, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (40, 'main', 'evt_paced_2', 'v1.file.created', 0, NULL, 'obj_12', 1798070400000, 1798239673554, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (44, 'main', 'evt_paced_3', 'v1.file.created', 0, NULL, 'obj_12', 1798070400000, 1798239674182, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (49, 'main', 'evt_paused', 'v1.refund.created', 0, NULL, 'obj_13', 1798070400000, 1798239675004, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (52, 'main', 'evt_ready', 'v1.plan.created', 0, NULL, 'obj_4', 1798070400000, 1798239675637, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (55, 'main', 'evt_waiting', 'v1.coupon.created', 0, NULL, 'obj_5', 1798070400000, 1798239676263, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (58, 'main', 'evt_parked_1', 'v1.payout.paid', 0, NULL, 'obj_10', 1798070400000, 1798239676894, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (61, 'main', 'evt_parked_2', 'v1.payout.paid', 0, NULL, 'obj_11', 1798070400000, 1798239677526, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (71, 'main', 'evt_hydrating', 'v1.invoice.paid', 0, NULL, 'obj_3', 1798070400000, 1798239686159, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (77, 'main', 'evt_behind', 'v1.customer.updated', 0, NULL, 'obj_3', 1798070400000, 1798239686778, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (80, 'main', 'evt_conditional', 'v1.charge.succeeded', 0, NULL, 'obj_conditional', 1798070400000, 1798239687394, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (84, 'main', 'evt_late_key', 'v1.quote.created', 0, NULL, 'obj_late', 1798070400000, 1798239688020, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (88, 'main', 'evt_addressing', 'v1.quote.created', 0, NULL, 'obj_14', 1798070400000, 1798239688646, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (94, 'main', 'evt_sync_9f0f50486604892105820c310de5057a', 'thinbridge.object.synced', 0, NULL, 'sub_new', 1798239689517, 1798239689522, 'sync', 'routed', NULL);
INSERT INTO thinbridge.events VALUES (36, 'main', 'evt_paced_1', 'v1.file.created', 0, NULL, 'obj_12', 1798070400000, 1798239672925, 'webhook', 'routed', NULL);
INSERT INTO thinbridge.jobs VALUES ('job_2eBuIb7K2hm9LOtcjk7700dH', 'sync', '{"kind":"subscription","rule":"load","source":"main","since":null,"since_as_given":null,"livemode":false}', '{"name":"oncall","entry":[90,-5768262525697224614]}', 'running', 1798239689450, NULL, '{"last_account":"","ranges":[{"account":"","list":0,"from":null,"to":1798239684,"cursors":["sub_new"],"restarts":0,"shrinks":0}]}', '{"calls":1,"listed":false,"waiting_for":null,"errors":[]}', 1, 1, 0, 0, 0);
INSERT INTO thinbridge.jobs VALUES ('job_sK2GF6Xy9DW8qOQS6Q03hItu', 'replay', '{"shown":{"sink":"paced","all":true,"as_sent":true,"rate":"30/m"},"filter":{"ids":[],"deliveries":{"states":["delivered"],"sink":"paced","target":null,"rule":null,"through":97,"as_of":null},"source":null,"event_type":null,"object":null,"mentioning":null,"since":null,"until":null},"through":97,"reach":null,"rate":"30/m","limit":null}', '{"name":"oncall","entry":[98,-4392568530256836519]}', 'running', 1798239692100, NULL, '36', '{"calls":0,"listed":false,"waiting_for":null,"errors":[]}', 1, 1, 0, 0, 0);
INSERT INTO thinbridge.migrations VALUES (1);
INSERT INTO thinbridge.migrations VALUES (2);
INSERT INTO thinbridge.migrations VALUES (3);
INSERT INTO thinbridge.needs VALUES (71, 6470436301205382113, 1, 71, 'main', 0, 0, '', '/v1/things/obj_3', 0, 0, 0, NULL, NULL, DEFAULT, DEFAULT);
INSERT INTO thinbridge.needs VALUES (80, 3317695664430055641, 1, 80, 'main', 0, 0, '', '/v1/things/obj_conditional', 0, 0, 0, NULL, NULL, DEFAULT, DEFAULT);
INSERT INTO thinbridge.needs VALUES (84, 2416664986259906543, 1, 84, 'main', 0, 0, '', '/v1/things/obj_late', 0, 0, 0, NULL, NULL, DEFAULT, DEFAULT);
INSERT INTO thinbridge.notices VALUES ('thinbridge-a0aa6af56ec9caef', '{"subject":{"Target":{"sink":"held","name":""}},"trouble":{"subject":"sink held","blocked":false,"since":"2026-12-25T23:01:16.322Z","cause":"the handler answered 500 Internal Server Error to `v1.coupon.created`","advice":"Look in the handler''s log."}}', 1798239691550);
INSERT INTO thinbridge.notices VALUES ('thinbridge-a0aa6af56ec9caef', '{"subject":{"Target":{"sink":"late","name":""}},"trouble":{"subject":"sink late","blocked":false,"since":"2026-12-25T23:01:00.781Z","cause":"cannot reach the handler: Connection refused (os error 111)","advice":"Check that it is up, and the sink''s `url`."}}', 1798239691550);
INSERT INTO thinbridge.notices VALUES ('thinbridge-a0aa6af56ec9caef', '{"subject":{"Target":{"sink":"parked","name":""}},"trouble":{"subject":"sink parked","blocked":false,"since":"2026-12-25T23:01:16.976Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`","advice":"Look in the handler''s log."}}', 1798239691550);
INSERT INTO thinbridge.part_uses VALUES (6, 1728044643249829804);
INSERT INTO thinbridge.part_uses VALUES (6, 8951656340619027747);
INSERT INTO thinbridge.part_uses VALUES (13, 6840490955951593402);
INSERT INTO thinbridge.part_uses VALUES (36, 5952626629704207273);
INSERT INTO thinbridge.part_uses VALUES (40, 2123590362016418851);
INSERT INTO thinbridge.part_uses VALUES (44, 5051931934585722264);
INSERT INTO thinbridge.part_uses VALUES (71, 4760475268876691998);
INSERT INTO thinbridge.part_uses VALUES (88, 4427230993161260252);
INSERT INTO thinbridge.part_uses VALUES (94, 4868636606502352690);
INSERT INTO thinbridge.parts VALUES (1728044643249829804, NULL, NULL, 1798239664542000, NULL, '{"status":"denied","fetched_at":"2026-12-25T23:01:04.559Z","error":{"message":"Stripe answered 403: The key may not read things.","http_status":403,"code":null}}');
INSERT INTO thinbridge.parts VALUES (8951656340619027747, NULL, NULL, 1798239664613000, NULL, '{"status":"fetched","fetched_at":"2026-12-25T23:01:04.622Z","api_version":"2026-12-16.endive","object":{"id": "evt_dead", "object": "v2.core.event", "type": "v1.invoice.paid", "created": "2026-12-24T00:00:00.000Z", "livemode": false, "related_object": {"id": "obj_dead", "type": "thing", "url": "/v1/things/obj_dead"}, "email": "buyer@example.com", "data": {"stored": true}}}');
INSERT INTO thinbridge.parts VALUES (6840490955951593402, -2853258475122880696, 1798239665805000, 1798239665805000, 0, '{"status":"fetched","fetched_at":"2026-12-25T23:01:05.813Z","version":1798239665805000,"api_version":"2026-12-16.endive","object":{"found": false, "owner": "cus_owner"}}');
INSERT INTO thinbridge.parts VALUES (5952626629704207273, -8586891828678580090, 1798239672977000, 1798239672977000, 0, '{"status":"fetched","fetched_at":"2026-12-25T23:01:12.993Z","version":1798239672977000,"api_version":"2026-12-16.endive","object":{"found": true, "owner": "cus_owner"}}');
INSERT INTO thinbridge.parts VALUES (2123590362016418851, -8586891828678580090, 1798239673593000, 1798239673593000, 0, '{"status":"fetched","fetched_at":"2026-12-25T23:01:13.615Z","version":1798239673593000,"api_version":"2026-12-16.endive","object":{"found": true, "owner": "cus_owner"}}');
INSERT INTO thinbridge.parts VALUES (5051931934585722264, -8586891828678580090, 1798239674233000, 1798239674233000, 0, '{"status":"fetched","fetched_at":"2026-12-25T23:01:14.242Z","version":1798239674233000,"api_version":"2026-12-16.endive","object":{"found": true, "owner": "cus_owner"}}');
INSERT INTO thinbridge.parts VALUES (4760475268876691998, NULL, NULL, 1798239686269000, NULL, '{"status":"fetched","fetched_at":"2026-12-25T23:01:26.282Z","api_version":"2026-12-16.endive","object":{"id": "evt_hydrating", "object": "v2.core.event", "type": "v1.invoice.paid", "created": "2026-12-24T00:00:00.000Z", "livemode": false, "related_object": {"id": "obj_3", "type": "thing", "url": "/v1/things/obj_3"}, "email": "buyer@example.com", "data": {"stored": true}}}');
INSERT INTO thinbridge.parts VALUES (4427230993161260252, -2093239477937241257, 1798239688681000, 1798239688681000, 0, '{"status":"fetched","fetched_at":"2026-12-25T23:01:28.693Z","version":1798239688681000,"api_version":"2026-12-16.endive","object":{"found": true, "owner": "cus_owner"}}');
INSERT INTO thinbridge.parts VALUES (4868636606502352690, -1619432146852953715, 1798239689502000, 1798239689502000, 0, '{"status":"fetched","fetched_at":"2026-12-25T23:01:29.517Z","version":1798239689502000,"api_version":"2026-12-16.endive","object":{"id": "sub_new", "object": "subscription", "created": 1798239684, "livemode": false, "status": "active"}}');
INSERT INTO thinbridge.pauses VALUES ('paused', '', 'maintenance', 'oncall', 1798239674957, NULL, 9223372036854775807);
INSERT INTO thinbridge.queue VALUES (6, 0, 3042026723549911326, 1, 8012070863599651916, NULL, NULL, NULL, 'dead', NULL, 0, 0, 9, 0, NULL, 763, 1798239664474, 1, 0, NULL, 0, 0, 'invoices', 'obj_dead', 0, '', '{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}', NULL, NULL, '/v2/core/events/evt_dead', '/v1/things/obj_dead', 8951656340619027747, NULL, 'fetching the related object was denied: Stripe answered 403: The key may not read things. Give the source a key that may read it, then retry.', '[{"kind":"dead","at":"2026-12-25T23:01:04.695Z","times":1,"cause":"fetching the related object was denied: Stripe answered 403: The key may not read things. Give the source a key that may read it, then retry."}]');
INSERT INTO thinbridge.queue VALUES (49, 0, 2598201239774054595, 47, -8568295929497759748, NULL, NULL, NULL, 'ready', 49, 0, 0, 49, 0, NULL, 227, 1798239675004, 0, 0, NULL, 0, 0, 'refunds', 'obj_13', 0, '', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.queue VALUES (52, 0, 3766796547915310087, 20, -1692284985723369906, NULL, NULL, NULL, 'ready', 52, 0, 0, 52, 0, NULL, 222, 1798239675637, 0, 0, NULL, 0, 0, 'plans', 'obj_4', 0, '', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.queue VALUES (61, 0, 3586212012773500441, 56, -3633027864661448541, NULL, NULL, NULL, 'parked', 61, 9038642507690332631, 2, 73, 0, NULL, 226, 1798239677526, 4, 0, NULL, 0, 0, 'payouts', 'obj_11', 0, '', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'the handler answered 500 Internal Server Error to `v1.payout.paid`', '[{"kind":"failed","at":"2026-12-25T23:01:17.563Z","times":4,"last_at":"2026-12-25T23:01:26.229Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`"}]');
INSERT INTO thinbridge.queue VALUES (71, 0, 6470436301205382113, 1, -7096237805573553575, NULL, NULL, NULL, 'hydrating', 71, 0, 0, 71, 0, NULL, 226, 1798239686159, 0, 0, NULL, 0, 0, 'invoices', 'obj_3', 0, '', '{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}', NULL, NULL, '/v2/core/events/evt_hydrating', '/v1/things/obj_3', 4760475268876691998, NULL, NULL, NULL);
INSERT INTO thinbridge.queue VALUES (55, 0, 6634480144801211640, 53, -706276220590145289, NULL, NULL, NULL, 'waiting', 55, 0, 0, 1798239693432, 0, NULL, 226, 1798239676263, 8, 0, NULL, 0, 0, 'coupons', 'obj_5', 0, '', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'the handler answered 500 Internal Server Error to `v1.coupon.created`', '[{"kind":"failed","at":"2026-12-25T23:01:16.349Z","times":8,"last_at":"2026-12-25T23:01:29.293Z","cause":"the handler answered 500 Internal Server Error to `v1.coupon.created`"}]');
INSERT INTO thinbridge.queue VALUES (77, 0, 4689514031924812995, 1, -7096237805573553575, NULL, NULL, NULL, 'behind', 77, 0, 0, 77, 0, NULL, 227, 1798239686778, 0, 0, NULL, 0, 0, 'customers', 'obj_3', 0, '', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.queue VALUES (80, 0, 3317695664430055641, 11, 7668546155868226298, NULL, NULL, NULL, 'hydrating', 80, 0, 0, 80, 0, NULL, 252, 1798239687394, 0, 0, NULL, 0, 0, 'charges', 'buyer@example.com', 1, '', '{"hydrate":["related_object"],"forward":false,"keep":["$object.found"],"redact":[]}', '[{"rule":"charges","condition":"object.found == true","plan":{"hydrate":["related_object"],"forward":false,"keep":["$object.found"],"redact":[]}}]', NULL, NULL, '/v1/things/obj_conditional', NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.queue VALUES (84, 0, 2416664986259906543, 82, NULL, -1174541621494481248, -2373686373823609511, NULL, 'hydrating', 84, 0, 0, 84, 0, NULL, 232, 1798239688020, 0, 0, NULL, 0, 0, 'quotes', '{object.owner}', 0, '', '{"hydrate":["related_object"],"forward":false,"redact":[],"address":{"key":"{object.owner}","order_wait_ms":300000}}', '[{"rule":"quotes","condition":null,"plan":{"hydrate":["related_object"],"forward":false,"redact":[]}}]', NULL, NULL, '/v1/things/obj_late', NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.queue VALUES (88, 0, 7374478002075206794, 82, NULL, -1174541621494481248, -4239173655606422620, NULL, 'addressing', 88, 0, 0, 88, 0, NULL, 398, 1798239688646, 0, 0, NULL, 0, 0, 'quotes', '{object.owner}', 0, '', '{"hydrate":["related_object"],"forward":false,"redact":[],"address":{"key":"{object.owner}","order_wait_ms":300000}}', '[{"rule":"quotes","condition":null,"plan":{"hydrate":["related_object"],"forward":false,"redact":[]}}]', NULL, NULL, '/v1/things/obj_14', NULL, 4427230993161260252, NULL, NULL);
INSERT INTO thinbridge.queue VALUES (58, 0, 787045778885128118, 56, 8346528114555249913, NULL, NULL, NULL, 'parked', 58, 9038642507690332631, 2, 96, 0, NULL, 226, 1798239676894, 7, 0, NULL, 0, 0, 'payouts', 'obj_10', 0, '', NULL, NULL, NULL, NULL, NULL, NULL, NULL, 'the handler answered 500 Internal Server Error to `v1.payout.paid`', '[{"kind":"failed","at":"2026-12-25T23:01:17.004Z","times":7,"last_at":"2026-12-25T23:01:30.813Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`"}]');
INSERT INTO thinbridge.schedules VALUES ('key 42f31635f1a93e14', '2026-12-25 23:01:29.636978+00');
INSERT INTO thinbridge.seen VALUES (6236454114556988141, 3);
INSERT INTO thinbridge.seen VALUES (-8302192786411604367, 6);
INSERT INTO thinbridge.seen VALUES (8711474783385928145, 10);
INSERT INTO thinbridge.seen VALUES (-80667176842825399, 13);
INSERT INTO thinbridge.seen VALUES (286903408315184360, 17);
INSERT INTO thinbridge.seen VALUES (6486795464795060830, 22);
INSERT INTO thinbridge.seen VALUES (-4548654036351812080, 27);
INSERT INTO thinbridge.seen VALUES (5245287426497821709, 36);
INSERT INTO thinbridge.seen VALUES (-8016602020909320324, 40);
INSERT INTO thinbridge.seen VALUES (-7140951827431928281, 44);
INSERT INTO thinbridge.seen VALUES (1260292055428927377, 49);
INSERT INTO thinbridge.seen VALUES (6014470247094436416, 52);
INSERT INTO thinbridge.seen VALUES (-7273323276368239962, 55);
INSERT INTO thinbridge.seen VALUES (3267716672685646878, 58);
INSERT INTO thinbridge.seen VALUES (-6447314700915520199, 61);
INSERT INTO thinbridge.seen VALUES (7665316961187434933, 71);
INSERT INTO thinbridge.seen VALUES (-7917607342324042922, 77);
INSERT INTO thinbridge.seen VALUES (8689494727429361830, 80);
INSERT INTO thinbridge.seen VALUES (5638379858100054239, 84);
INSERT INTO thinbridge.seen VALUES (6769264322422241056, 88);
INSERT INTO thinbridge.seen VALUES (4805831202226288713, 94);
INSERT INTO thinbridge.sent_reads VALUES (-8586891828678580090, 34, -2665699158615082076, 1798239674233000, 1798239674233000);
INSERT INTO thinbridge.sent_reads VALUES (-1619432146852953715, 92, 6485741600520515258, 1798239689502000, 1798239689502000);
INSERT INTO thinbridge.settled VALUES (3, 0, 9129960946946621040, 1, 1, 'delivered', 1798239663822, 1798239663929, 1, NULL, 0, 'customers', 'obj_1', 0, '', NULL, NULL, NULL, NULL, NULL, NULL, NULL);
INSERT INTO thinbridge.settled VALUES (13, 0, 168901648250952430, 11, 1, 'filtered', 1798239665740, 1798239665893, 0, NULL, 0, 'charges', 'buyer@example.com', 1, '', '{"hydrate":["related_object"],"forward":false,"keep":["$object.found"],"redact":[]}', '[{"rule":"charges","condition":"object.found == true","plan":{"hydrate":["related_object"],"forward":false,"keep":["$object.found"],"redact":[]}}]', NULL, 6840490955951593402, NULL, NULL, NULL);
INSERT INTO thinbridge.settled VALUES (17, 0, 4806130317274421078, 1, 1, 'delivered', 1798239666394, 1798239666464, 1, NULL, 0, 'customers', '', 0, '', NULL, NULL, NULL, NULL, NULL, '[{"kind":"erased","at":"2026-12-25T23:01:07.170Z","times":1,"by":"oncall"}]', NULL);
INSERT INTO thinbridge.settled VALUES (22, 0, 1907434624564206516, 20, 1, 'discarded', 1798239667199, 1798239667953, 0, NULL, 0, 'plans', 'obj_8', 0, '', NULL, NULL, NULL, NULL, NULL, '[{"kind":"discarded","at":"2026-12-25T23:01:07.952Z","times":1,"by":"oncall"}]', NULL);
INSERT INTO thinbridge.settled VALUES (27, 0, 8935370491641419114, 20, 1, 'superseded', 1798239667983, 1798239672859, 0, NULL, 0, 'topups', 'obj_9', 0, '', NULL, NULL, NULL, NULL, NULL, '[{"kind":"superseded","at":"2026-12-25T23:01:12.853Z","times":1,"by":"oncall"}]', NULL);
INSERT INTO thinbridge.settled VALUES (27, 1, 1428271189314975026, 1, 0, 'delivered', 1798239672873, 1798239672983, 1, NULL, 1, 'topups', 'obj_9', 0, '', NULL, NULL, NULL, NULL, NULL, '[{"kind":"replayed","at":"2026-12-25T23:01:12.873Z","times":1,"by":"oncall"}]', NULL);
INSERT INTO thinbridge.settled VALUES (36, 0, 4386969628741636897, 34, 1, 'delivered', 1798239672925, 1798239673089, 1, NULL, 0, 'files', 'obj_12', 0, '', '{"hydrate":["related_object"],"forward":false,"redact":["email"],"fallback_api_version":"2026-12-16.endive"}', NULL, NULL, 5952626629704207273, NULL, NULL, NULL);
INSERT INTO thinbridge.settled VALUES (40, 0, 2824645775857581551, 34, 1, 'delivered', 1798239673554, 1798239673714, 1, NULL, 0, 'files', 'obj_12', 0, '', '{"hydrate":["related_object"],"forward":false,"redact":["email"],"fallback_api_version":"2026-12-16.endive"}', NULL, NULL, 2123590362016418851, NULL, NULL, NULL);
INSERT INTO thinbridge.settled VALUES (44, 0, 7960911687541282973, 34, 1, 'delivered', 1798239674182, 1798239674377, 1, NULL, 0, 'files', 'obj_12', 0, '', '{"hydrate":["related_object"],"forward":false,"redact":["email"],"fallback_api_version":"2026-12-16.endive"}', NULL, NULL, 5051931934585722264, NULL, NULL, NULL);
INSERT INTO thinbridge.settled VALUES (94, 0, 453310108742049976, 92, 1, 'delivered', 1798239689522, 1798239689626, 1, NULL, 0, 'load', 'sub_new', 0, '', '{"hydrate":["related_object"],"forward":false,"redact":[],"fallback_api_version":"2026-12-16.endive"}', NULL, NULL, 4868636606502352690, NULL, NULL, NULL);
INSERT INTO thinbridge.settled VALUES (36, 1, 1830421948489867904, 34, 1, 'delivered', 1798239692180, 1798239692250, 1, NULL, 1, 'files', 'obj_12', 0, '', '{"hydrate":["related_object"],"forward":false,"redact":["email"],"fallback_api_version":"2026-12-16.endive","as_sent":true}', NULL, NULL, 5952626629704207273, NULL, '[{"kind":"replayed","at":"2026-12-25T23:01:32.180Z","times":1,"by":"oncall"}]', NULL);
INSERT INTO thinbridge.targets VALUES (1, 'out', '', 0, 1, 0, 0);
INSERT INTO thinbridge.targets VALUES (11, 'shaped', '', 0, 1, 0, 0);
INSERT INTO thinbridge.targets VALUES (20, 'late', '', 0, 0, 0, 0);
INSERT INTO thinbridge.targets VALUES (34, 'paced', '', 0, 0, 0, 0);
INSERT INTO thinbridge.targets VALUES (47, 'paused', '', 0, 0, 0, 0);
INSERT INTO thinbridge.targets VALUES (53, 'held', '', 0, 0, 0, 0);
INSERT INTO thinbridge.targets VALUES (56, 'parked', '', 0, 0, 0, 0);
INSERT INTO thinbridge.targets VALUES (82, 'keyed', '', 0, 0, 0, 0);
INSERT INTO thinbridge.targets VALUES (92, 'synced', '', 0, 0, 0, 0);
SELECT pg_catalog.setval('thinbridge.ids', 101, true);
ALTER TABLE ONLY thinbridge.activity
    ADD CONSTRAINT activity_pkey PRIMARY KEY (at);
ALTER TABLE ONLY thinbridge.audit
    ADD CONSTRAINT audit_pkey PRIMARY KEY (id);
ALTER TABLE ONLY thinbridge.bodies
    ADD CONSTRAINT bodies_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY thinbridge.claims
    ADD CONSTRAINT claims_pkey PRIMARY KEY (task);
ALTER TABLE ONLY thinbridge.cursors
    ADD CONSTRAINT cursors_pkey PRIMARY KEY (name);
ALTER TABLE ONLY thinbridge.events
    ADD CONSTRAINT events_pkey PRIMARY KEY (seq);
ALTER TABLE ONLY thinbridge.jobs
    ADD CONSTRAINT jobs_pkey PRIMARY KEY (id);
ALTER TABLE ONLY thinbridge.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (version);
ALTER TABLE ONLY thinbridge.needs
    ADD CONSTRAINT needs_pkey PRIMARY KEY (event, nonce, part);
ALTER TABLE ONLY thinbridge.outages
    ADD CONSTRAINT outages_pkey PRIMARY KEY (source, livemode, subqueue);
ALTER TABLE ONLY thinbridge.part_uses
    ADD CONSTRAINT part_uses_pkey PRIMARY KEY (event, part);
ALTER TABLE ONLY thinbridge.parts
    ADD CONSTRAINT parts_pkey PRIMARY KEY (id);
ALTER TABLE ONLY thinbridge.pauses
    ADD CONSTRAINT pauses_pkey PRIMARY KEY (sink, name);
ALTER TABLE ONLY thinbridge.queue
    ADD CONSTRAINT queue_pkey PRIMARY KEY (event, number);
ALTER TABLE ONLY thinbridge.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (name);
ALTER TABLE ONLY thinbridge.seen
    ADD CONSTRAINT seen_pkey PRIMARY KEY (hash, seq);
ALTER TABLE ONLY thinbridge.sent_reads
    ADD CONSTRAINT sent_reads_pkey PRIMARY KEY (object, target, key_hash);
ALTER TABLE ONLY thinbridge.settled
    ADD CONSTRAINT settled_pkey PRIMARY KEY (event, number);
ALTER TABLE ONLY thinbridge.targets
    ADD CONSTRAINT targets_pkey PRIMARY KEY (id);
ALTER TABLE ONLY thinbridge.targets
    ADD CONSTRAINT targets_sink_name_key UNIQUE (sink, name);
CREATE INDEX events_by_object ON thinbridge.events USING btree (object_id, seq) WHERE (state <> 'expired'::text);
CREATE INDEX jobs_running ON thinbridge.jobs USING btree (id) WHERE (state = 'running'::text);
CREATE INDEX needs_by_turn ON thinbridge.needs USING btree (source, livemode, queue, subqueue, due_at, place);
CREATE INDEX needs_by_url ON thinbridge.needs USING btree (((substr(url, 1, 120) || context)));
CREATE INDEX part_uses_by_part ON thinbridge.part_uses USING btree (part);
CREATE INDEX parts_by_object ON thinbridge.parts USING btree (object, version) WHERE (is_gone = 0);
CREATE INDEX queue_background ON thinbridge.queue USING btree (target, key_hash, place) WHERE (is_background = 1);
CREATE INDEX queue_by_job ON thinbridge.queue USING btree (job, place) WHERE (job IS NOT NULL);
CREATE INDEX queue_by_line ON thinbridge.queue USING btree (target, key_hash, place, number);
CREATE INDEX queue_by_lobby ON thinbridge.queue USING btree (state, lobby, is_background, place, number, target) WHERE (lobby IS NOT NULL);
CREATE INDEX queue_by_place ON thinbridge.queue USING btree (target, place) WHERE (place > 0);
CREATE INDEX queue_by_turn ON thinbridge.queue USING btree (target, state, shard, rank, turn);
CREATE INDEX queue_dead ON thinbridge.queue USING btree (event) WHERE (state = 'dead'::text);
CREATE INDEX queue_deciding ON thinbridge.queue USING btree (rule, rank, turn) WHERE (state = 'deciding'::text);
CREATE INDEX settled_by_target ON thinbridge.settled USING btree (target) WHERE (holds_target = 1);
