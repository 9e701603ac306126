-- Format 2: deliveries wait in queues, and are named by a nonce as well as by their row id.

-- Each statement with which a format 1 gateway takes or publishes an event names one of these
-- columns. So one that is still running beside the new version can do neither.
ALTER TABLE deliveries RENAME COLUMN state TO stage;
ALTER TABLE seen RENAME COLUMN id_hash TO hash;

-- `stage` is one of:
--   pending: ready, waiting (to be retried), parked (its shard is failing), behind, hydrating,
--     deciding (its conditions are about to be evaluated)
--   dead
--   settled, which sets `settled_at`: delivered, discarded, filtered, superseded

-- Random. Row ids are used again after a failover or a restore, and the pair is not.
ALTER TABLE deliveries ADD COLUMN nonce INTEGER NOT NULL DEFAULT 0;
ALTER TABLE needs ADD COLUMN nonce INTEGER NOT NULL DEFAULT 0;

-- 0 when ready, 1 when waiting, the shard's hash when parked, and otherwise null.
-- A queue is in the order of `due_at`.
ALTER TABLE deliveries ADD COLUMN queue INTEGER;

-- JSON: the rules that may give the message, for as long as none has been chosen.
ALTER TABLE deliveries ADD COLUMN candidates TEXT;
CREATE INDEX deliveries_deciding ON deliveries (rule) WHERE stage = 'deciding';

-- The 2xx with which a handler confirmed it.
ALTER TABLE deliveries ADD COLUMN http_status INTEGER;

DROP INDEX deliveries_ready;
DROP INDEX deliveries_due;
DROP INDEX deliveries_held;
UPDATE deliveries SET queue = 1 WHERE stage = 'waiting';
UPDATE deliveries SET stage = 'ready', queue = 0, due_at = queued_at
    WHERE stage IN ('ready', 'behind');
CREATE INDEX deliveries_queued ON deliveries (target, queue, due_at) WHERE queue IS NOT NULL;
CREATE INDEX deliveries_pending ON deliveries (target, key_hash)
    WHERE settled_at IS NULL AND stage <> 'dead';

-- JSON: its failures, and what operators did to it. Null if it has had neither.
ALTER TABLE deliveries ADD COLUMN timeline TEXT;
-- A retry starts `queued_at` and `attempts` again. These keep what came before it.
ALTER TABLE deliveries ADD COLUMN first_queued_at INTEGER;
ALTER TABLE deliveries ADD COLUMN earlier_attempts INTEGER NOT NULL DEFAULT 0;

-- Set where a template has read the event's body: for a key, and for a target's name or any of its
-- routing keys. Those are then as confidential as the body.
ALTER TABLE deliveries ADD COLUMN key_from_body INTEGER NOT NULL DEFAULT 0;
ALTER TABLE targets ADD COLUMN from_body INTEGER NOT NULL DEFAULT 0;

-- An event's `state` may also be `erased`. Its body is then empty.

-- Sorted by object only within each run of 256 ids, so that a commit writes to the index's last
-- page and not to a page for each event. A search looks once in every run.
CREATE INDEX events_by_object ON events (seq / 256, object_id) WHERE state <> 'expired';

-- What operators have done, and reloads. It outlasts the events.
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

-- Counts for the console's charts, by the minute's start.
CREATE TABLE activity (
    at INTEGER PRIMARY KEY,
    accepted INTEGER NOT NULL,
    delivered INTEGER NOT NULL,
    failed INTEGER NOT NULL,
    stripe_requests INTEGER NOT NULL
);
