-- name: ADD_JOB
INSERT INTO jobs (id, type, request, actor, state, started_at, position, progress)
VALUES (:id, :type, :request, :actor, 'running', :now, :position, :progress);

-- name: JOBS
-- The one with `:id`, or if that is null the latest, those that run first.
SELECT * FROM jobs WHERE id = coalesce(:id, id)
ORDER BY state <> 'running', started_at DESC, id LIMIT :limit;

-- name: UNSETTLED
SELECT count(place) AS pending, count(*) - count(place) AS dead FROM queue WHERE job = :job;

-- name: PAUSED_SINK
SELECT p.sink FROM pauses p JOIN targets t ON t.sink = p.sink AND p.name IN (t.name, '')
WHERE p.due_at > :now AND t.id IN (SELECT target FROM queue WHERE job = :job AND place IS NOT NULL)
ORDER BY p.sink LIMIT 1;

-- name: PENDING
-- It has no row unless the job is running.
SELECT (SELECT count(*) FROM queue WHERE job = :job AND place IS NOT NULL) AS pending
FROM jobs WHERE id = :id AND state = 'running';

-- name: ADVANCE
UPDATE jobs SET position = :position, progress = :progress WHERE id = :id AND state = 'running'
RETURNING actor;

-- name: COUNT_EVENTS
UPDATE jobs
SET events = events + :events, deliveries = deliveries + :deliveries, undecided = undecided + :undecided,
    still_dead = still_dead + :still_dead, left_out = left_out + :left_out
WHERE id = :id;

-- name: END_JOB
UPDATE jobs SET state = :state, ended_at = :now, position = NULL WHERE id = :id AND state = 'running';
