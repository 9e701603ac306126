-- A store of format 1, as thinbridge 0.1.0 wrote it. Each event is named for its state. Never edit it.
PRAGMA auto_vacuum = 2;
PRAGMA application_id = 1952999790;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE bodies (seq INTEGER PRIMARY KEY, body TEXT NOT NULL);
INSERT INTO "bodies" VALUES(1,'{"id":"evt_delivered","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_1","type":"thing","url":"/v1/things/obj_1"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(4,'{"id":"evt_dead","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_dead","type":"thing","url":"/v1/things/obj_dead"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(6,'{"id":"evt_unrouted","object":"v2.core.event","type":"v1.price.created","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_2","type":"thing","url":"/v1/things/obj_2"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(7,'{"id":"evt_hydrating","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(9,'{"id":"evt_behind","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(11,'{"id":"evt_ready","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_4","type":"thing","url":"/v1/things/obj_4"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(14,'{"id":"evt_waiting","object":"v2.core.event","type":"v1.coupon.created","created":"2026-12-20T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_5","type":"thing","url":"/v1/things/obj_5"},"email":"buyer@example.com"}');
CREATE TABLE cursors (name TEXT PRIMARY KEY, at INTEGER NOT NULL);
CREATE TABLE deliveries (
    id INTEGER PRIMARY KEY,         -- also its place in the queue
    event INTEGER NOT NULL,
    target INTEGER NOT NULL,
    state TEXT NOT NULL,            -- ready, hydrating, waiting, behind, delivered, dead or discarded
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
);
INSERT INTO "deliveries" VALUES(3,1,2,'delivered',-5798854076198732101,1797736883033,NULL,1797736883037,1,0,0,'plain','obj_1','',NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "deliveries" VALUES(5,4,2,'dead',8012070863599651916,1797736883436,NULL,NULL,1,0,0,'hydrated','obj_dead','','{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}','fetching the related object was denied: Stripe answered 403: No. Give the source a key that may read it, then retry.','/v2/core/events/evt_dead','/v1/things/obj_dead','{"status":"fetched","fetched_at":"2026-12-20T03:21:23.491Z","api_version":"2026-12-16.endive","object":{"id": "evt_dead", "object": "v2.core.event", "type": "v1.invoice.paid", "created": "2026-12-20T00:00:00.000Z", "livemode": false, "related_object": {"id": "obj_dead", "type": "thing", "url": "/v1/things/obj_dead"}, "email": "buyer@example.com", "data": {"stored": true}}}',NULL);
INSERT INTO "deliveries" VALUES(8,7,2,'hydrating',-7096237805573553575,1797736884243,NULL,NULL,0,0,0,'hydrated','obj_3','','{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}',NULL,'/v2/core/events/evt_hydrating','/v1/things/obj_3','{"status":"fetched","fetched_at":"2026-12-20T03:21:24.298Z","api_version":"2026-12-16.endive","object":{"id": "evt_hydrating", "object": "v2.core.event", "type": "v1.invoice.paid", "created": "2026-12-20T00:00:00.000Z", "livemode": false, "related_object": {"id": "obj_3", "type": "thing", "url": "/v1/things/obj_3"}, "email": "buyer@example.com", "data": {"stored": true}}}',NULL);
INSERT INTO "deliveries" VALUES(10,9,2,'behind',-7096237805573553575,1797736884647,NULL,NULL,0,0,0,'plain','obj_3','',NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "deliveries" VALUES(13,11,12,'ready',-1692284985723369906,1797736885049,NULL,NULL,0,0,0,'late','obj_4','',NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "deliveries" VALUES(16,14,15,'waiting',-706276220590145289,1797736885452,1797736893199,NULL,4,0,0,'held','obj_5','',NULL,'its source is no longer in the config',NULL,NULL,NULL,NULL);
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
INSERT INTO "events" VALUES(1,'main','evt_delivered','v1.customer.updated',0,NULL,'obj_1',1797724800000,1797736883033,'webhook','routed');
INSERT INTO "events" VALUES(4,'main','evt_dead','v1.invoice.paid',0,NULL,'obj_dead',1797724800000,1797736883436,'webhook','routed');
INSERT INTO "events" VALUES(6,'main','evt_unrouted','v1.price.created',0,NULL,'obj_2',1797724800000,1797736883840,'webhook','unrouted');
INSERT INTO "events" VALUES(7,'main','evt_hydrating','v1.invoice.paid',0,NULL,'obj_3',1797724800000,1797736884243,'webhook','routed');
INSERT INTO "events" VALUES(9,'main','evt_behind','v1.customer.updated',0,NULL,'obj_3',1797724800000,1797736884647,'webhook','routed');
INSERT INTO "events" VALUES(11,'main','evt_ready','v1.plan.created',0,NULL,'obj_4',1797724800000,1797736885049,'webhook','routed');
INSERT INTO "events" VALUES(14,'other','evt_waiting','v1.coupon.created',0,NULL,'obj_5',1797724800000,1797736885452,'webhook','routed');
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
    error TEXT,
    PRIMARY KEY (delivery, part)
) WITHOUT ROWID;
INSERT INTO "needs" VALUES(8,1,7,'main',0,3,'','/v1/things/obj_3',1797736895244,6,10536,'Stripe answered 503: No.');
CREATE TABLE seen (
    id_hash INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    PRIMARY KEY (id_hash, seq)
) WITHOUT ROWID;
CREATE TABLE targets (
    id INTEGER PRIMARY KEY,
    sink TEXT NOT NULL,
    name TEXT NOT NULL,
    UNIQUE (sink, name)
);
INSERT INTO "targets" VALUES(2,'out','');
INSERT INTO "targets" VALUES(12,'late','');
INSERT INTO "targets" VALUES(15,'held','');
CREATE INDEX deliveries_by_event ON deliveries (event);
CREATE INDEX deliveries_ready ON deliveries (target) WHERE state = 'ready';
CREATE INDEX deliveries_due ON deliveries (target, due_at) WHERE state = 'waiting';
CREATE INDEX deliveries_held ON deliveries (target, key_hash)
    WHERE state = 'hydrating' OR state = 'waiting' OR state = 'behind';
CREATE INDEX deliveries_dead ON deliveries (event, target) WHERE state = 'dead';
CREATE INDEX needs_in_line ON needs (source, livemode, line, context, due_at, delivery);
CREATE INDEX needs_by_url ON needs (substr(url, 1, 120), context);
COMMIT;
