-- name: PAUSES
SELECT * FROM pauses WHERE due_at > :now ORDER BY sink, name;

-- name: PAUSE
-- Pausing again changes the end, and keeps the start. The reason stays unless one is given.
DELETE FROM pauses WHERE due_at <= :now;
INSERT INTO pauses (sink, name, reason, paused_by, since, until, due_at)
VALUES (:sink, :name, :reason, :by, :since, :until, :due_at)
ON CONFLICT (sink, name) DO UPDATE SET reason = coalesce(:reason, pauses.reason),
    paused_by = :by, until = :until, due_at = :due_at;

-- name: TARGETS_OF
SELECT sink, name FROM targets WHERE sink = :sink AND :name IN (name, '');

-- name: RESUME
DELETE FROM pauses WHERE sink = :sink AND name = :name;

-- name: FORGET
DELETE FROM pauses WHERE replace(name, :id, '') <> name
    AND NOT EXISTS (SELECT 1 FROM targets t WHERE t.sink = pauses.sink AND t.name = pauses.name);
