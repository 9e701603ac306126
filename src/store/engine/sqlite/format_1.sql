-- Times are milliseconds since the Unix epoch. All ids come from one rising counter.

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

-- Apart from `events`, so that searching those reads little.
CREATE TABLE bodies (seq INTEGER PRIMARY KEY, body TEXT NOT NULL);

-- Finds events by id. It lags behind `events`: see sqlite_recent.rs.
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
CREATE INDEX deliveries_by_event ON deliveries (event);
CREATE INDEX deliveries_ready ON deliveries (target) WHERE state = 'ready';
CREATE INDEX deliveries_due ON deliveries (target, due_at) WHERE state = 'waiting';
CREATE INDEX deliveries_held ON deliveries (target, key_hash)
    WHERE state = 'hydrating' OR state = 'waiting' OR state = 'behind';
CREATE INDEX deliveries_dead ON deliveries (event, target) WHERE state = 'dead';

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
CREATE INDEX needs_in_line ON needs (source, livemode, line, context, due_at, delivery);
CREATE INDEX needs_by_url ON needs (substr(url, 1, 120), context);

CREATE TABLE cursors (name TEXT PRIMARY KEY, at INTEGER NOT NULL);
