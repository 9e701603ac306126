//! What each stage may do with the store.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::engine::{Committed, params};
use super::erasure::Search;
use super::*;

#[derive(Clone)]
pub struct Store {
    pub inbox: Inbox,
    pub queues: Queues,
    pub fetches: Fetches,
    pub history: History,
    pub actions: Actions,
    pub leases: Leases,
    pub upkeep: Upkeep,
}

impl Store {
    pub async fn open(settings: &StoreSettings) -> Result<Self> {
        Core::open(settings).await.map(Self::of)
    }

    pub async fn open_to_check(settings: &StoreSettings) -> Result<Self> {
        Core::open_to_check(settings).await.map(Self::of)
    }

    fn of(core: Core) -> Self {
        let core = Arc::new(core);
        Self {
            inbox: Inbox(core.clone()),
            queues: Queues(core.clone()),
            fetches: Fetches(core.clone()),
            history: History(core.clone()),
            actions: Actions(core.clone()),
            leases: Leases(core.clone()),
            upkeep: Upkeep(core.clone()),
        }
    }
}

#[derive(Default)]
pub struct Work {
    pub targets: Vec<Target>,
    pub has_undecided: bool,
    /// Each source and mode that has a need due.
    pub fetching: Vec<(String, bool)>,
}

#[derive(Clone)]
pub struct Inbox(Arc<Core>);

impl Inbox {
    pub async fn accept(
        &self,
        arrivals: Arc<[Arrival]>,
        now: Time,
    ) -> Result<Committed<Vec<Admission>>> {
        self.0.accept(arrivals, now).await
    }

    pub async fn known(&self, source: &str, ids: Vec<String>) -> Result<Vec<bool>> {
        self.0.known(source, ids).await
    }

    pub async fn progress(&self, events: &[EventRef]) -> Result<HashMap<EventRef, Progress>> {
        self.0.progress(events).await
    }

    pub async fn ping(&self) -> Result<()> {
        self.0.ping().await
    }

    pub async fn cursor(&self, name: &str) -> Result<Option<Time>> {
        self.0.cursor(name).await
    }

    pub async fn set_cursor(&self, name: &str, at: Time) -> Result<()> {
        self.0.set_cursor(name, at).await
    }

    pub fn is_shared(&self) -> bool {
        self.0.is_shared()
    }

    pub async fn has_room(&self) -> Result<bool> {
        self.0.has_room().await
    }

    pub async fn retry_dead(&self, event: EventRef) -> Result<bool> {
        let own = Scope { events: vec![event], deliveries: Deliveries::default() };
        let actor = Actor::automatic("a duplicate of the event");
        Ok(self.0.retry(own, Some(actor)).await?.tally.deliveries > 0)
    }
}

#[derive(Clone)]
pub struct Queues(Arc<Core>);

impl Queues {
    pub async fn visit(&self, target: &Target, visit: Visit, now: Time) -> Result<Taken> {
        self.0.visit(target, visit, now).await
    }

    pub async fn undecided(&self, after_rule: &str) -> Result<Vec<Undecided>> {
        self.0.undecided(after_rule).await
    }

    pub async fn decide(&self, decisions: Vec<(Target, DeliveryId, Decision)>) -> Result<()> {
        self.0.decide(decisions).await
    }

    pub async fn survey(&self, parked: bool) -> Result<Work> {
        let sql = "SELECT DISTINCT source, livemode FROM needs WHERE due_at <= $1";
        let due = move |db: &mut dyn Session| {
            db.all(sql, &params![Time::now()], |row| (row.string(), row.flag()))
        };
        Ok(Work {
            targets: self.0.busy_targets(parked).await?,
            has_undecided: self.0.has_undecided().await?,
            fetching: self.0.find_work(due).await?,
        })
    }
}

#[derive(Clone)]
pub struct Fetches(Arc<Core>);

impl Fetches {
    pub async fn needs(&self, query: NeedsQuery) -> Result<Vec<Need>> {
        self.0.needs(query).await
    }

    pub async fn describe(&self, ids: &[NeedId]) -> Result<Vec<Need>> {
        self.0.describe(ids).await
    }

    pub async fn waiting_for(&self, fetch: &Fetch, limit: usize) -> Result<Vec<NeedId>> {
        self.0.waiting_for(fetch, limit).await
    }

    pub async fn cutoff(&self) -> Result<Cutoff> {
        self.0.cutoff().await
    }

    pub async fn waited_for(
        &self,
        fetches: Vec<Fetch>,
        cutoff: Cutoff,
        limit: usize,
    ) -> Result<Vec<Vec<NeedId>>> {
        self.0.waited_for(fetches, cutoff, limit).await
    }

    pub async fn fulfil(&self, parts: Vec<(NeedId, Arc<str>)>) -> Result<()> {
        self.0.fulfil(parts).await
    }

    pub async fn note_unlisted(&self, needs: Vec<NeedId>) -> Result<()> {
        self.0.note_unlisted(needs).await
    }

    pub async fn postpone(&self, needs: Vec<NeedId>, delay: Delay) -> Result<()> {
        self.0.postpone(needs, delay).await
    }

    pub async fn hurry_needs(&self, source: &str, livemode: bool) -> Result<()> {
        self.0.hurry_needs(source, livemode).await
    }
}

#[derive(Clone)]
pub struct History(Arc<Core>);

impl History {
    pub async fn select(&self, filter: &Filter, page: Page) -> Result<Vec<Seq>> {
        self.0.select(filter, page).await
    }

    pub async fn select_to_change(&self, filter: &Filter, page: Page) -> Result<Vec<EventRef>> {
        self.0.select_to_change(filter, page).await
    }

    pub async fn records(&self, events: Vec<Seq>, content: Content) -> Result<Vec<EventRecord>> {
        self.0.records(events, content).await
    }

    pub async fn backlog(&self) -> Result<Backlog> {
        self.0.backlog().await
    }

    pub async fn has_source(&self, source: &str) -> Result<bool> {
        self.0.has_source(source).await
    }

    pub async fn targets(&self) -> Result<Vec<Target>> {
        self.0.targets().await
    }

    pub async fn has_plain_target(&self, name: &str) -> Result<bool> {
        self.0.has_plain_target(name).await
    }

    pub async fn activity(&self, since: Time) -> Result<Vec<Minute>> {
        self.0.activity(since).await
    }

    pub async fn audit(
        &self,
        times: (Time, Time),
        before: Seq,
        limit: usize,
    ) -> Result<Vec<AuditEntry>> {
        self.0.audit(times, before, limit).await
    }

    pub async fn mentioning(&self, id: &str, after: Seq, through: Seq) -> Result<Search> {
        self.0.mentioning(id, after, through).await
    }
}

#[derive(Clone)]
pub struct Actions(Arc<Core>);

impl Actions {
    pub async fn begin(&self, action: &Action) -> Result<Actor> {
        self.0.begin(action).await
    }

    pub async fn begin_step(
        &self,
        action: &Action,
        through: Seq,
        continues: bool,
    ) -> Result<Actor> {
        self.0.begin_step(action, through, continues).await
    }

    pub async fn count(&self, actor: Actor, tally: Tally) -> Result<()> {
        self.0.count(actor, tally).await
    }

    pub async fn retry(&self, scope: Scope, actor: Option<Actor>) -> Result<Change> {
        self.0.retry(scope, actor).await
    }

    pub async fn discard(&self, scope: Scope, actor: Option<Actor>) -> Result<Change> {
        self.0.discard(scope, actor).await
    }

    pub async fn replay(&self, events: Routed, actor: Option<Actor>) -> Result<Change> {
        self.0.replay(events, actor).await
    }

    pub async fn replace(&self, events: Routed, how: Move, actor: Option<Actor>) -> Result<Change> {
        self.0.replace(events, how, actor).await
    }

    pub async fn erase(
        &self,
        events: Vec<EventRef>,
        discard: bool,
        actor: Option<Actor>,
    ) -> Result<Change> {
        self.0.erase(events, discard, actor).await
    }
}

#[derive(Clone)]
pub struct Leases(Arc<Core>);

impl Leases {
    pub fn is_shared(&self) -> bool {
        self.0.is_shared()
    }

    pub async fn exclusively<T>(
        &self,
        name: &str,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        self.0.exclusively(name, work).await
    }

    pub async fn claim(&self, name: &str) -> Result<bool> {
        self.0.claim(name).await
    }

    pub async fn release(&self, name: &str) -> Result<()> {
        self.0.release(name).await
    }

    pub async fn book(&self, schedule: &str, interval: Duration) -> Result<Duration> {
        self.0.book(schedule, interval).await
    }

    pub async fn share_times(
        &self,
        topic: &'static str,
        own: Vec<(String, Time)>,
    ) -> Result<Vec<(String, Time)>> {
        self.0.share_times(topic, own).await
    }

    pub fn replica(&self) -> &str {
        &self.0.replica
    }
}

#[derive(Clone)]
pub struct Upkeep(Arc<Core>);

impl Upkeep {
    pub async fn sweep(&self, sweep: Sweep, after: Seq, before: Time) -> Result<Option<Seq>> {
        self.0.sweep(sweep, after, before).await
    }

    pub async fn prune_audit(&self, now: Time) -> Result<()> {
        self.0.prune_audit(now).await
    }

    pub async fn prune_targets(&self, spared: Vec<Target>) -> Result<()> {
        self.0.prune_targets(spared).await
    }

    pub async fn has_room(&self) -> Result<bool> {
        self.0.has_room().await
    }

    pub fn has_died(&self) -> bool {
        self.0.has_died()
    }

    pub async fn renew(&self, settings: &StoreSettings) -> Result<(), Fault> {
        self.0.renew(settings).await
    }

    pub fn damage(&self) -> Option<Fault> {
        self.0.damage()
    }

    pub fn loss(&self) -> Option<Fault> {
        self.0.loss()
    }

    pub fn lost_events_after(&self) -> Option<Time> {
        self.0.lost_events_after()
    }

    pub async fn forget_loss(&self) -> Result<()> {
        self.0.forget_loss().await
    }

    pub async fn assess_damage(&self) {
        self.0.assess_damage().await
    }

    pub async fn add_activity(&self, totals: Totals, now: Time) -> Result<()> {
        self.0.add_activity(totals, now).await
    }
}
