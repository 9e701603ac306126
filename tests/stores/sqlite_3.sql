-- A store of format 3, as thinbridge wrote it up to a kill. Each event is named for its state. Never edit it.
PRAGMA auto_vacuum = 2;
PRAGMA application_id = 1952999790;
PRAGMA user_version = 3;
BEGIN TRANSACTION;
CREATE TABLE activity (
    at INTEGER PRIMARY KEY,
    accepted INTEGER NOT NULL,
    delivered INTEGER NOT NULL,
    failed INTEGER NOT NULL,
    stripe_requests INTEGER NOT NULL
);
INSERT INTO "activity" VALUES(1798239600000,20,8,22,9);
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
INSERT INTO "audit" VALUES(15,1798239634084,'oncall','127.0.0.1','erase','{"mentioning":"obj_7"}',7834279560097969791,1,0);
INSERT INTO "audit" VALUES(19,1798239634822,'oncall','127.0.0.1','discard','{"ids":["evt_discarded"]}',6205651301663213302,1,1);
INSERT INTO "audit" VALUES(22,1798239636454,NULL,NULL,'reload','{"result":"loaded","trigger":"file","replica":"thinbridge-45409ab97c26ddab"}',7423057106677449270,0,0);
INSERT INTO "audit" VALUES(24,1798239639491,'oncall','127.0.0.1','replay','{"ids":["evt_moved"],"sink":"late","move":true,"to":"out"}',2250147681474791666,1,1);
INSERT INTO "audit" VALUES(36,1798239641412,'oncall','127.0.0.1','pause','{"sink":"paused","reason":"maintenance"}',-7051757969116820749,0,0);
INSERT INTO "audit" VALUES(71,1798239655570,'oncall','127.0.0.1','sync','{"kind":"subscription","rule":"load","job":"job_9muO5nhVTC9op1Azrw9e1Kx6"}',1981844608764636177,1,1);
INSERT INTO "audit" VALUES(78,1798239658143,'oncall','127.0.0.1','replay','{"sink":"paced","all":true,"as_sent":true,"rate":"30/m","job":"job_82uMoqsPDY7ER9PGGJWjghQY"}',6574977505090086494,1,1);
CREATE TABLE bodies (seq INTEGER PRIMARY KEY, body TEXT NOT NULL);
INSERT INTO "bodies" VALUES(1,'{"id":"evt_delivered","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_1","type":"thing","url":"/v1/things/obj_1"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(3,'{"id":"evt_dead","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_dead","type":"thing","url":"/v1/things/obj_dead"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(8,'{"id":"evt_unrouted","object":"v2.core.event","type":"v1.price.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_2","type":"thing","url":"/v1/things/obj_2"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(9,'{"id":"evt_filtered","object":"v2.core.event","type":"v1.charge.succeeded","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_6","type":"thing","url":"/v1/things/obj_6"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(12,'');
INSERT INTO "bodies" VALUES(16,'{"id":"evt_discarded","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_8","type":"thing","url":"/v1/things/obj_8"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(20,'{"id":"evt_moved","object":"v2.core.event","type":"v1.topup.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_9","type":"thing","url":"/v1/things/obj_9"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(27,'{"id":"evt_paced_1","object":"v2.core.event","type":"v1.file.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_12","type":"thing","url":"/v1/things/obj_12"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(30,'{"id":"evt_paced_2","object":"v2.core.event","type":"v1.file.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_12","type":"thing","url":"/v1/things/obj_12"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(33,'{"id":"evt_paced_3","object":"v2.core.event","type":"v1.file.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_12","type":"thing","url":"/v1/things/obj_12"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(37,'{"id":"evt_paused","object":"v2.core.event","type":"v1.refund.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_13","type":"thing","url":"/v1/things/obj_13"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(39,'{"id":"evt_ready","object":"v2.core.event","type":"v1.plan.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_4","type":"thing","url":"/v1/things/obj_4"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(41,'{"id":"evt_waiting","object":"v2.core.event","type":"v1.coupon.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_5","type":"thing","url":"/v1/things/obj_5"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(43,'{"id":"evt_parked_1","object":"v2.core.event","type":"v1.payout.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_10","type":"thing","url":"/v1/things/obj_10"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(45,'{"id":"evt_parked_2","object":"v2.core.event","type":"v1.payout.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_11","type":"thing","url":"/v1/things/obj_11"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(55,'{"id":"evt_hydrating","object":"v2.core.event","type":"v1.invoice.paid","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(59,'{"id":"evt_behind","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_3","type":"thing","url":"/v1/things/obj_3"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(61,'{"id":"evt_conditional","object":"v2.core.event","type":"v1.charge.succeeded","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_conditional","type":"thing","url":"/v1/things/obj_conditional"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(64,'{"id":"evt_late_key","object":"v2.core.event","type":"v1.quote.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_late","type":"thing","url":"/v1/things/obj_late"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(68,'{"id":"evt_addressing","object":"v2.core.event","type":"v1.quote.created","created":"2026-12-24T00:00:00.000Z","livemode":false,"related_object":{"id":"obj_14","type":"thing","url":"/v1/things/obj_14"},"email":"buyer@example.com"}');
INSERT INTO "bodies" VALUES(73,'{"id":"evt_sync_1f73743f83bd6b297af0ef9837d8dbe0","object":"v2.core.event","type":"thinbridge.object.synced","created":"2026-12-25T23:00:55.578Z","livemode":false,"context":null,"related_object":{"id":"sub_new","type":"subscription","url":"/v1/subscriptions/sub_new"},"sync":{"job":"job_9muO5nhVTC9op1Azrw9e1Kx6","rule":"load"}}');
CREATE TABLE cursors (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
INSERT INTO "cursors" VALUES('last webhook: main',1798239654907);
INSERT INTO "cursors" VALUES('version',1798239655629000);
INSERT INTO "cursors" VALUES('clock',1798239659412);
INSERT INTO "cursors" VALUES('numbered through',80);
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
, why_unrouted TEXT);
INSERT INTO "events" VALUES(1,'main','evt_delivered','v1.customer.updated',0,NULL,'obj_1',1798070400000,1798239630986,'webhook','routed',NULL);
INSERT INTO "events" VALUES(3,'main','evt_dead','v1.invoice.paid',0,NULL,'obj_dead',1798070400000,1798239631600,'webhook','routed',NULL);
INSERT INTO "events" VALUES(8,'main','evt_unrouted','v1.price.created',0,NULL,'obj_2',1798070400000,1798239632205,'webhook','unrouted','no rule has a pattern for its type');
INSERT INTO "events" VALUES(9,'main','evt_filtered','v1.charge.succeeded',0,NULL,'obj_6',1798070400000,1798239632815,'webhook','routed',NULL);
INSERT INTO "events" VALUES(12,'main','evt_erased','v1.customer.updated',0,NULL,NULL,1798070400000,1798239633420,'webhook','erased',NULL);
INSERT INTO "events" VALUES(16,'main','evt_discarded','v1.plan.created',0,NULL,'obj_8',1798070400000,1798239634134,'webhook','routed',NULL);
INSERT INTO "events" VALUES(20,'main','evt_moved','v1.topup.created',0,NULL,'obj_9',1798070400000,1798239634834,'webhook','routed',NULL);
INSERT INTO "events" VALUES(27,'main','evt_paced_1','v1.file.created',0,NULL,'obj_12',1798070400000,1798239639509,'webhook','routed',NULL);
INSERT INTO "events" VALUES(30,'main','evt_paced_2','v1.file.created',0,NULL,'obj_12',1798070400000,1798239640116,'webhook','routed',NULL);
INSERT INTO "events" VALUES(33,'main','evt_paced_3','v1.file.created',0,NULL,'obj_12',1798070400000,1798239640730,'webhook','routed',NULL);
INSERT INTO "events" VALUES(37,'main','evt_paused','v1.refund.created',0,NULL,'obj_13',1798070400000,1798239641422,'webhook','routed',NULL);
INSERT INTO "events" VALUES(39,'main','evt_ready','v1.plan.created',0,NULL,'obj_4',1798070400000,1798239642029,'webhook','routed',NULL);
INSERT INTO "events" VALUES(41,'main','evt_waiting','v1.coupon.created',0,NULL,'obj_5',1798070400000,1798239642638,'webhook','routed',NULL);
INSERT INTO "events" VALUES(43,'main','evt_parked_1','v1.payout.paid',0,NULL,'obj_10',1798070400000,1798239643249,'webhook','routed',NULL);
INSERT INTO "events" VALUES(45,'main','evt_parked_2','v1.payout.paid',0,NULL,'obj_11',1798070400000,1798239643862,'webhook','routed',NULL);
INSERT INTO "events" VALUES(55,'main','evt_hydrating','v1.invoice.paid',0,NULL,'obj_3',1798070400000,1798239652470,'webhook','routed',NULL);
INSERT INTO "events" VALUES(59,'main','evt_behind','v1.customer.updated',0,NULL,'obj_3',1798070400000,1798239653075,'webhook','routed',NULL);
INSERT INTO "events" VALUES(61,'main','evt_conditional','v1.charge.succeeded',0,NULL,'obj_conditional',1798070400000,1798239653689,'webhook','routed',NULL);
INSERT INTO "events" VALUES(64,'main','evt_late_key','v1.quote.created',0,NULL,'obj_late',1798070400000,1798239654298,'webhook','routed',NULL);
INSERT INTO "events" VALUES(68,'main','evt_addressing','v1.quote.created',0,NULL,'obj_14',1798070400000,1798239654903,'webhook','routed',NULL);
INSERT INTO "events" VALUES(73,'main','evt_sync_1f73743f83bd6b297af0ef9837d8dbe0','thinbridge.object.synced',0,NULL,'sub_new',1798239655578,1798239655580,'sync','routed',NULL);
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    type TEXT NOT NULL,
    request TEXT NOT NULL,          -- JSON: what is to be done
    actor TEXT NOT NULL,            -- JSON: who started it, and its entry in the audit log
    state TEXT NOT NULL CHECK (state IN ('running', 'done', 'failed', 'cancelled')),
    started_at INTEGER NOT NULL,
    ended_at INTEGER,
    position TEXT,                  -- JSON: where to go on, while it runs
    progress TEXT NOT NULL,         -- JSON: what is shown of that
    events INTEGER NOT NULL DEFAULT 0,
    deliveries INTEGER NOT NULL DEFAULT 0,
    undecided INTEGER NOT NULL DEFAULT 0,
    still_dead INTEGER NOT NULL DEFAULT 0,
    left_out INTEGER NOT NULL DEFAULT 0
) WITHOUT ROWID;
INSERT INTO "jobs" VALUES('job_82uMoqsPDY7ER9PGGJWjghQY','replay','{"shown":{"sink":"paced","all":true,"as_sent":true,"rate":"30/m"},"filter":{"ids":[],"deliveries":{"states":["delivered"],"sink":"paced","target":null,"rule":null,"through":77,"as_of":null},"source":null,"event_type":null,"object":null,"mentioning":null,"since":null,"until":null},"through":77,"reach":null,"rate":"30/m","limit":null}','{"name":"oncall","entry":[78,6574977505090086494]}','running',1798239658145,NULL,'27','{"calls":0,"listed":false,"waiting_for":null,"errors":[]}',1,1,0,0,0);
INSERT INTO "jobs" VALUES('job_9muO5nhVTC9op1Azrw9e1Kx6','sync','{"kind":"subscription","rule":"load","source":"main","since":null,"since_as_given":null,"livemode":false}','{"name":"oncall","entry":[71,1981844608764636177]}','running',1798239655572,NULL,'{"last_account":"","ranges":[{"account":"","list":0,"from":null,"to":1798239650,"cursors":["sub_new"],"restarts":0,"shrinks":0}]}','{"calls":1,"listed":false,"waiting_for":null,"errors":[]}',1,1,0,0,0);
CREATE TABLE needs (
    event INTEGER NOT NULL,
    nonce INTEGER NOT NULL,         -- the delivery's
    part INTEGER NOT NULL,          -- 0 the event, 1 the related object
    place INTEGER NOT NULL,         -- an id from when the need arose
    source TEXT NOT NULL,
    livemode INTEGER NOT NULL,
    queue INTEGER NOT NULL,         -- 0 live, 1 background, 2 and 3 their retries, 4 hurried
    context TEXT NOT NULL,
    url TEXT NOT NULL,
    due_at INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    failing_ms INTEGER NOT NULL DEFAULT 0,
    error TEXT,
    first_failed INTEGER,           -- the version of its first request that failed
    -- The URL up to its query. It names the object, however that is expanded.
    path TEXT AS (substr(url, 1, instr(replace(url, '#', '?') || '?', '?') - 1)),
    -- The length of its `/v1/NAME` or `/v2/NAME`, and then of its `/v1/NAME` or `/v2/NAME/NAME`.
    name_end INTEGER AS (3 + instr(substr(path, 5) || '/', '/')),
    endpoint_end INTEGER AS (name_end
        + CASE WHEN url LIKE '/v2/%' THEN instr(substr(path, name_end + 2) || '/', '/') ELSE 0 END),
    -- `ENDPOINT?CONTEXT`. Each queue has a subqueue for each of these.
    subqueue TEXT AS (substr(path, 1, min(endpoint_end, 100)) || '?' || context) STORED,
    PRIMARY KEY (event, nonce, part)
) WITHOUT ROWID;
INSERT INTO "needs" VALUES(55,159869625473941888,1,55,'main',0,0,'','/v1/things/obj_3',0,0,0,NULL,NULL);
INSERT INTO "needs" VALUES(61,8888867761612561993,1,61,'main',0,0,'','/v1/things/obj_conditional',0,0,0,NULL,NULL);
INSERT INTO "needs" VALUES(64,4480723514696695201,1,64,'main',0,0,'','/v1/things/obj_late',0,0,0,NULL,NULL);
CREATE TABLE notices (
    replica TEXT NOT NULL,
    json TEXT NOT NULL,
    posted_at INTEGER NOT NULL
);
INSERT INTO "notices" VALUES('thinbridge-45409ab97c26ddab','{"subject":{"Target":{"sink":"held","name":""}},"trouble":{"subject":"sink held","blocked":false,"since":"2026-12-25T23:00:42.646Z","cause":"the handler answered 500 Internal Server Error to `v1.coupon.created`","advice":"Look in the handler''s log."}}',1798239657593);
INSERT INTO "notices" VALUES('thinbridge-45409ab97c26ddab','{"subject":{"Target":{"sink":"late","name":""}},"trouble":{"subject":"sink late","blocked":false,"since":"2026-12-25T23:00:27.297Z","cause":"cannot reach the handler: Connection refused (os error 111)","advice":"Check that it is up, and the sink''s `url`."}}',1798239657593);
INSERT INTO "notices" VALUES('thinbridge-45409ab97c26ddab','{"subject":{"Target":{"sink":"parked","name":""}},"trouble":{"subject":"sink parked","blocked":false,"since":"2026-12-25T23:00:43.266Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`","advice":"Look in the handler''s log."}}',1798239657593);
CREATE TABLE outages (
    source TEXT NOT NULL,
    livemode INTEGER NOT NULL,
    subqueue TEXT NOT NULL,
    id INTEGER NOT NULL,
    first_failed INTEGER NOT NULL,  -- this and the next are versions of requests
    last_failed INTEGER NOT NULL,
    PRIMARY KEY (source, livemode, subqueue)
) WITHOUT ROWID;
CREATE TABLE part_uses (
    event INTEGER NOT NULL,
    part INTEGER NOT NULL,
    PRIMARY KEY (event, part)
) WITHOUT ROWID;
INSERT INTO "part_uses" VALUES(27,2652616832665718888);
INSERT INTO "part_uses" VALUES(30,4172105588506113792);
INSERT INTO "part_uses" VALUES(68,4407105734468019209);
INSERT INTO "part_uses" VALUES(73,7282610537911326417);
INSERT INTO "part_uses" VALUES(3,7381776792835584942);
INSERT INTO "part_uses" VALUES(9,7464261722407809260);
INSERT INTO "part_uses" VALUES(55,8647111407967313695);
INSERT INTO "part_uses" VALUES(3,8926356835837126375);
INSERT INTO "part_uses" VALUES(33,8935477078376198369);
CREATE TABLE parts (
    id INTEGER PRIMARY KEY,         -- random
    -- These four are set for a read of a related object. See deliveries/reads.rs.
    object INTEGER,                 -- a hash of the object's account and path
    version INTEGER,
    ended INTEGER,                  -- the highest version that had been given out when it was stored
    is_gone INTEGER,                -- whether Stripe no longer had the object
    json TEXT NOT NULL              -- the object or the error, with the time and the API version
);
INSERT INTO "parts" VALUES(2652616832665718888,-8586891828678580090,1798239639511000,1798239639511000,0,'{"status":"fetched","fetched_at":"2026-12-25T23:00:39.513Z","version":1798239639511000,"api_version":"2026-12-16.endive","object":{"found": true, "owner": "cus_owner"}}');
INSERT INTO "parts" VALUES(4172105588506113792,-8586891828678580090,1798239640122000,1798239640122000,0,'{"status":"fetched","fetched_at":"2026-12-25T23:00:40.122Z","version":1798239640122000,"api_version":"2026-12-16.endive","object":{"found": true, "owner": "cus_owner"}}');
INSERT INTO "parts" VALUES(4407105734468019209,-2093239477937241257,1798239654908000,1798239654908000,0,'{"status":"fetched","fetched_at":"2026-12-25T23:00:54.908Z","version":1798239654908000,"api_version":"2026-12-16.endive","object":{"found": true, "owner": "cus_owner"}}');
INSERT INTO "parts" VALUES(7282610537911326417,-1619432146852953715,1798239655578000,1798239655578000,0,'{"status":"fetched","fetched_at":"2026-12-25T23:00:55.578Z","version":1798239655578000,"api_version":"2026-12-16.endive","object":{"id": "sub_new", "object": "subscription", "created": 1798239650, "livemode": false, "status": "active"}}');
INSERT INTO "parts" VALUES(7381776792835584942,NULL,NULL,1798239631613000,NULL,'{"status":"denied","fetched_at":"2026-12-25T23:00:31.615Z","error":{"message":"Stripe answered 403: The key may not read things.","http_status":403,"code":null}}');
INSERT INTO "parts" VALUES(7464261722407809260,-2853258475122880696,1798239632819000,1798239632819000,0,'{"status":"fetched","fetched_at":"2026-12-25T23:00:32.820Z","version":1798239632819000,"api_version":"2026-12-16.endive","object":{"found": false, "owner": "cus_owner"}}');
INSERT INTO "parts" VALUES(8647111407967313695,NULL,NULL,1798239652531000,NULL,'{"status":"fetched","fetched_at":"2026-12-25T23:00:52.531Z","api_version":"2026-12-16.endive","object":{"id": "evt_hydrating", "object": "v2.core.event", "type": "v1.invoice.paid", "created": "2026-12-24T00:00:00.000Z", "livemode": false, "related_object": {"id": "obj_3", "type": "thing", "url": "/v1/things/obj_3"}, "email": "buyer@example.com", "data": {"stored": true}}}');
INSERT INTO "parts" VALUES(8926356835837126375,NULL,NULL,1798239631665000,NULL,'{"status":"fetched","fetched_at":"2026-12-25T23:00:31.666Z","api_version":"2026-12-16.endive","object":{"id": "evt_dead", "object": "v2.core.event", "type": "v1.invoice.paid", "created": "2026-12-24T00:00:00.000Z", "livemode": false, "related_object": {"id": "obj_dead", "type": "thing", "url": "/v1/things/obj_dead"}, "email": "buyer@example.com", "data": {"stored": true}}}');
INSERT INTO "parts" VALUES(8935477078376198369,-8586891828678580090,1798239640733000,1798239640733000,0,'{"status":"fetched","fetched_at":"2026-12-25T23:00:40.733Z","version":1798239640733000,"api_version":"2026-12-16.endive","object":{"found": true, "owner": "cus_owner"}}');
CREATE TABLE pauses (
    sink TEXT NOT NULL,
    name TEXT NOT NULL,             -- a target's, or empty for all
    reason TEXT,
    paused_by TEXT NOT NULL,
    since INTEGER NOT NULL,
    until INTEGER,
    due_at INTEGER NOT NULL,        -- the same by the store's clock, which decides
    PRIMARY KEY (sink, name)
) WITHOUT ROWID;
INSERT INTO "pauses" VALUES('paused','','maintenance','oncall',1798239641414,NULL,9223372036854775807);
CREATE TABLE queue (
    event INTEGER NOT NULL,
    number INTEGER NOT NULL,        -- orders the deliveries of one event
    nonce INTEGER NOT NULL,         -- random: ids are used again after a failover or a restore
    target INTEGER NOT NULL,
    key_hash INTEGER,
    lobby INTEGER,                  -- set in place of that, until its object gives it an address
    aside INTEGER,                  -- the lobby that it would step aside into
    job INTEGER,                    -- a hash of the id of the job that made it

    state TEXT NOT NULL,
    place INTEGER,                  -- an id, which orders its line; a dead letter has none
    shard INTEGER NOT NULL DEFAULT 0,   -- while it is parked, the shard's hash
    rank INTEGER NOT NULL DEFAULT 0,    -- 1 in the background, 2 if it is parked and has failed
    turn INTEGER NOT NULL,          -- orders its queue: when it is due if it is 'waiting', or else an id
    is_background INTEGER NOT NULL DEFAULT 0,   -- it gives way to live events, until one waits for it
    hurried_for INTEGER,            -- the place of that one

    size INTEGER NOT NULL,          -- the bytes of its body and parts
    queued_at INTEGER NOT NULL,
    attempts INTEGER NOT NULL DEFAULT 0,
    failing_ms INTEGER NOT NULL DEFAULT 0,
    -- An operator's retry starts `queued_at` and `attempts` again. These keep what came before it.
    first_queued_at INTEGER,
    earlier_attempts INTEGER NOT NULL DEFAULT 0,

    replay INTEGER NOT NULL,
    rule TEXT NOT NULL,
    key TEXT NOT NULL,
    key_from_body INTEGER NOT NULL,
    routing_key TEXT NOT NULL,
    plan TEXT,                      -- JSON; null sends the body as it is
    candidates TEXT,                -- JSON: the rules that may give the message, until one is chosen
    decided_among TEXT,             -- they move here then, in case its object has to be read again
    event_url TEXT,
    object_url TEXT,
    event_part INTEGER,
    object_part INTEGER,
    error TEXT,
    timeline TEXT,                  -- JSON: its failures, and what operators did to it

    PRIMARY KEY (event, number),
    -- With `IN`, SQLite would build a table of the values for each row that is written.
    CHECK (state = 'ready' OR state = 'hydrating' OR state = 'deciding' OR state = 'behind'
        OR state = 'waiting' OR state = 'parked' OR state = 'addressing' OR state = 'dead'),
    CHECK ((state = 'dead') = (place IS NULL)),
    -- It may wait with its line unknown, but not be sent.
    CHECK (key_hash IS NOT NULL OR state = 'hydrating' OR state = 'addressing' OR state = 'dead')
) WITHOUT ROWID;
INSERT INTO "queue" VALUES(3,0,1689527753582152392,2,8012070863599651916,NULL,NULL,NULL,'dead',NULL,0,0,7,0,NULL,763,1798239631600,1,0,NULL,0,0,'invoices','obj_dead',0,'','{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}',NULL,NULL,'/v2/core/events/evt_dead','/v1/things/obj_dead',8926356835837126375,NULL,'fetching the related object was denied: Stripe answered 403: The key may not read things. Give the source a key that may read it, then retry.','[{"kind":"dead","at":"2026-12-25T23:00:31.677Z","times":1,"cause":"fetching the related object was denied: Stripe answered 403: The key may not read things. Give the source a key that may read it, then retry."}]');
INSERT INTO "queue" VALUES(37,0,7230464477779643223,38,-8568295929497759748,NULL,NULL,NULL,'ready',37,0,0,37,0,NULL,227,1798239641422,0,0,NULL,0,0,'refunds','obj_13',0,'',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "queue" VALUES(39,0,1401730506347172889,17,-1692284985723369906,NULL,NULL,NULL,'ready',39,0,0,39,0,NULL,222,1798239642029,0,0,NULL,0,0,'plans','obj_4',0,'',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "queue" VALUES(41,0,8528694355669044074,42,-706276220590145289,NULL,NULL,NULL,'waiting',41,0,0,1798239662154,0,NULL,226,1798239642638,9,0,NULL,0,0,'coupons','obj_5',0,'',NULL,NULL,NULL,NULL,NULL,NULL,NULL,'the handler answered 500 Internal Server Error to `v1.coupon.created`','[{"kind":"failed","at":"2026-12-25T23:00:42.649Z","times":9,"last_at":"2026-12-25T23:00:59.412Z","cause":"the handler answered 500 Internal Server Error to `v1.coupon.created`"}]');
INSERT INTO "queue" VALUES(43,0,1465799015008056003,44,8346528114555249913,NULL,NULL,NULL,'parked',43,9038642507690332631,2,67,0,NULL,226,1798239643249,6,0,NULL,0,0,'payouts','obj_10',0,'',NULL,NULL,NULL,NULL,NULL,NULL,NULL,'the handler answered 500 Internal Server Error to `v1.payout.paid`','[{"kind":"failed","at":"2026-12-25T23:00:43.269Z","times":6,"last_at":"2026-12-25T23:00:54.778Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`"}]');
INSERT INTO "queue" VALUES(45,0,257027428580086542,44,-3633027864661448541,NULL,NULL,NULL,'parked',45,9038642507690332631,2,76,0,NULL,226,1798239643862,7,0,NULL,0,0,'payouts','obj_11',0,'',NULL,NULL,NULL,NULL,NULL,NULL,NULL,'the handler answered 500 Internal Server Error to `v1.payout.paid`','[{"kind":"failed","at":"2026-12-25T23:00:43.914Z","times":7,"last_at":"2026-12-25T23:00:57.777Z","cause":"the handler answered 500 Internal Server Error to `v1.payout.paid`"}]');
INSERT INTO "queue" VALUES(55,0,159869625473941888,2,-7096237805573553575,NULL,NULL,NULL,'hydrating',55,0,0,55,0,NULL,226,1798239652470,0,0,NULL,0,0,'invoices','obj_3',0,'','{"hydrate":["event","related_object"],"forward":false,"redact":["email"]}',NULL,NULL,'/v2/core/events/evt_hydrating','/v1/things/obj_3',8647111407967313695,NULL,NULL,NULL);
INSERT INTO "queue" VALUES(59,0,6900161840945092370,2,-7096237805573553575,NULL,NULL,NULL,'behind',59,0,0,59,0,NULL,227,1798239653075,0,0,NULL,0,0,'customers','obj_3',0,'',NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "queue" VALUES(61,0,8888867761612561993,10,7668546155868226298,NULL,NULL,NULL,'hydrating',61,0,0,61,0,NULL,252,1798239653689,0,0,NULL,0,0,'charges','buyer@example.com',1,'','{"hydrate":["related_object"],"forward":false,"keep":["$object.found"],"redact":[]}','[{"rule":"charges","condition":"object.found == true","plan":{"hydrate":["related_object"],"forward":false,"keep":["$object.found"],"redact":[]}}]',NULL,NULL,'/v1/things/obj_conditional',NULL,NULL,NULL,NULL);
INSERT INTO "queue" VALUES(64,0,4480723514696695201,65,NULL,-1174541621494481248,-2373686373823609511,NULL,'hydrating',64,0,0,64,0,NULL,232,1798239654298,0,0,NULL,0,0,'quotes','{object.owner}',0,'','{"hydrate":["related_object"],"forward":false,"redact":[],"address":{"key":"{object.owner}","order_wait_ms":300000}}','[{"rule":"quotes","condition":null,"plan":{"hydrate":["related_object"],"forward":false,"redact":[]}}]',NULL,NULL,'/v1/things/obj_late',NULL,NULL,NULL,NULL);
INSERT INTO "queue" VALUES(68,0,3842108042857919846,65,NULL,-1174541621494481248,-4239173655606422620,NULL,'addressing',68,0,0,68,0,NULL,398,1798239654903,0,0,NULL,0,0,'quotes','{object.owner}',0,'','{"hydrate":["related_object"],"forward":false,"redact":[],"address":{"key":"{object.owner}","order_wait_ms":300000}}','[{"rule":"quotes","condition":null,"plan":{"hydrate":["related_object"],"forward":false,"redact":[]}}]',NULL,NULL,'/v1/things/obj_14',NULL,4407105734468019209,NULL,NULL);
CREATE TABLE seen (
    hash INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    PRIMARY KEY (hash, seq)
) WITHOUT ROWID;
CREATE TABLE sent_reads (
    object INTEGER NOT NULL,
    target INTEGER NOT NULL,
    key_hash INTEGER NOT NULL,
    version INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    PRIMARY KEY (object, target, key_hash)
) WITHOUT ROWID;
INSERT INTO "sent_reads" VALUES(-8586891828678580090,28,-2665699158615082076,1798239640733000,1798239640733000);
INSERT INTO "sent_reads" VALUES(-1619432146852953715,74,6485741600520515258,1798239655578000,1798239655578000);
CREATE TABLE settled (
    event INTEGER NOT NULL,
    number INTEGER NOT NULL,
    nonce INTEGER NOT NULL,
    target INTEGER NOT NULL,
    holds_target INTEGER NOT NULL,  -- whether its target may be forgotten when this row goes
    state TEXT NOT NULL,
    queued_at INTEGER NOT NULL,
    settled_at INTEGER NOT NULL,
    attempts INTEGER NOT NULL,
    http_status INTEGER,            -- the 2xx with which a handler confirmed it
    replay INTEGER NOT NULL,
    rule TEXT NOT NULL,
    key TEXT NOT NULL,
    key_from_body INTEGER NOT NULL,
    routing_key TEXT NOT NULL,
    plan TEXT,
    candidates TEXT,
    event_part INTEGER,
    object_part INTEGER,
    error TEXT,
    timeline TEXT,
    is_migrated INTEGER,            -- set if `plan` may lack what the config added at the last moment
    PRIMARY KEY (event, number),
    CHECK (state = 'delivered' OR state = 'filtered' OR state = 'discarded' OR state = 'superseded')
) WITHOUT ROWID;
INSERT INTO "settled" VALUES(1,0,6812065542877694068,2,1,'delivered',1798239630986,1798239631003,1,NULL,0,'customers','obj_1',0,'',NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "settled" VALUES(9,0,5801039752912317682,10,1,'filtered',1798239632815,1798239632831,0,NULL,0,'charges','buyer@example.com',1,'','{"hydrate":["related_object"],"forward":false,"keep":["$object.found"],"redact":[]}','[{"rule":"charges","condition":"object.found == true","plan":{"hydrate":["related_object"],"forward":false,"keep":["$object.found"],"redact":[]}}]',NULL,7464261722407809260,NULL,NULL,NULL);
INSERT INTO "settled" VALUES(12,0,3735389588207282426,2,1,'delivered',1798239633420,1798239633425,1,NULL,0,'customers','',0,'',NULL,NULL,NULL,NULL,NULL,'[{"kind":"erased","at":"2026-12-25T23:00:34.110Z","times":1,"by":"oncall"}]',NULL);
INSERT INTO "settled" VALUES(16,0,7730305063689315713,17,1,'discarded',1798239634134,1798239634823,0,NULL,0,'plans','obj_8',0,'',NULL,NULL,NULL,NULL,NULL,'[{"kind":"discarded","at":"2026-12-25T23:00:34.823Z","times":1,"by":"oncall"}]',NULL);
INSERT INTO "settled" VALUES(20,0,7994723883264050430,17,1,'superseded',1798239634834,1798239639495,0,NULL,0,'topups','obj_9',0,'',NULL,NULL,NULL,NULL,NULL,'[{"kind":"superseded","at":"2026-12-25T23:00:39.495Z","times":1,"by":"oncall"}]',NULL);
INSERT INTO "settled" VALUES(20,1,5675203425825367596,2,0,'delivered',1798239639496,1798239639504,1,NULL,1,'topups','obj_9',0,'',NULL,NULL,NULL,NULL,NULL,'[{"kind":"replayed","at":"2026-12-25T23:00:39.496Z","times":1,"by":"oncall"}]',NULL);
INSERT INTO "settled" VALUES(27,0,5769115001936253746,28,1,'delivered',1798239639509,1798239639525,1,NULL,0,'files','obj_12',0,'','{"hydrate":["related_object"],"forward":false,"redact":["email"],"fallback_api_version":"2026-12-16.endive"}',NULL,NULL,2652616832665718888,NULL,NULL,NULL);
INSERT INTO "settled" VALUES(27,1,9122736103201674362,28,1,'delivered',1798239658151,1798239658162,1,NULL,1,'files','obj_12',0,'','{"hydrate":["related_object"],"forward":false,"redact":["email"],"fallback_api_version":"2026-12-16.endive","as_sent":true}',NULL,NULL,2652616832665718888,NULL,'[{"kind":"replayed","at":"2026-12-25T23:00:58.152Z","times":1,"by":"oncall"}]',NULL);
INSERT INTO "settled" VALUES(30,0,8369054113648052446,28,1,'delivered',1798239640116,1798239640130,1,NULL,0,'files','obj_12',0,'','{"hydrate":["related_object"],"forward":false,"redact":["email"],"fallback_api_version":"2026-12-16.endive"}',NULL,NULL,4172105588506113792,NULL,NULL,NULL);
INSERT INTO "settled" VALUES(33,0,2187911548721787137,28,1,'delivered',1798239640730,1798239640746,1,NULL,0,'files','obj_12',0,'','{"hydrate":["related_object"],"forward":false,"redact":["email"],"fallback_api_version":"2026-12-16.endive"}',NULL,NULL,8935477078376198369,NULL,NULL,NULL);
INSERT INTO "settled" VALUES(73,0,1042437498009726749,74,1,'delivered',1798239655580,1798239655589,1,NULL,0,'load','sub_new',0,'','{"hydrate":["related_object"],"forward":false,"redact":[],"fallback_api_version":"2026-12-16.endive"}',NULL,NULL,7282610537911326417,NULL,NULL,NULL);
CREATE TABLE targets (
    id INTEGER PRIMARY KEY,
    sink TEXT NOT NULL,
    name TEXT NOT NULL, from_body INTEGER NOT NULL DEFAULT 0, is_kept INTEGER NOT NULL DEFAULT 0, floor INTEGER NOT NULL DEFAULT 0, ready_floor INTEGER NOT NULL DEFAULT 0,
    UNIQUE (sink, name)
);
INSERT INTO "targets" VALUES(2,'out','',0,1,0,0);
INSERT INTO "targets" VALUES(10,'shaped','',0,1,0,0);
INSERT INTO "targets" VALUES(17,'late','',0,0,0,0);
INSERT INTO "targets" VALUES(28,'paced','',0,0,0,0);
INSERT INTO "targets" VALUES(38,'paused','',0,0,0,0);
INSERT INTO "targets" VALUES(42,'held','',0,0,0,0);
INSERT INTO "targets" VALUES(44,'parked','',0,0,0,0);
INSERT INTO "targets" VALUES(65,'keyed','',0,0,0,0);
INSERT INTO "targets" VALUES(74,'synced','',0,0,0,0);
CREATE INDEX events_by_object ON events (seq / 256, object_id) WHERE state <> 'expired';
CREATE INDEX queue_by_turn ON queue (target, state, shard, rank, turn);
CREATE INDEX queue_by_line ON queue (target, key_hash, place, number);
CREATE INDEX queue_background ON queue (target, key_hash, place) WHERE is_background = 1;
CREATE INDEX queue_deciding ON queue (rule, rank, turn) WHERE state = 'deciding';
CREATE INDEX queue_by_lobby ON queue (state, lobby, is_background, place, number, target)
    WHERE lobby IS NOT NULL;
CREATE INDEX queue_by_job ON queue (job, place) WHERE job IS NOT NULL;
CREATE INDEX queue_dead ON queue (event) WHERE state = 'dead';
CREATE INDEX settled_by_target ON settled (target) WHERE holds_target = 1;
CREATE INDEX parts_by_object ON parts (object, version) WHERE is_gone = 0;
CREATE INDEX part_uses_by_part ON part_uses (part);
CREATE INDEX jobs_running ON jobs (id) WHERE state = 'running';
CREATE INDEX needs_by_turn ON needs (source, livemode, queue, subqueue, due_at, place);
CREATE INDEX needs_by_url ON needs (substr(url, 1, 120), context);
COMMIT;
