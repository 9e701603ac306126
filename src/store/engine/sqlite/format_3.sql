-- Format 3. What is large is written once: events, bodies and parts. What changes is a small row in
-- `queue`, which moves to `settled` when it is done with.
--
-- The tables that stay as they were are `events`, `bodies`, `seen`, `audit` and `activity`.

ALTER TABLE cursors RENAME COLUMN at TO value;

-- Set for a target that the config has named whatever the event. Any other is forgotten once no
-- delivery names it.
ALTER TABLE targets ADD COLUMN is_kept INTEGER NOT NULL DEFAULT 0;
-- See upkeep/floors.rs. They stay 0 in SQLite, which has no dead index entries to step over.
ALTER TABLE targets ADD COLUMN floor INTEGER NOT NULL DEFAULT 0;
ALTER TABLE targets ADD COLUMN ready_floor INTEGER NOT NULL DEFAULT 0;

-- Why the rules gave it no delivery when it arrived. It names rules, and holds nothing of the event.
ALTER TABLE events ADD COLUMN why_unrouted TEXT;

-- The deliveries that are pending or dead.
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

-- The record of the deliveries that have settled. `plan` and the parts are what made the message.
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

-- What came of one fetch, however many deliveries share it.
CREATE TABLE parts (
    id INTEGER PRIMARY KEY,         -- random
    -- These four are set for a read of a related object. See deliveries/reads.rs.
    object INTEGER,                 -- a hash of the object's account and path
    version INTEGER,
    ended INTEGER,                  -- the highest version that had been given out when it was stored
    is_gone INTEGER,                -- whether Stripe no longer had the object
    json TEXT NOT NULL              -- the object or the error, with the time and the API version
);

-- A part is kept for as long as any event that it was fetched for.
CREATE TABLE part_uses (
    event INTEGER NOT NULL,
    part INTEGER NOT NULL,
    PRIMARY KEY (event, part)
) WITHOUT ROWID;

-- The newest read of each object that may have reached a target under one ordering key.
CREATE TABLE sent_reads (
    object INTEGER NOT NULL,
    target INTEGER NOT NULL,
    key_hash INTEGER NOT NULL,
    version INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    PRIMARY KEY (object, target, key_hash)
) WITHOUT ROWID;

-- The parts that deliveries are waiting to have fetched.
ALTER TABLE needs RENAME TO old_needs;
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

-- Each endpoint of an account whose fetches have lately all failed. See delivery/order_wait.rs.
CREATE TABLE outages (
    source TEXT NOT NULL,
    livemode INTEGER NOT NULL,
    subqueue TEXT NOT NULL,
    id INTEGER NOT NULL,
    first_failed INTEGER NOT NULL,  -- this and the next are versions of requests
    last_failed INTEGER NOT NULL,
    PRIMARY KEY (source, livemode, subqueue)
) WITHOUT ROWID;

-- Work that an operator has started, and that goes on without them.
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

-- Each process's troubles.
CREATE TABLE notices (
    replica TEXT NOT NULL,
    json TEXT NOT NULL,
    posted_at INTEGER NOT NULL
);

-- The rows of format 2. A delivery from format 1 has no nonce, and its id serves as one.

INSERT INTO parts (id, json)
SELECT 2 * id, event_part FROM deliveries WHERE event_part IS NOT NULL
UNION ALL SELECT 2 * id + 1, object_part FROM deliveries WHERE object_part IS NOT NULL;

INSERT INTO part_uses (event, part)
SELECT d.event, p.id FROM parts p JOIN deliveries d ON d.id = p.id / 2;

INSERT INTO queue (event, number, nonce, target, key_hash, state, place, shard, rank, turn, size,
    queued_at, attempts, failing_ms, first_queued_at, earlier_attempts, replay, rule, key,
    key_from_body, routing_key, plan, candidates, event_url, object_url, event_part, object_part,
    error, timeline)
SELECT event, id, coalesce(nullif(nonce, 0), id), target, key_hash, stage,
    CASE WHEN stage <> 'dead' THEN id END,
    CASE WHEN stage = 'parked' THEN queue ELSE 0 END,
    CASE WHEN stage = 'parked' AND attempts > 0 THEN 2 ELSE 0 END,
    CASE WHEN stage = 'waiting' THEN coalesce(due_at, queued_at) ELSE id END,
    coalesce((SELECT octet_length(body) FROM bodies WHERE seq = event), 0)
        + coalesce(octet_length(event_part), 0) + coalesce(octet_length(object_part), 0),
    queued_at, attempts, failing_ms, first_queued_at, earlier_attempts, replay, rule, key,
    key_from_body, routing_key, plan, candidates, event_url, object_url,
    CASE WHEN event_part IS NOT NULL THEN 2 * id END,
    CASE WHEN object_part IS NOT NULL THEN 2 * id + 1 END,
    error, timeline
FROM deliveries WHERE settled_at IS NULL;

INSERT INTO settled (event, number, nonce, target, holds_target, state, queued_at, settled_at,
    attempts, http_status, replay, rule, key, key_from_body, routing_key, plan, candidates,
    event_part, object_part, error, timeline, is_migrated)
SELECT event, id, coalesce(nullif(nonce, 0), id), target, 1, stage,
    coalesce(first_queued_at, queued_at), settled_at, attempts + earlier_attempts, http_status,
    replay, rule, key, key_from_body, routing_key, plan, candidates,
    CASE WHEN event_part IS NOT NULL THEN 2 * id END,
    CASE WHEN object_part IS NOT NULL THEN 2 * id + 1 END,
    error, timeline, 1
FROM deliveries WHERE settled_at IS NOT NULL;

INSERT INTO needs (event, nonce, part, place, source, livemode, queue, context, url, due_at,
    attempts, failing_ms, error)
SELECT event, coalesce(nullif(nonce, 0), delivery), part, delivery, source, livemode,
    CASE WHEN line < 2 THEN 0 ELSE line - 1 END, context,
    url, CASE WHEN line = 3 THEN due_at ELSE 0 END, attempts, failing_ms, error
FROM old_needs;

-- New ids must be above the places that have been given out.
INSERT INTO cursors SELECT 'numbered through', id FROM deliveries WHERE TRUE ORDER BY id DESC LIMIT 1
ON CONFLICT (name) DO UPDATE SET value = max(value, excluded.value);

DROP TABLE deliveries;
DROP TABLE old_needs;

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
