-- The changes of sqlite/format_3.sql, which explains them.

-- Taken first and together, so that running replicas wait instead of deadlocking with this.
LOCK TABLE claims, seen, events, targets, deliveries, needs, cursors;

-- A replica of an older format can then neither pass its readiness check nor claim any work.
ALTER TABLE cursors RENAME COLUMN at TO value;
ALTER TABLE claims RENAME COLUMN name TO task;
-- A new id when an operator gives up deliveries, until the holder says that it has heard of that.
ALTER TABLE claims ADD COLUMN recall BIGINT;

ALTER TABLE targets ADD COLUMN is_kept BIGINT NOT NULL DEFAULT 0;
ALTER TABLE targets ADD COLUMN floor BIGINT NOT NULL DEFAULT 0;
ALTER TABLE targets ADD COLUMN ready_floor BIGINT NOT NULL DEFAULT 0;

ALTER TABLE events ADD COLUMN why_unrouted TEXT;

CREATE TABLE queue (
    event BIGINT NOT NULL,
    number BIGINT NOT NULL,
    nonce BIGINT NOT NULL,
    target BIGINT NOT NULL,
    key_hash BIGINT,
    lobby BIGINT,
    aside BIGINT,
    job BIGINT,

    state TEXT NOT NULL,
    place BIGINT,
    shard BIGINT NOT NULL DEFAULT 0,
    rank BIGINT NOT NULL DEFAULT 0,
    turn BIGINT NOT NULL,
    is_background BIGINT NOT NULL DEFAULT 0,
    hurried_for BIGINT,

    size BIGINT NOT NULL,
    queued_at BIGINT NOT NULL,
    attempts BIGINT NOT NULL DEFAULT 0,
    failing_ms BIGINT NOT NULL DEFAULT 0,
    first_queued_at BIGINT,
    earlier_attempts BIGINT NOT NULL DEFAULT 0,

    replay BIGINT NOT NULL,
    rule TEXT NOT NULL,
    key TEXT NOT NULL,
    key_from_body BIGINT NOT NULL,
    routing_key TEXT NOT NULL,
    plan TEXT,
    candidates TEXT,
    decided_among TEXT,
    event_url TEXT,
    object_url TEXT,
    event_part BIGINT,
    object_part BIGINT,
    error TEXT,
    timeline TEXT,

    PRIMARY KEY (event, number),
    CHECK (state IN ('hydrating', 'addressing', 'deciding', 'ready', 'behind', 'waiting', 'parked', 'dead')),
    CHECK ((state = 'dead') = (place IS NULL)),
    CHECK (key_hash IS NOT NULL OR state IN ('hydrating', 'addressing', 'dead'))
);

CREATE TABLE settled (
    event BIGINT NOT NULL,
    number BIGINT NOT NULL,
    nonce BIGINT NOT NULL,
    target BIGINT NOT NULL,
    holds_target BIGINT NOT NULL,
    state TEXT NOT NULL,
    queued_at BIGINT NOT NULL,
    settled_at BIGINT NOT NULL,
    attempts BIGINT NOT NULL,
    http_status BIGINT,
    replay BIGINT NOT NULL,
    rule TEXT NOT NULL,
    key TEXT NOT NULL,
    key_from_body BIGINT NOT NULL,
    routing_key TEXT NOT NULL,
    plan TEXT,
    candidates TEXT,
    event_part BIGINT,
    object_part BIGINT,
    error TEXT,
    timeline TEXT,
    is_migrated BIGINT,
    PRIMARY KEY (event, number),
    CHECK (state IN ('delivered', 'filtered', 'discarded', 'superseded'))
);

CREATE TABLE parts (
    id BIGINT PRIMARY KEY,
    object BIGINT,
    version BIGINT,
    ended BIGINT,
    is_gone BIGINT,
    json TEXT NOT NULL
);

CREATE TABLE part_uses (
    event BIGINT NOT NULL,
    part BIGINT NOT NULL,
    PRIMARY KEY (event, part)
);

CREATE TABLE sent_reads (
    object BIGINT NOT NULL,
    target BIGINT NOT NULL,
    key_hash BIGINT NOT NULL,
    version BIGINT NOT NULL,
    ended BIGINT NOT NULL,
    PRIMARY KEY (object, target, key_hash)
);

ALTER TABLE needs RENAME TO old_needs;
ALTER INDEX needs_pkey RENAME TO old_needs_pkey;
CREATE TABLE needs (
    event BIGINT NOT NULL,
    nonce BIGINT NOT NULL,
    part BIGINT NOT NULL,
    place BIGINT NOT NULL,
    source TEXT NOT NULL,
    livemode BIGINT NOT NULL,
    queue BIGINT NOT NULL,
    context TEXT NOT NULL,
    url TEXT NOT NULL,
    due_at BIGINT NOT NULL DEFAULT 0,
    attempts BIGINT NOT NULL DEFAULT 0,
    failing_ms BIGINT NOT NULL DEFAULT 0,
    error TEXT,
    first_failed BIGINT,
    path TEXT GENERATED ALWAYS AS (substring(url FROM '^[^?#]*')) STORED,
    subqueue TEXT GENERATED ALWAYS AS (
        left(substring(url FROM '^(?:/v2/[^/?#]*|[^?#]{0,3})[^?#]?[^/?#]*'), 100) || '?' || context) STORED,
    PRIMARY KEY (event, nonce, part)
);

CREATE TABLE outages (
    source TEXT NOT NULL,
    livemode BIGINT NOT NULL,
    subqueue TEXT NOT NULL,
    id BIGINT NOT NULL,
    first_failed BIGINT NOT NULL,
    last_failed BIGINT NOT NULL,
    PRIMARY KEY (source, livemode, subqueue)
);

CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    type TEXT NOT NULL,
    request TEXT NOT NULL,
    actor TEXT NOT NULL,
    state TEXT NOT NULL CHECK (state IN ('running', 'done', 'failed', 'cancelled')),
    started_at BIGINT NOT NULL,
    ended_at BIGINT,
    position TEXT,
    progress TEXT NOT NULL,
    events BIGINT NOT NULL DEFAULT 0,
    deliveries BIGINT NOT NULL DEFAULT 0,
    undecided BIGINT NOT NULL DEFAULT 0,
    still_dead BIGINT NOT NULL DEFAULT 0,
    left_out BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE pauses (
    sink TEXT NOT NULL,
    name TEXT NOT NULL,
    reason TEXT,
    paused_by TEXT NOT NULL,
    since BIGINT NOT NULL,
    until BIGINT,
    due_at BIGINT NOT NULL,
    PRIMARY KEY (sink, name)
);

CREATE TABLE notices (
    replica TEXT NOT NULL,
    json TEXT NOT NULL,
    posted_at BIGINT NOT NULL
);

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
CREATE INDEX needs_by_url ON needs ((substr(url, 1, 120) || context));
-- Only the statements that look for a target's oldest delivery repeat this condition, so no other
-- can use this index.
CREATE INDEX queue_by_place ON queue (target, place) WHERE place > 0;

-- Vacuum would otherwise stop intake for a moment each time that it shortens the file.
ALTER TABLE queue SET (vacuum_truncate = off, autovacuum_vacuum_scale_factor = 0,
    autovacuum_vacuum_threshold = 10000);
