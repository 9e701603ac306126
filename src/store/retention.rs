//! Removing what has been settled for long enough, in steps too short to stall intake.

use anyhow::Result;

use super::engine::{Lock, Session, list, params};
use super::{Core, Seq};
use crate::base::{Time, digest};

const EVENTS_PER_STEP: usize = 200;

#[derive(Clone, Copy, Debug)]
pub enum Sweep {
    /// Removes all but the ids of settled events, and unrouted events whole.
    Bodies,
    /// Removes the ids that `Bodies` left.
    Ids,
}

impl Core {
    /// Takes one step through the events after `after`, removing those that have been done with
    /// since `before`. Returns where to go on, if anywhere.
    pub async fn sweep(&self, sweep: Sweep, after: Seq, before: Time) -> Result<Option<Seq>> {
        self.engine.write(move |db| step(db, sweep, after, before)).await
    }
}

fn step(db: &mut dyn Session, sweep: Sweep, after: Seq, before: Time) -> Result<Option<Seq>> {
    let (table, done_with) = match sweep {
        Sweep::Ids => ("events", "state = 'expired'"),
        Sweep::Bodies => (
            "bodies",
            "(SELECT count(*) FROM deliveries
              WHERE event = e.seq AND (settled_at IS NULL OR settled_at >= $1)) = 0",
        ),
    };
    let next = format!(
        "SELECT seq FROM events WHERE received_at < $1
         AND seq IN (SELECT seq FROM {table} WHERE seq > $2 ORDER BY seq LIMIT {EVENTS_PER_STEP})"
    );
    let old = db.all(next, &params![before, after], |row| row.int())?;
    db.lock(Lock::Event, &old)?;
    let seqs = list(old.iter().copied());
    let sql = format!("SELECT seq, id, state FROM events e WHERE seq IN ({seqs}) AND {done_with}");
    let done = db.all(sql, &params![before], |row| (row.int(), row.string(), row.string()))?;

    let forgotten = || done.iter().filter(|(.., state)| state == "unrouted" || state == "expired");
    let all = list(done.iter().map(|(seq, ..)| *seq));
    let seqs = list(forgotten().map(|(seq, ..)| *seq));
    let hashes = list(forgotten().map(|(_, id, _)| digest(id)));
    for sql in [
        format!("DELETE FROM deliveries WHERE event IN ({all})"),
        format!("DELETE FROM bodies WHERE seq IN ({all})"),
        format!("DELETE FROM seen WHERE hash IN ({hashes}) AND seq + 0 IN ({seqs})"),
        format!("DELETE FROM events WHERE seq IN ({seqs})"),
        format!(
            "UPDATE events SET state = 'expired', object_id = NULL, context = NULL WHERE seq IN ({all})"
        ),
    ] {
        db.execute(sql, &[])?;
    }
    if !done.is_empty() {
        db.tidy_up()?;
    }
    Ok(old.into_iter().max())
}
