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

INSERT INTO :table (source, livemode, account, event_id, delivery_id, type, rule, key, replay, body)
SELECT source, livemode, account, event_id, delivery_id, type, rule, key, replay, body::jsonb
FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) WITH ORDINALITY
    AS given (source, livemode, account, event_id, delivery_id, type, rule, key, replay, body, place)
ORDER BY place
ON CONFLICT (delivery_id) DO NOTHING
