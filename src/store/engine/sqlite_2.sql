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

-- Room for what happened to a delivery beyond one successful attempt. Nothing writes it yet.
CREATE TABLE history (
    id INTEGER PRIMARY KEY,
    event INTEGER NOT NULL,
    delivery INTEGER NOT NULL,
    kind TEXT NOT NULL,             -- a failure, or an operator's action
    detail TEXT NOT NULL,           -- the failure's cause, or who acted
    times INTEGER NOT NULL,         -- identical entries in a row are counted, not repeated
    first_at INTEGER NOT NULL,
    last_at INTEGER NOT NULL
);
CREATE INDEX history_by_event ON history (event);

-- Room for a log of operators' actions, which outlasts the events. Nothing writes it yet.
CREATE TABLE audit (
    id INTEGER PRIMARY KEY,
    at INTEGER NOT NULL,
    actor TEXT,                     -- the token's name
    address TEXT,
    action TEXT NOT NULL,
    selection TEXT,                 -- JSON
    events INTEGER NOT NULL,
    deliveries INTEGER NOT NULL
);
