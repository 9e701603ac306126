//! Keeping reads of PostgreSQL's queue short while vacuum is held back.
//!
//! A settled delivery's index entries stay until vacuum removes them, which it cannot do while any
//! session holds an older snapshot, as a backup does. So reads start from a floor, an id below which
//! they could find nothing, now or later. There are three:
//!
//! - `targets.floor` is below the `place` of each of the target's pending deliveries.
//! - `targets.ready_floor` is below the `turn` of those that are ready, or have yet to be. One that
//!   waits long for a retry holds the first floor down, but not this one.
//! - The cursor `floor` is the lowest `ready_floor`, and so below the `place` of every need, and of
//!   every delivery in a lobby.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::base::Fault;
use crate::store::engine::{Engine, Session, args, statements};
use crate::store::horizon::Horizon;

statements!("upkeep.sql": SET_FLOORS, OLDEST_SNAPSHOT);

/// A snapshot is reported once it has been held for this long, and for about this many events.
const LONG: Duration = Duration::from_secs(15);
const MANY_IDS: i64 = 20_000;
/// How often the floors are found without regard to the old ones. One that was too high, as after
/// rows were restored by hand, would otherwise hide deliveries for ever.
const AFRESH_EVERY: Duration = Duration::from_secs(300);

pub struct Floors {
    engine: Arc<Engine>,
    /// The horizon when they were last raised.
    raised_to: i64,
    found_afresh: Option<Instant>,
    oldest: Option<Snapshot>,
}

struct Snapshot {
    /// The id of the oldest transaction whose deleted rows it keeps.
    since: String,
    first_seen: Instant,
    last_id_then: i64,
}

impl Floors {
    pub(super) fn new(engine: Arc<Engine>) -> Self {
        Self { engine, raised_to: 0, found_afresh: None, oldest: None }
    }

    /// Raises them if enough has happened. Returns what holds vacuum back, if that has come to matter.
    pub async fn raise(&mut self) -> Result<Option<Fault>> {
        let (ahead, step) =
            (self.engine.quick(Horizon::ahead).await?, self.engine.limits.floor_step);
        let last_id = ahead.id;
        let afresh = self.found_afresh.is_none_or(|at| at.elapsed() > AFRESH_EVERY);
        // After a failover the ids may have gone back.
        if afresh || (last_id - self.raised_to).abs() >= step {
            let Horizon { id: horizon, server } = ahead.reach(&self.engine).await?;
            let raise = move |db: &mut dyn Session| {
                db.execute(&SET_FLOORS, args! { horizon, server: &server, step, afresh })
            };
            self.engine.quick(raise).await?;
            self.raised_to = horizon;
            self.found_afresh = afresh.then(Instant::now).or(self.found_afresh);
        } else if self.oldest.is_none() {
            return Ok(None);
        }
        self.look_for_snapshot(last_id).await
    }

    async fn look_for_snapshot(&mut self, last_id: i64) -> Result<Option<Fault>> {
        let found = self.engine.quick(|db| {
            db.one(&OLDEST_SNAPSHOT, Vec::new(), |row| {
                Ok((row.get::<String>("holder")?, row.get::<String>("since")?))
            })
        });
        let Some((holder, since)) = found.await? else { return Ok(None) };
        let known = self.oldest.take().filter(|known| known.since == since);
        let new = Snapshot { since, first_seen: Instant::now(), last_id_then: last_id };
        let oldest = self.oldest.insert(known.unwrap_or(new));
        let matters =
            oldest.first_seen.elapsed() > LONG && last_id - oldest.last_id_then > MANY_IDS;
        Ok(matters.then(|| {
            Fault::new(
                format!("{holder} keeps PostgreSQL from vacuuming the queue, which grows and slows down"),
                "If it is a backup, let it finish. Otherwise find it in `pg_stat_activity`, and end it.",
            )
        }))
    }
}
