CREATE TABLE :table (
    seq bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    delivery_id text NOT NULL UNIQUE,
    event_id text NOT NULL,
    type text NOT NULL,
    source text NOT NULL,
    livemode boolean NOT NULL,
    account text NOT NULL,
    rule text NOT NULL,
    key text NOT NULL,
    replay boolean NOT NULL,
    body jsonb NOT NULL,
    written_at timestamptz NOT NULL DEFAULT now()
);

WITH written AS (
    INSERT INTO :table (source, livemode, account, event_id, delivery_id, type, rule, key, replay, body)
    SELECT source, livemode, account, event_id, delivery_id, type, rule, key, replay, body::jsonb
    FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) WITH ORDINALITY
        AS given (source, livemode, account, event_id, delivery_id, type, rule, key, replay, body, place)
    ORDER BY place
    -- This changes nothing, and locks the row. The first copy may not have reached a synchronous standby,
    -- and a commit waits for that only if it has written something, as taking the lock does.
    ON CONFLICT (delivery_id) DO UPDATE SET delivery_id = excluded.delivery_id WHERE FALSE
    RETURNING seq
)
-- A consumer would skip a row below those that are there, so the cast fails instead.
SELECT ('thinbridge_seq_is_behind ' || seq)::int FROM written WHERE seq <= (SELECT max(seq) FROM :table)
