//! The handle for an operator's actions. With no actor, each only counts what it would change.

mod audit;
mod change;
mod erasure;
mod recovery;
mod replay;
mod resend;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

pub use audit::{Action, Actor, AuditEntry, OverLimit};
pub use change::{Change, Scope, Tally};
pub(super) use recovery::recall;
pub use replay::{Move, Routed};

use super::engine::{Engine, Session, args, statements};
use super::leases::TERM;
use super::names::{EventRef, Seq};

statements!("actions.sql": UNHEARD_RECALL);

const LOOK_EVERY: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub struct Actions {
    engine: Arc<Engine>,
}

/// The further deliveries that stored events are to get.
pub enum Replay {
    Afresh(Routed),
    /// A copy of each delivery in `scope` that has been delivered, if its sink is among `sinks`.
    AsSent {
        scope: Scope,
        sinks: Vec<String>,
    },
}

impl From<Routed> for Replay {
    fn from(events: Routed) -> Self {
        Self::Afresh(events)
    }
}

impl Replay {
    /// How many it makes, or for copies about how many.
    pub fn size(&self) -> usize {
        match self {
            Self::Afresh(events) => events.iter().map(|(_, routes)| routes.len()).sum(),
            Self::AsSent { scope, .. } => scope.events.len(),
        }
    }

    pub(super) fn run(&self, db: &mut dyn Session, actor: Option<&Actor>) -> Result<Change> {
        match self {
            Self::Afresh(events) => replay::replay(db, events, actor),
            Self::AsSent { scope, sinks } => resend::resend(db, scope, sinks, actor),
        }
    }
}

impl Actions {
    pub(super) fn new(engine: Arc<Engine>) -> Self {
        Self { engine }
    }

    /// Marks off the events and the dead letters that there are now from those that come later.
    pub async fn mark(&self) -> Result<Seq> {
        let marked = self.engine.quick(|db| {
            let mark = db.next_ids(1)?.pop().unwrap_or(0);
            db.keep_count_of_ids().and(Ok(mark))
        });
        marked.await
    }

    /// Records that an action is about to be taken.
    pub async fn begin(&self, action: &Action) -> Result<Actor> {
        self.begin_step(action, 0, false).await
    }

    /// The same for one request of several, which all have the same `through`. One that `continues`
    /// an action shares its entry.
    pub async fn begin_step(
        &self,
        action: &Action,
        through: Seq,
        continues: bool,
    ) -> Result<Actor> {
        let action = action.clone();
        self.engine.write(move |db| Actor::begin(db, &action, through, continues)).await
    }

    /// For an action whose transactions are not its own.
    pub async fn count(&self, actor: Actor, tally: Tally) -> Result<()> {
        self.engine.write(move |db| actor.count(db, tally)).await
    }

    /// Sends the dead deliveries in `scope` to the back of their lines.
    pub async fn retry(&self, scope: Scope, actor: Option<Actor>) -> Result<Change> {
        self.change(actor, move |db, actor| recovery::retry(db, &scope, actor)).await
    }

    /// Gives up the deliveries in `scope`, whose states must be `Dead` or `Pending`.
    pub async fn discard(&self, scope: Scope, actor: Option<Actor>) -> Result<Change> {
        self.change(actor, move |db, actor| recovery::discard(db, &scope, actor)).await
    }

    pub async fn replay(&self, replay: impl Into<Replay>, actor: Option<Actor>) -> Result<Change> {
        let replay = replay.into();
        self.change(actor, move |db, actor| replay.run(db, actor)).await
    }

    /// Replays, and in the same transaction supersedes each old delivery that has got a replacement.
    pub async fn replace(&self, events: Routed, how: Move, actor: Option<Actor>) -> Result<Change> {
        self.change(actor, move |db, actor| replay::replace(db, &events, &how, actor)).await
    }

    /// Erases the events whose deliveries have all settled, and with `discard` the others too. Its
    /// `deliveries` are those that were discarded.
    pub async fn erase(
        &self,
        events: Vec<EventRef>,
        discard: bool,
        actor: Option<Actor>,
    ) -> Result<Change> {
        self.change(actor, move |db, actor| erasure::erase(db, &events, discard, actor)).await
    }

    /// Waits until no other replica holds an unsent delivery that has been given up. Each hears of
    /// that when it next renews its claim, and says so the time after. One that does not renew it
    /// stops sending.
    pub async fn wait_for_replicas(&self) -> Result<()> {
        let is_unheard =
            || self.engine.quick(|db| db.has_row(&UNHEARD_RECALL, args! { term: TERM }));
        let started = tokio::time::Instant::now();
        while self.engine.is_shared() && started.elapsed() < TERM && is_unheard().await? {
            tokio::time::sleep(LOOK_EVERY).await;
        }
        Ok(())
    }

    /// Runs an action, or its dry run on a connection for reports.
    async fn change(
        &self,
        actor: Option<Actor>,
        action: impl Fn(&mut dyn Session, Option<&Actor>) -> Result<Change> + Send + 'static,
    ) -> Result<Change> {
        match actor {
            Some(actor) => self.engine.write(move |db| action(db, Some(&actor))).await,
            None => self.engine.search(move |db| action(db, None)).await,
        }
    }
}
