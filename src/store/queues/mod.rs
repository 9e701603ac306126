//! Delivery's handle: finding what is to be decided or sent, and recording what became of it.
//!
//! None of its calls waits for the disk. A decision that is lost is made again, and a settlement
//! that is lost only causes a duplicate.

mod decide;
mod holdups;
mod lobbies;
mod take;
mod visit;

use std::sync::Arc;

use anyhow::Result;

pub use decide::{Decided, Decision, Precedent, Undecided};
pub use holdups::{FailingFetch, Holdup, Outage};
pub use lobbies::LobbyCursor;
pub use visit::{Held, Room, Taken, Visit};

use super::damage::Halt;
use super::deliveries::{Fresh, ShardId, transitions};
use super::engine::{Engine, Lock, Tick, args, statements};
use super::names::{SourceMode, Target};
use take::Taking;

statements!("queues.sql": SURVEY, PARKED_SHARDS);

#[derive(Clone)]
pub struct Queues {
    engine: Arc<Engine>,
    halt: Halt,
    fresh: Fresh,
}

/// What is waiting to be done.
#[derive(Debug, Default)]
pub struct Work {
    /// Those with a delivery that is ready or due.
    pub targets: Vec<Target>,
    pub has_undecided: bool,
    /// Whether any delivery in a lobby has all its parts. It may still have to wait for others.
    pub has_unaddressed: bool,
    /// Those for which a fetch is due.
    pub fetching: Vec<SourceMode>,
    /// The ids of the jobs that are running.
    pub jobs: Vec<String>,
}

impl Queues {
    pub(super) fn new(engine: Arc<Engine>, halt: Halt, fresh: Fresh) -> Self {
        Self { engine, halt, fresh }
    }

    /// The time by which retries fall due.
    pub fn now(&self) -> Tick {
        self.engine.clock.now()
    }

    /// With `parked`, the targets include those with a delivery that waits for a shard.
    pub async fn survey(&self, parked: bool, now: Tick) -> Result<Work> {
        self.fresh.forget_old();
        let clock = self.engine.clock.clone();
        let survey = self.halt.find_work(move |db| {
            let mut work = Work::default();
            db.commit_with_next_read()?;
            db.visit(&SURVEY, args! { now, parked }, &mut |row| {
                match row.get::<String>("kind")?.as_str() {
                    "target" => work
                        .targets
                        .push(Target { sink: row.get("name")?, name: row.get("detail")? }),
                    "fetch" => work
                        .fetching
                        .push(SourceMode { source: row.get("name")?, livemode: row.get("value")? }),
                    "undecided" => work.has_undecided = true,
                    "unaddressed" => work.has_unaddressed = true,
                    "job" => work.jobs.push(row.get("name")?),
                    _ => clock.catch_up(row.get("value")?),
                }
                Ok(())
            })?;
            Ok(work)
        });
        survey.await
    }

    pub async fn visit(&self, target: &Target, visit: Visit, now: Tick) -> Result<Taken> {
        let (target, fresh, limits) = (target.clone(), self.fresh.clone(), self.engine.limits);
        let visited = self.halt.find_work(move |db| {
            db.lock(Lock::Target, vec![target.digest()])?;
            transitions::record(db, &visit.settlements, &visit.final_plans, now)?;
            let mut taken = Taken::default();
            if visit.survey {
                let names = args! { sink: &target.sink, name: &target.name };
                taken.parked =
                    db.all(&PARKED_SHARDS, names, |row| row.get("shard").map(ShardId))?;
            }
            Taking::new(&visit, limits, taken).run(db, &target, &fresh, now)
        });
        visited.await
    }

    /// The oldest undecided deliveries of one rule, the live ones first. The rule is the first by name
    /// after this one that has any.
    pub async fn undecided(&self, after_rule: &str) -> Result<Vec<Undecided>> {
        let after_rule = after_rule.to_owned();
        self.halt.find_work(move |db| decide::undecided(db, &after_rule)).await
    }

    /// The deliveries that may leave the next few lobbies, in order, and where to go on.
    pub async fn unaddressed(
        &self,
        after: LobbyCursor,
    ) -> Result<(Vec<Undecided>, Option<LobbyCursor>)> {
        self.halt.find_work(move |db| decide::unaddressed(db, after)).await
    }

    /// The deliveries that keep others in a lobby, and whose fetches are in trouble.
    pub async fn holdups(&self) -> Result<Vec<Holdup>> {
        self.engine.read(holdups::holdups).await
    }

    pub async fn step_aside(&self, holdups: Vec<Holdup>) -> Result<()> {
        self.engine.quick(move |db| holdups::step_aside(db, &holdups)).await
    }

    pub async fn decide(&self, decisions: Vec<Decided>) -> Result<()> {
        self.engine.quick(move |db| decide::record(db, &decisions)).await
    }
}
