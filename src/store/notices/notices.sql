-- PostgreSQL goes by its own clock, on which all replicas agree.

-- name: POST (sqlite)
DELETE FROM notices WHERE replica = :replica OR posted_at < :now - :kept_for;
INSERT INTO notices VALUES (:replica, unnest(:json), :now);

-- name: POST (postgres)
DELETE FROM notices
WHERE replica = :replica OR posted_at < (extract(epoch FROM clock_timestamp()) * 1000)::bigint - :kept_for;
INSERT INTO notices
VALUES (:replica, unnest(:json), (extract(epoch FROM clock_timestamp()) * 1000)::bigint);

-- name: OF_OTHERS (sqlite)
SELECT replica, json, abs(:now - posted_at) AS age FROM notices WHERE replica <> :replica;

-- name: OF_OTHERS (postgres)
SELECT replica, json, abs((extract(epoch FROM clock_timestamp()) * 1000)::bigint - posted_at) AS age
FROM notices WHERE replica <> :replica;

-- name: TAKE_DOWN
DELETE FROM notices WHERE json LIKE :pattern;

-- name: ERASURES
SELECT selection FROM (SELECT action, selection FROM audit ORDER BY id DESC LIMIT :limit) recent
WHERE action = 'erase';
