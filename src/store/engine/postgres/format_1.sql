-- The tables of sqlite_1.sql, which explains them, and two for replicas to agree through.

CREATE SEQUENCE ids;

CREATE TABLE events (
    seq BIGINT PRIMARY KEY,
    source TEXT NOT NULL,
    id TEXT NOT NULL,
    type TEXT NOT NULL,
    livemode BIGINT NOT NULL,
    context TEXT,
    object_id TEXT,
    created BIGINT,
    received_at BIGINT NOT NULL,
    origin TEXT NOT NULL,
    state TEXT NOT NULL
);

CREATE TABLE bodies (seq BIGINT PRIMARY KEY, body TEXT NOT NULL);

CREATE TABLE seen (
    id_hash BIGINT NOT NULL,
    seq BIGINT NOT NULL,
    PRIMARY KEY (id_hash, seq)
);

CREATE TABLE targets (
    id BIGINT PRIMARY KEY,
    sink TEXT NOT NULL,
    name TEXT NOT NULL,
    UNIQUE (sink, name)
);

CREATE TABLE deliveries (
    id BIGINT PRIMARY KEY,
    event BIGINT NOT NULL,
    target BIGINT NOT NULL,
    state TEXT NOT NULL,
    key_hash BIGINT NOT NULL,
    queued_at BIGINT NOT NULL,
    due_at BIGINT,
    settled_at BIGINT,
    attempts BIGINT NOT NULL DEFAULT 0,
    failing_ms BIGINT NOT NULL DEFAULT 0,
    replay BIGINT NOT NULL,
    rule TEXT NOT NULL,
    key TEXT NOT NULL,
    routing_key TEXT NOT NULL,
    plan TEXT,
    error TEXT,
    event_url TEXT,
    object_url TEXT,
    event_part TEXT,
    object_part TEXT
);
CREATE INDEX deliveries_by_event ON deliveries (event);
CREATE INDEX deliveries_ready ON deliveries (target, id) WHERE state = 'ready';
CREATE INDEX deliveries_due ON deliveries (target, due_at) WHERE state = 'waiting';
CREATE INDEX deliveries_held ON deliveries (target, key_hash, id)
    WHERE state = 'hydrating' OR state = 'waiting' OR state = 'behind';
CREATE INDEX deliveries_dead ON deliveries (event, target) WHERE state = 'dead';

CREATE TABLE needs (
    delivery BIGINT NOT NULL,
    part BIGINT NOT NULL,
    event BIGINT NOT NULL,
    source TEXT NOT NULL,
    livemode BIGINT NOT NULL,
    line BIGINT NOT NULL,
    context TEXT COLLATE "C" NOT NULL,
    url TEXT NOT NULL,
    due_at BIGINT NOT NULL,
    attempts BIGINT NOT NULL DEFAULT 0,
    failing_ms BIGINT NOT NULL DEFAULT 0,
    error TEXT,
    PRIMARY KEY (delivery, part)
);
CREATE INDEX needs_in_line ON needs (source, livemode, line, context, due_at, delivery);
CREATE INDEX needs_by_url ON needs (substr(url, 1, 120), context);

CREATE TABLE cursors (name TEXT PRIMARY KEY, at BIGINT NOT NULL);

CREATE TABLE claims (work TEXT PRIMARY KEY, replica TEXT NOT NULL, expires TIMESTAMPTZ NOT NULL);

CREATE TABLE schedules (name TEXT PRIMARY KEY, next TIMESTAMPTZ NOT NULL);

-- A queue's rows die fast. By default they are vacuumed only once a fifth of all history is dead.
ALTER TABLE deliveries SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 20000);
