-- The columns that refuse a null, and that neither the gateway nor a default fills.
SELECT attname::text FROM pg_attribute
WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped AND attnotnull AND NOT atthasdef
    AND attidentity = '' AND attname <> ALL ($2)
