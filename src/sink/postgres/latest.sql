-- The kind is in the key because ids are not unique across kinds: a plan and a price can share one.
CREATE TABLE :table (
    object_id text NOT NULL,
    kind text NOT NULL,
    source text NOT NULL,
    livemode boolean NOT NULL,
    account text NOT NULL,
    version bigint NOT NULL,
    deleted boolean NOT NULL,
    object jsonb,
    event_id text NOT NULL,
    written_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (object_id, kind, source, livemode, account)
);

-- One statement cannot write a row twice, so it takes only the newest read of each object.
INSERT INTO :table AS held (source, livemode, account, event_id, object_id, kind, version, deleted, object)
SELECT DISTINCT ON (object_id, kind, source, livemode, account)
    source, livemode, account, event_id, object_id, kind, version, deleted, object::jsonb
FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9)
    AS given (source, livemode, account, event_id, object_id, kind, version, deleted, object)
ORDER BY object_id, kind, source, livemode, account, version DESC
ON CONFLICT (object_id, kind, source, livemode, account) DO UPDATE
SET version = excluded.version, deleted = excluded.deleted, object = excluded.object,
    event_id = excluded.event_id, written_at = now()
WHERE held.version < excluded.version
