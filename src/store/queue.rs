//! Deliveries on their way to a broker, in order by key.
//!
//! A pending delivery is `ready`, or it is held: `hydrating`, `waiting` to be retried, or `behind`
//! another. Reading a window moves each ready delivery that follows a held one on its key to
//! `behind`, and settling a delivery lets out those behind it. So no window has to look past what
//! cannot go, however much of that there is, and no list of stuck keys is kept in memory.

use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Context, Result};

use super::engine::{Lock, Row, Session, list, params};
use super::inbox::find_target;
use super::{Seq, Store, Target};
use crate::base::Time;
use crate::rules::{Part, Plan};

/// A planner uses the index of held deliveries only if a query repeats this to the letter.
pub(super) const HELD: &str = "(state = 'hydrating' OR state = 'waiting' OR state = 'behind')";
/// The most that one window holds, give or take a delivery.
const WINDOW_BYTES: usize = 2 << 20;
/// How many deliveries one settlement lets out. Settling those lets out the next.
const RELEASE_LIMIT: usize = if cfg!(test) { 3 } else { 1000 };

/// A delivery's identity, and its place in its target's queue.
pub type DeliveryId = i64;

/// A pending delivery, with all that its message is made from.
#[derive(Clone, Debug, Default)]
pub struct Delivery {
    pub id: DeliveryId,
    pub plan: Plan,
    pub event_part: Option<String>,
    pub object_part: Option<String>,
    pub rule: String,
    pub key: String,
    pub routing_key: String,
    pub replay: bool,
    pub queued_at: Time,
    pub attempts: u32,
    /// How long it has been failing while others succeeded.
    pub failing: Duration,

    pub event: Seq,
    pub source: String,
    pub event_id: String,
    pub event_type: String,
    pub livemode: bool,
    pub context: Option<String>,
    pub object_id: Option<String>,
    pub created: Option<Time>,
    pub body: String,
}

#[derive(Default)]
pub struct Window {
    /// In order within each key. None follows a pending delivery that is left out.
    pub deliveries: Vec<Delivery>,
    /// How many more were read and moved aside. If any were, another window may find more.
    pub sifted: usize,
    /// Whether any of the target's deliveries is waiting to be retried.
    pub retrying: bool,
}

#[derive(Clone, Debug)]
pub enum Settlement {
    Delivered,
    /// Still pending, and holding its key. Only a key's first pending delivery may be deferred.
    Deferred(Delay),
    Dead {
        reason: String,
        /// The parts that a retry must fetch again.
        refetch: Vec<Part>,
    },
}

/// A failed attempt, and when to make the next.
#[derive(Clone, Debug)]
pub struct Delay {
    pub until: Time,
    /// What to add to the time spent failing while others succeeded.
    pub failing: Duration,
    pub error: String,
}

impl Store {
    /// The targets that have a delivery which is ready, or due to be retried.
    pub async fn busy_targets(&self) -> Result<Vec<Target>> {
        // Skips along the indexes from one target to the next, so idle targets cost nothing.
        static SQL: LazyLock<String> = LazyLock::new(|| {
            let walk = |state| {
                let first = format!("SELECT min(target) FROM deliveries WHERE state = '{state}'");
                format!(
                    "{state} (at) AS ({first} UNION ALL
                     SELECT ({first} AND target > at) FROM {state} WHERE at IS NOT NULL)"
                )
            };
            format!(
                "WITH RECURSIVE {}, {}
                 SELECT sink, name FROM targets WHERE id IN (
                     SELECT at FROM ready UNION ALL SELECT at FROM waiting WHERE $1 >=
                         (SELECT min(due_at) FROM deliveries WHERE target = at AND state = 'waiting'))",
                walk("ready"),
                walk("waiting"),
            )
        });
        let target = |row: &mut Row| Target { sink: row.string(), name: row.string() };
        self.engine.write(move |db| db.all(SQL.as_str(), &params![Time::now()], target)).await
    }

    /// The deliveries that can go next. One that cannot be read becomes a dead letter instead.
    ///
    /// Those due by `due_by` fill at most half of the window, so retries cannot crowd out the rest.
    pub async fn window(&self, target: &Target, limit: usize, due_by: Time) -> Result<Window> {
        let target = target.clone();
        self.engine
            .write(move |db| match lock_target(db, &target)? {
                Some(target) => window(db, target, limit, due_by),
                None => Ok(Window::default()),
            })
            .await
    }

    pub async fn settle(
        &self,
        target: &Target,
        results: Vec<(DeliveryId, Settlement)>,
    ) -> Result<()> {
        let target = target.clone();
        self.engine
            .write(move |db| {
                let target = lock_target(db, &target)?.context("the target is missing")?;
                settle(db, target, &results)
            })
            .await
    }
}

fn lock_target(db: &mut dyn Session, target: &Target) -> Result<Option<i64>> {
    let id = find_target(db, &target.sink, &target.name)?;
    db.lock(Lock::Target, id.as_slice())?;
    Ok(id)
}

fn select_deliveries(behind: &str, which: &str) -> String {
    format!(
        "SELECT d.id, {behind}, coalesce(d.plan, ''), coalesce(d.event_part, ''),
                coalesce(d.object_part, ''), d.rule, d.key, d.routing_key, d.replay, d.queued_at,
                d.attempts, d.failing_ms, d.event, e.source, e.id, e.type, e.livemode, e.context,
                e.object_id, e.created, b.body
         FROM deliveries d
         LEFT JOIN events e ON e.seq = d.event
         LEFT JOIN bodies b ON b.seq = d.event
         WHERE d.target = $1 AND {which} LIMIT $2"
    )
}

static DUE: LazyLock<String> = LazyLock::new(|| {
    select_deliveries("0", "d.state = 'waiting' AND d.due_at <= $3 ORDER BY d.due_at")
});

static READY: LazyLock<String> = LazyLock::new(|| {
    let first_held = format!(
        "SELECT min(id) FROM deliveries WHERE target = $1 AND key_hash = d.key_hash AND {HELD}"
    );
    let behind = format!("CASE WHEN ({first_held}) < d.id THEN 1 ELSE 0 END");
    select_deliveries(&behind, "d.state = 'ready' ORDER BY d.id")
});

fn window(db: &mut dyn Session, target: i64, limit: usize, due_by: Time) -> Result<Window> {
    let sql = "SELECT min(due_at) FROM deliveries WHERE target = $1 AND state = 'waiting'";
    let first_due = db.one(sql, &params![target], |row| row.time())?.flatten();

    let mut sieve = Sieve::default();
    if first_due.is_some_and(|due| due <= due_by) {
        let params = params![target, limit.div_ceil(2) as i64, due_by];
        db.visit(DUE.as_str().into(), &params, &mut |row| sieve.take(row) < WINDOW_BYTES / 2)?;
    }
    let params = params![target, (limit - sieve.deliveries.len()) as i64];
    db.visit(READY.as_str().into(), &params, &mut |row| sieve.take(row) < WINDOW_BYTES)?;

    let Sieve { deliveries, behind, unreadable, .. } = sieve;
    if !behind.is_empty() {
        let ids = list(behind.iter().copied());
        db.execute(format!("UPDATE deliveries SET state = 'behind' WHERE id IN ({ids})"), &[])?;
    }
    settle(db, target, &unreadable)?;
    Ok(Window {
        deliveries,
        sifted: behind.len() + unreadable.len(),
        retrying: first_due.is_some(),
    })
}

/// Sorts rows into those that can go and those that cannot.
#[derive(Default)]
struct Sieve {
    deliveries: Vec<Delivery>,
    behind: Vec<DeliveryId>,
    unreadable: Vec<(DeliveryId, Settlement)>,
    bytes: usize,
}

impl Sieve {
    /// Returns the size of the deliveries so far.
    fn take(&mut self, row: &mut Row) -> usize {
        let id = row.int();
        if row.flag() {
            self.behind.push(id);
        } else if let Some(delivery) = delivery(id, row) {
            let parts = delivery.event_part.iter().chain(&delivery.object_part);
            self.bytes += delivery.body.len() + parts.map(String::len).sum::<usize>();
            self.deliveries.push(delivery);
        } else {
            let reason = "its row in the store is unreadable. Replay or discard it.".to_owned();
            self.unreadable.push((id, Settlement::Dead { reason, refetch: Vec::new() }));
        }
        self.bytes
    }
}

fn delivery(id: DeliveryId, row: &mut Row) -> Option<Delivery> {
    // Null comes as empty text, so that a damaged plan cannot pass for one without redactions.
    let mut optional = || Some(Some(row.text()?).filter(|text| !text.is_empty()));
    Some(Delivery {
        id,
        plan: optional()?.map_or(Ok(Plan::default()), |json| serde_json::from_str(&json)).ok()?,
        event_part: optional()?,
        object_part: optional()?,
        rule: row.text()?,
        key: row.text()?,
        routing_key: row.text()?,
        replay: row.flag(),
        queued_at: Time(row.int()),
        attempts: row.count(),
        failing: row.duration(),
        event: row.int(),
        source: row.text()?,
        event_id: row.text()?,
        event_type: row.text()?,
        livemode: row.flag(),
        context: row.text(),
        object_id: row.text(),
        created: row.time(),
        body: row.text()?,
    })
}

fn settle(db: &mut dyn Session, target: i64, results: &[(DeliveryId, Settlement)]) -> Result<()> {
    if results.is_empty() {
        return Ok(());
    }
    let (mut delivered, mut deferred, mut dead) = (vec![], vec![], vec![]);
    for (id, settlement) in results {
        match settlement {
            Settlement::Delivered => delivered.push(*id),
            Settlement::Deferred(Delay { until, failing, error }) => {
                deferred.push(params![*id, *until, *failing, error]);
            }
            Settlement::Dead { reason, refetch } => {
                let keeps = |part| !refetch.contains(&part);
                dead.push(params![*id, reason, keeps(Part::Event), keeps(Part::RelatedObject)]);
            }
        }
    }
    // A confirm counts even if the delivery was discarded meanwhile: the broker has it.
    let deliver = format!(
        "UPDATE deliveries SET state = 'delivered', settled_at = $1, attempts = attempts + 1
         WHERE id IN ({})",
        list(delivered)
    );
    db.execute(deliver, &params![Time::now()])?;
    let defer = "
        UPDATE deliveries SET state = 'waiting', attempts = attempts + 1, due_at = $2,
            failing_ms = failing_ms + $3, error = $4
        WHERE id = $1 AND state IN ('ready', 'waiting')";
    db.execute_each(defer.into(), &deferred)?;
    let kill = "
        UPDATE deliveries SET state = 'dead', attempts = attempts + 1, error = $2,
            event_part = CASE WHEN $3 = 1 THEN event_part END,
            object_part = CASE WHEN $4 = 1 THEN object_part END
        WHERE id = $1 AND state IN ('ready', 'waiting')";
    db.execute_each(kill.into(), &dead)?;

    static ANY_HELD: LazyLock<String> = LazyLock::new(|| {
        format!("SELECT min(key_hash) FROM deliveries WHERE target = $1 AND {HELD}")
    });
    if db.one(ANY_HELD.as_str(), &params![target], |row| row.number())?.flatten().is_some() {
        release(db, results.iter().map(|(id, _)| *id))?;
    }
    Ok(())
}

/// On the keys of these deliveries, makes ready those that are behind nothing held any more.
/// The caller holds the lock on their targets.
pub(super) fn release(
    db: &mut dyn Session,
    ids: impl IntoIterator<Item = DeliveryId>,
) -> Result<()> {
    let line =
        |key| format!("FROM deliveries WHERE (target, key_hash) = ({key}) AND {HELD} ORDER BY id");
    let stuck = format!(
        "SELECT target, key_hash
         FROM (SELECT DISTINCT target, key_hash FROM deliveries WHERE id IN ({})) k
         WHERE (SELECT state {} LIMIT 1) = 'behind'",
        list(ids),
        line("k.target, k.key_hash"),
    );
    let keys = db.all(stuck, &[], |row| params![row.int(), row.int()])?;
    let let_out = format!(
        "WITH line AS (SELECT id, state {} LIMIT {RELEASE_LIMIT})
         UPDATE deliveries SET state = 'ready' WHERE id IN (
             SELECT id FROM line
             WHERE id < coalesce((SELECT min(id) FROM line WHERE state <> 'behind'), id + 1))",
        line("$1, $2"),
    );
    db.execute_each(let_out.into(), &keys)
}
