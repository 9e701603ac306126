-- The changes of sqlite_2.sql, which explains them.

-- Taken first and together, so that running replicas wait instead of deadlocking with this.
LOCK TABLE claims, seen, events, targets, deliveries, needs;

ALTER TABLE deliveries RENAME COLUMN state TO stage;
ALTER TABLE seen RENAME COLUMN id_hash TO hash;
-- Without claims, a format 1 replica does not fetch, reconcile or sweep either.
ALTER TABLE claims RENAME COLUMN work TO name;

ALTER TABLE deliveries ADD COLUMN nonce BIGINT NOT NULL DEFAULT 0, ADD COLUMN queue BIGINT,
    ADD COLUMN candidates TEXT, ADD COLUMN http_status BIGINT, ADD COLUMN timeline TEXT,
    ADD COLUMN first_queued_at BIGINT, ADD COLUMN earlier_attempts BIGINT NOT NULL DEFAULT 0,
    ADD COLUMN key_from_body BIGINT NOT NULL DEFAULT 0;
ALTER TABLE targets ADD COLUMN from_body BIGINT NOT NULL DEFAULT 0;
ALTER TABLE needs ADD COLUMN nonce BIGINT NOT NULL DEFAULT 0;

DROP INDEX deliveries_ready, deliveries_due, deliveries_held;
UPDATE deliveries SET queue = 1 WHERE stage = 'waiting';
UPDATE deliveries SET stage = 'ready', queue = 0, due_at = queued_at
    WHERE stage IN ('ready', 'behind');
CREATE INDEX deliveries_queued ON deliveries (target, queue, due_at, id) WHERE queue IS NOT NULL;
CREATE INDEX deliveries_pending ON deliveries (target, key_hash, id)
    WHERE settled_at IS NULL AND stage <> 'dead';
CREATE INDEX deliveries_deciding ON deliveries (rule, id) WHERE stage = 'deciding';

CREATE INDEX events_by_object ON events (object_id, seq) WHERE state <> 'expired';

CREATE TABLE audit (
    id BIGINT PRIMARY KEY,
    at BIGINT NOT NULL,
    actor TEXT,
    address TEXT,
    action TEXT NOT NULL,
    selection TEXT NOT NULL,
    run BIGINT NOT NULL,
    events BIGINT NOT NULL DEFAULT 0,
    deliveries BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE activity (
    at BIGINT PRIMARY KEY,
    accepted BIGINT NOT NULL,
    delivered BIGINT NOT NULL,
    failed BIGINT NOT NULL,
    stripe_requests BIGINT NOT NULL
);
