-- A store of format 2, as thinbridge 0.2.0 wrote it. Each event is named for its state. Never edit it.
PRAGMA auto_vacuum = 2;
PRAGMA application_id = 1952999790;
PRAGMA user_version = 2;
BEGIN TRANSACTION;
CREATE TABLE activity (
    at INTEGER PRIMARY KEY,
    accepted INTEGER NOT NULL,
    delivered INTEGER NOT NULL,
    failed INTEGER NOT NULL,
    stripe_requests INTEGER NOT NULL
);
INSERT INTO "activity" VALUES(1798121400000,7,2,1,3);
INSERT INTO "activity" VALUES(1798121460000,7,1,15,11);
CREATE TABLE audit (
    id INTEGER PRIMARY KEY,
    at INTEGER NOT NULL,
    actor TEXT,                     -- the token's name
    address TEXT,
    action TEXT NOT NULL,
    selection TEXT NOT NULL,        -- JSON
    run INTEGER NOT NULL,           -- the same for all the requests that make up one action
    events INTEGER NOT NULL DEFAULT 0,
    deliveries INTEGER NOT NULL DEFAULT 0
);
INSERT INTO "audit" VALUES(14,1798121457258,'oncall','127.0.0.1','erase','{"mentioning":"obj_7"}',5256949785412655937,1,0);
INSERT INTO "audit" VALUES(18,1798121457793,'oncall','127.0.0.1','discard','{"ids":["evt_discarded"]}',8552823826517251326,1,1);
INSERT INTO "audit" VALUES(22,1798121459323,NULL,NULL,'reload','{"result":"loaded","trigger":"file","replica":"thinbridge-507ece0e132314cf"}',2055684898416067034,0,0);
INSERT INTO "audit" VALUES(23,1798121460331,'oncall','127.0.0.1','replay','{"ids":["evt_moved"],"sink":"late","move":true,"to":"out"}',1306709560991947959,1,1);
CREATE TABLE bodies (seq INTEGER PRIMARY KEY, body TEXT NOT NULL);
INSERT INTO "bodies" VALUES(1,'{"id":"evt_delivered","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_1","type":"thing","url":"/v1/things/obj_1"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(4,'{"id":"evt_dead","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_dead","type":"thing","url":"/v1/things/obj_dead"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(7,'{"id":"evt_unrouted","object":"v2.core.event","type":"v1.price.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_2","type":"thing","url":"/v1/things/obj_2"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(8,'{"id":"evt_filtered","object":"v2.core.event","type":"v1.charge.succeeded","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_6","type":"thing","url":"/v1/things/obj_6"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(11,'');
INSERT INTO "bodies" VALUES(15,'{"id":"evt_discarded","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_8","type":"thing","url":"/v1/things/obj_8"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(19,'{"id":"evt_moved","object":"v2.core.event","type":"v1.topup.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_9","type":"thing","url":"/v1/things/obj_9"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(26,'{"id":"evt_hydrating","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(29,'{"id":"evt_behind","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(32,'{"id":"evt_ready","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_4","type":"thing","url":"/v1/things/obj_4"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(35,'{"id":"evt_conditional","object":"v2.core.event","type":"v1.charge.succeeded","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_conditional","type":"thing","url":"/v1/things/obj_conditional"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(38,'{"id":"evt_waiting","object":"v2.core.event","type":"v1.coupon.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_5","type":"thing","url":"/v1/things/obj_5"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(41,'{"id":"evt_parked_1","object":"v2.core.event","type":"v1.payout.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_10","type":"thing","url":"/v1/things/obj_10"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(44,'{"id":"evt_parked_2","object":"v2.core.event","type":"v1.payout.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_11","type":"thing","url":"/v1/things/obj_11"},"email":"buyer@example.com"}');
CREATE TABLE cursors (name TEXT PRIMARY KEY, at INTEGER NOT NULL);
INSERT INTO "cursors" VALUES('last webhook: main',1798121463388);
INSERT INTO "cursors" VALUES('last webhook: other',1798121462375);
CREATE TABLE deliveries (
    id INTEGER PRIMARY KEY,         -- also its place in the queue
    event INTEGER NOT NULL,
    target INTEGER NOT NULL,
    stage TEXT NOT NULL,            -- ready, hydrating, waiting, behind, delivered, dead or discarded
    key_hash INTEGER NOT NULL,
    queued_at INTEGER NOT NULL,
    due_at INTEGER,
    settled_at INTEGER,             -- when it was delivered or discarded
    attempts INTEGER NOT NULL DEFAULT 0,
    failing_ms INTEGER NOT NULL DEFAULT 0,
    replay INTEGER NOT NULL,
    rule TEXT NOT NULL,
    key TEXT NOT NULL,
    routing_key TEXT NOT NULL,
    plan TEXT,                      -- JSON; null sends the body as it is
    error TEXT,
    event_url TEXT,
    object_url TEXT,
    event_part TEXT,                -- JSON: what came of fetching event_url
    object_part TEXT
, nonce INTEGER NOT NULL DEFAULT 0, queue INTEGER, candidates TEXT, http_status INTEGER, timeline TEXT, first_queued_at INTEGER, earlier_attempts INTEGER NOT NULL DEFAULT 0, key_from_body INTEGER NOT NULL DEFAULT 0);
INSERT INTO "deliveries" VALUES(3,1,2,'delivered',-5798854076198732101,1798121454696,1798121454696,1798121454715,1,0,0,'customers','obj_1','',NULL,NULL,NULL,NULL,NULL,NULL,208701308681380742,NULL,NULL,NULL,NULL,NULL,0,0);
INSERT INTO "deliveries" VALUES(6,4,2,'dead',8012070863599651916,1798121455213,1798121455278,NULL,1,0,0,'invoices','obj_dead','','{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}','fetching the related object was denied: Stripe answered 403: No. Give the source a key that may read it, then retry.','/v2/core/events/evt_dead','/v1/things/obj_dead','{"status":"fetched","fetched_at":"2026-12-24T14:10:55.274Z","api_version":"2026-12-16.endive","object":{"id":"evt_dead","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_dead","type":"thing","url":"/v1/things/obj_dead"},"email":"buyer@example.com","data":{"stored":true}}}',NULL,7746601170184675357,NULL,NULL,NULL,'[{"kind":"dead","at":"2026-12-24T14:10:55.283Z","times":1,"cause":"fetching the related object was denied: Stripe answered 403: No. Give the source a key that may read it, then retry."}]',NULL,0,0);
INSERT INTO "deliveries" VALUES(10,8,9,'filtered',7668546155868226298,1798121456227,1798121456235,1798121456242,0,0,0,'charges','buyer@example.com','','{"hydrate":["related_object"],"forward":false,"keep":["hydration.related_object.object.found"],"redact":[]}',NULL,NULL,'/v1/things/obj_6',NULL,'{"status":"fetched","fetched_at":"2026-12-24T14:10:56.233Z","api_version":"2026-12-16.endive","object":{"found":false}}',5945295454647685119,NULL,'[{"rule":"charges","condition":"object.found","plan":{"hydrate":["related_object"],"forward":false,"keep":["hydration.related_object.object.found"],"redact":[]}}]',NULL,NULL,NULL,0,1);
INSERT INTO "deliveries" VALUES(13,11,2,'delivered',0,1798121456732,1798121456732,1798121456737,1,0,0,'customers','','',NULL,NULL,NULL,NULL,NULL,NULL,5411279023245780201,NULL,NULL,NULL,'[{"kind":"erased","at":"2026-12-24T14:10:57.260Z","times":1,"by":"oncall"}]',NULL,0,0);
INSERT INTO "deliveries" VALUES(17,15,16,'discarded',6620795941625996095,1798121457270,1798121457270,1798121457794,0,0,0,'plans','obj_8','',NULL,NULL,NULL,NULL,NULL,NULL,5401418726609150392,NULL,NULL,NULL,'[{"kind":"discarded","at":"2026-12-24T14:10:57.794Z","times":1,"by":"oncall"}]',NULL,0,0);
INSERT INTO "deliveries" VALUES(21,19,16,'superseded',6218244646442433990,1798121457802,1798121457802,1798121460335,0,0,0,'topups','obj_9','',NULL,NULL,NULL,NULL,NULL,NULL,7106441216062089256,NULL,NULL,NULL,'[{"kind":"superseded","at":"2026-12-24T14:11:00.335Z","times":1,"by":"oncall"}]',NULL,0,0);
INSERT INTO "deliveries" VALUES(25,19,2,'delivered',6218244646442433990,1798121460336,1798121460336,1798121460347,1,0,1,'topups','obj_9','',NULL,NULL,NULL,NULL,NULL,NULL,2218984459873666608,NULL,NULL,NULL,'[{"kind":"replayed","at":"2026-12-24T14:11:00.336Z","times":1,"by":"oncall"}]',NULL,0,0);
INSERT INTO "deliveries" VALUES(28,26,2,'hydrating',-7096237805573553575,1798121460344,1798121460344,NULL,0,0,0,'invoices','obj_3','','{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}',NULL,'/v2/core/events/evt_hydrating','/v1/things/obj_3','{"status":"fetched","fetched_at":"2026-12-24T14:11:00.349Z","api_version":"2026-12-16.endive","object":{"id":"evt_hydrating","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com","data":{"stored":true}}}',NULL,5394242965899042553,NULL,NULL,NULL,'[{"kind":"fetch_failed","at":"2026-12-24T14:11:00.403Z","times":5,"last_at":"2026-12-24T14:11:04.391Z","part":"related_object","cause":"Stripe answered 503: No."}]',NULL,0,0);
INSERT INTO "deliveries" VALUES(31,29,2,'behind',-7096237805573553575,1798121460850,1798121460850,NULL,0,0,0,'customers','obj_3','',NULL,NULL,NULL,NULL,NULL,NULL,3544104337742126634,NULL,NULL,NULL,NULL,NULL,0,0);
INSERT INTO "deliveries" VALUES(34,32,16,'ready',-1692284985723369906,1798121461362,1798121461362,NULL,0,0,0,'plans','obj_4','',NULL,NULL,NULL,NULL,NULL,NULL,2023400634766668799,0,NULL,NULL,NULL,NULL,0,0);
INSERT INTO "deliveries" VALUES(37,35,9,'hydrating',7668546155868226298,1798121461867,1798121461867,NULL,0,0,0,'charges','buyer@example.com','','{"hydrate":["related_object"],"forward":false,"keep":["hydration.related_object.object.found"],"redact":[]}',NULL,NULL,'/v1/things/obj_conditional',NULL,NULL,2984892733900084326,NULL,'[{"rule":"charges","condition":"object.found","plan":{"hydrate":["related_object"],"forward":false,"keep":["hydration.related_object.object.found"],"redact":[]}}]',NULL,'[{"kind":"fetch_failed","at":"2026-12-24T14:11:01.896Z","times":5,"last_at":"2026-12-24T14:11:07.235Z","part":"related_object","cause":"Stripe answered 503: No."}]',NULL,0,1);
INSERT INTO "deliveries" VALUES(40,38,39,'waiting',-706276220590145289,1798121462372,1798121471151,NULL,6,0,0,'coupons','obj_5','',NULL,'the handler answered 500 Internal Server Error to `v1.coupon.created`',NULL,NULL,NULL,NULL,6547385279504829707,1,NULL,NULL,'[{"kind":"failed","at":"2026-12-24T14:11:02.377Z","times":6,"last_at":"2026-12-24T14:11:07.381Z","cause":"the handler answered 500 Internal Server Error to `v1.coupon.created`"}]',NULL,0,0);
INSERT INTO "deliveries" VALUES(43,41,42,'parked',8346528114555249913,1798121462880,1829657465825,NULL,4,0,0,'payouts','obj_10','',NULL,'the handler answered 500 Internal Server Error to `v1.payout.paid`',NULL,NULL,NULL,NULL,996220346803011269,9038642507690332631,NULL,NULL,'[{"kind":"failed","at":"2026-12-24T14:11:02.885Z","times":4,"last_at":"2026-12-24T14:11:05.825Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`"}]',NULL,0,0);
INSERT INTO "deliveries" VALUES(46,44,42,'parked',-3633027864661448541,1798121463386,1829657468433,NULL,5,0,0,'payouts','obj_11','',NULL,'the handler answered 500 Internal Server Error to `v1.payout.paid`',NULL,NULL,NULL,NULL,7307504318443081630,9038642507690332631,NULL,NULL,'[{"kind":"failed","at":"2026-12-24T14:11:03.391Z","times":5,"last_at":"2026-12-24T14:11:08.433Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`"}]',NULL,0,0);
CREATE TABLE events (
    seq INTEGER PRIMARY KEY,
    source TEXT NOT NULL,
    id TEXT NOT NULL,
    type TEXT NOT NULL,
    livemode INTEGER NOT NULL,
    context TEXT,
    object_id TEXT,
    created INTEGER,
    received_at INTEGER NOT NULL,
    origin TEXT NOT NULL,           -- webhook, backfill or reconcile
    state TEXT NOT NULL             -- routed, unrouted, or expired: kept only to know its repeats
);
INSERT INTO "events" VALUES(1,'main','evt_delivered','v1.customer.updated',0,NULL,'obj_1',1798070400000,1798121454696,'webhook','routed');
INSERT INTO "events" VALUES(4,'main','evt_dead','v1.invoice.paid',0,NULL,'obj_dead',1798070400000,1798121455213,'webhook','routed');
INSERT INTO "events" VALUES(7,'main','evt_unrouted','v1.price.created',0,NULL,'obj_2',1798070400000,1798121455721,'webhook','unrouted');
INSERT INTO "events" VALUES(8,'main','evt_filtered','v1.charge.succeeded',0,NULL,'obj_6',1798070400000,1798121456227,'webhook','routed');
INSERT INTO "events" VALUES(11,'main','evt_erased','v1.customer.updated',0,NULL,NULL,1798070400000,1798121456732,'webhook','erased');
INSERT INTO "events" VALUES(15,'main','evt_discarded','v1.plan.created',0,NULL,'obj_8',1798070400000,1798121457270,'webhook','routed');
INSERT INTO "events" VALUES(19,'main','evt_moved','v1.topup.created',0,NULL,'obj_9',1798070400000,1798121457802,'webhook','routed');
INSERT INTO "events" VALUES(26,'main','evt_hydrating','v1.invoice.paid',0,NULL,'obj_3',1798070400000,1798121460344,'webhook','routed');
INSERT INTO "events" VALUES(29,'main','evt_behind','v1.customer.updated',0,NULL,'obj_3',1798070400000,1798121460850,'webhook','routed');
INSERT INTO "events" VALUES(32,'main','evt_ready','v1.plan.created',0,NULL,'obj_4',1798070400000,1798121461362,'webhook','routed');
INSERT INTO "events" VALUES(35,'main','evt_conditional','v1.charge.succeeded',0,NULL,'obj_conditional',1798070400000,1798121461867,'webhook','routed');
INSERT INTO "events" VALUES(38,'other','evt_waiting','v1.coupon.created',0,NULL,'obj_5',1798070400000,1798121462372,'webhook','routed');
INSERT INTO "events" VALUES(41,'main','evt_parked_1','v1.payout.paid',0,NULL,'obj_10',1798070400000,1798121462880,'webhook','routed');
INSERT INTO "events" VALUES(44,'main','evt_parked_2','v1.payout.paid',0,NULL,'obj_11',1798070400000,1798121463386,'webhook','routed');
CREATE TABLE needs (
    delivery INTEGER NOT NULL,
    part INTEGER NOT NULL,          -- 0 the event, 1 the related object
    event INTEGER NOT NULL,
    source TEXT NOT NULL,
    livemode INTEGER NOT NULL,
    line INTEGER NOT NULL,          -- 0 events, 1 objects, 2 objects of backfilled events, 3 retries
    context TEXT NOT NULL,
    url TEXT NOT NULL,
    due_at INTEGER NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    failing_ms INTEGER NOT NULL DEFAULT 0,
    error TEXT, nonce INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (delivery, part)
) WITHOUT ROWID;
INSERT INTO "needs" VALUES(28,1,26,'main',0,3,'','/v1/things/obj_3',1798121467573,5,5952,'Stripe answered 503: No.',5394242965899042553);
INSERT INTO "needs" VALUES(37,1,35,'main',0,3,'','/v1/things/obj_conditional',1798121469988,5,5085,'Stripe answered 503: No.',2984892733900084326);
CREATE TABLE seen (
    hash INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    PRIMARY KEY (hash, seq)
) WITHOUT ROWID;
CREATE TABLE targets (
    id INTEGER PRIMARY KEY,
    sink TEXT NOT NULL,
    name TEXT NOT NULL, from_body INTEGER NOT NULL DEFAULT 0,
    UNIQUE (sink, name)
);
INSERT INTO "targets" VALUES(2,'out','',0);
INSERT INTO "targets" VALUES(9,'shaped','',0);
INSERT INTO "targets" VALUES(16,'late','',0);
INSERT INTO "targets" VALUES(39,'held','',0);
INSERT INTO "targets" VALUES(42,'parked','',0);
CREATE INDEX deliveries_by_event ON deliveries (event);
CREATE INDEX deliveries_dead ON deliveries (event, target) WHERE stage = 'dead';
CREATE INDEX needs_in_line ON needs (source, livemode, line, context, due_at, delivery);
CREATE INDEX needs_by_url ON needs (substr(url, 1, 120), context);
CREATE INDEX deliveries_deciding ON deliveries (rule) WHERE stage = 'deciding';
CREATE INDEX deliveries_queued ON deliveries (target, queue, due_at) WHERE queue IS NOT NULL;
CREATE INDEX deliveries_pending ON deliveries (target, key_hash)
    WHERE settled_at IS NULL AND stage <> 'dead';
CREATE INDEX events_by_object ON events (seq / 256, object_id) WHERE state <> 'expired';
COMMIT;
