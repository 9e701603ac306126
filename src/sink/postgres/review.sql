SELECT 'the table is unlogged, so a crash empties it' AS cause,
    'Run `ALTER TABLE … SET LOGGED`.' AS advice
FROM pg_class WHERE oid = $1::regclass AND relpersistence = 'u'
UNION ALL
SELECT 'the server has `fsync` off, so a power loss can lose confirmed rows', 'Set `fsync = on`.'
WHERE current_setting('fsync') = 'off'
UNION ALL
SELECT 'the database is not in UTF-8, so it refuses events with some characters',
    'Use a database that was made with `ENCODING ''UTF8''`.'
WHERE current_setting('server_encoding') <> 'UTF8'
UNION ALL
SELECT 'the sequence of `seq` has a cache, so a consumer that polls by `seq` can skip rows',
    'Run `ALTER SEQUENCE … CACHE 1`.'
FROM pg_attribute JOIN pg_sequence ON seqcache > 1
WHERE attrelid = $1::regclass AND attname = 'seq'
    AND seqrelid = CASE WHEN attname = 'seq' AND attrelid = $1::regclass
        THEN pg_get_serial_sequence($1, attname)::regclass END
