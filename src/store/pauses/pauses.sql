-- name: PAUSES
SELECT * FROM pauses WHERE due_at > :now ORDER BY sink, name;

-- name: PAUSE
-- Pausing again changes the reason and the end, and keeps the start.
DELETE FROM pauses WHERE due_at <= :now;
INSERT INTO pauses (sink, name, reason, paused_by, since, until, due_at)
VALUES (:sink, :name, :reason, :by, :since, :until, :due_at)
ON CONFLICT (sink, name) DO UPDATE SET reason = :reason, paused_by = :by, until = :until, due_at = :due_at;

-- name: TARGETS_OF
SELECT sink, name FROM targets WHERE sink = :sink AND :name IN (name, '');

-- name: RESUME
DELETE FROM pauses WHERE sink = :sink AND name = :name;
