-- name: LOBBIES
-- The next lobbies in which a delivery has all its parts. It skips along the index. For each there is
-- a row for its live deliveries and one for its background work.
WITH RECURSIVE floor (lowest) AS (
    SELECT coalesce((SELECT value FROM cursors WHERE name = 'floor'), 0)
), found (lobby, room) AS (
    SELECT :after, :limit
    UNION ALL
    SELECT (SELECT lobby FROM queue
        WHERE state = 'addressing' AND lobby > found.lobby AND place >= (SELECT lowest FROM floor)
        ORDER BY lobby LIMIT 1), room - 1
    FROM found WHERE lobby IS NOT NULL AND room > 0
)
SELECT lobby, is_background,
    (SELECT place FROM queue
        WHERE state = 'addressing' AND lobby = found.lobby AND is_background = kinds.is_background
            AND place >= (SELECT lowest FROM floor)
        ORDER BY place LIMIT 1) AS first_fetched,
    (SELECT place FROM queue
        WHERE state = 'addressing' AND lobby = found.lobby AND is_background = kinds.is_background
            AND place >= (SELECT lowest FROM floor)
        ORDER BY place DESC LIMIT 1) AS last_fetched,
    (SELECT place FROM queue
        WHERE state = 'hydrating' AND lobby = found.lobby AND is_background = kinds.is_background
            AND place >= (SELECT lowest FROM floor)
        ORDER BY place LIMIT 1) AS first_unfetched
FROM found, (SELECT 0 AS is_background UNION ALL SELECT 1) kinds
WHERE lobby > :after;

-- name: LOBBY_FRONT
-- A lobby's first deliveries in one state. Those about one object that have stepped aside are in a
-- lobby of their own. `follows` is the state that this delivery has to wait for in there, if any.
SELECT event, number, nonce, place, target, key_hash, rule, turn, size, candidates, plan, lobby, aside,
    is_background, TRUE AS has_object,
    (SELECT sink FROM targets WHERE id = target) AS sink,
    (SELECT name FROM targets WHERE id = target) AS name,
    CASE WHEN lobby = aside THEN NULL
        WHEN (SELECT place FROM queue
            WHERE state = 'hydrating' AND lobby = q.aside AND is_background <= q.is_background
                AND place < q.place
            ORDER BY is_background, place LIMIT 1) IS NOT NULL THEN 'hydrating'
        WHEN (SELECT place FROM queue
            WHERE state = 'addressing' AND lobby = q.aside AND is_background <= q.is_background
                AND place < q.place
            ORDER BY is_background, place LIMIT 1) IS NOT NULL THEN 'addressing'
    END AS follows,
    (SELECT max(attempts) FROM needs WHERE event = q.event AND nonce = q.nonce) AS fetches,
    (SELECT max(first_failed) FROM needs WHERE event = q.event AND nonce = q.nonce) AS first_failed
FROM queue q
WHERE state = :state AND lobby = :lobby AND is_background = :is_background
    AND place >= :first AND place < :before
ORDER BY place, number LIMIT :limit;

-- name: OUTAGES
-- Those that keep these deliveries from their parts.
SELECT nonce, o.id, o.first_failed, o.last_failed
FROM needs JOIN outages o USING (source, livemode, subqueue)
WHERE event = ANY(:event) AND nonce = ANY(:nonce);

-- name: LAST_FETCHED
-- The last deliveries in a lobby that have all their parts.
SELECT place, (SELECT version FROM parts WHERE id = object_part) AS version FROM queue
WHERE state = 'addressing' AND lobby = :lobby AND is_background = :is_background AND place >= :first
ORDER BY place DESC LIMIT :limit;

-- name: LAST_SEEN
-- For each delivery whose object is gone: the newest read of it that a rule has had for a message.
SELECT given.nonce, (
    SELECT json FROM parts seen
    WHERE seen.object = gone.object AND seen.is_gone = 0 AND (
        SELECT part FROM part_uses uses
        WHERE part = seen.id
            AND (SELECT count(*) FROM queue
                WHERE event = uses.event
                    AND (object_part = seen.id AND rule = given.rule AND lobby IS NULL) IS TRUE)
            + (SELECT count(*) FROM settled
                WHERE event = uses.event
                    AND (object_part = seen.id AND rule = given.rule AND state <> 'filtered') IS TRUE) > 0
        ORDER BY part LIMIT 1) IS NOT NULL
    ORDER BY seen.version DESC LIMIT 1) AS json
FROM (SELECT unnest(:event) AS event, unnest(:nonce) AS nonce, unnest(:rule) AS rule) given
    JOIN parts gone
        ON gone.id = (SELECT object_part FROM queue WHERE event = given.event AND nonce = given.nonce)
WHERE (gone.is_gone = 1) IS TRUE;
