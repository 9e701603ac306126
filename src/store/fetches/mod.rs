//! Hydration's handle: the parts that deliveries are waiting to have fetched from Stripe.
//!
//! They are found by URL and not by their place in a queue, so one fetch can serve deliveries
//! however far back they stand.

mod need;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use anyhow::{Context, Result};

pub use need::{Cutoff, Delay, Fetch, Front, FrontQuery, Look, Need, Stamp, Subqueue};

use super::damage::Halt;
use super::deliveries::{
    NeedId, Occurrence, StoredPart, TimelineEntry, keep_clock, keys, note, parts,
};
use super::engine::{Engine, Lock, Session, Tick, args, each, statements};
use super::names::SourceMode;
use crate::base::Time;
use crate::rules::Part;

statements!("fetches.sql":
    SUBQUEUES, OLDEST, NEWEST, STAMP, DESCRIBE, WAITING_FOR, COUNT_ATTEMPT, POSTPONE, NOTE_OUTAGE,
    MAKE_DUE,
);

/// How many needs one request serves at most.
const MAX_SHARERS: usize = 20_000;

#[derive(Clone)]
pub struct Fetches {
    engine: Arc<Engine>,
    halt: Halt,
    /// The last that this process was given. After a failover, the database may have forgotten it.
    version: Arc<AtomicI64>,
}

impl Fetches {
    pub(super) fn new(engine: Arc<Engine>, halt: Halt) -> Self {
        Self { engine, halt, version: Arc::default() }
    }

    /// The time by which needs fall due.
    pub fn now(&self) -> Tick {
        self.engine.clock.now()
    }

    /// What each look finds.
    pub async fn subqueues(&self, looks: Vec<Look>, now: Tick) -> Result<Vec<Vec<Subqueue>>> {
        let found = self.halt.find_work(move |db| {
            let arguments = args! {
                look: Vec::from_iter(0..looks.len()),
                source: each(&looks, |look| &look.mode.source),
                livemode: each(&looks, |look| look.mode.livemode),
                queue: each(&looks, |look| look.queue as i64),
                after: each(&looks, |look| look.after.as_ref().map_or("", |last| &last.name)),
                limit: each(&looks, |look| look.limit),
                now,
            };
            let mut found = vec![Vec::new(); looks.len()];
            db.commit_with_next_read()?;
            db.visit(&SUBQUEUES, arguments, &mut |row| {
                let (look, name): (usize, _) = (row.get("look")?, row.get("subqueue")?);
                let Look { mode, queue, .. } = &looks[look];
                found[look].push(Subqueue { mode: mode.clone(), queue: *queue, name });
                Ok(())
            })?;
            Ok(found)
        });
        found.await
    }

    /// Gives nothing if no need is due.
    pub async fn front(&self, query: FrontQuery, now: Tick, time: Time) -> Result<Option<Front>> {
        let FrontQuery { subqueue, skip, newest_first, named_version, limit } = query;
        let skip = String::from_iter(skip.iter().map(|path| format!("<{path}>")));
        let version = self.version.clone();
        let front = self.halt.find_work(move |db| {
            let arguments = args! {
                source: &subqueue.mode.source,
                livemode: subqueue.mode.livemode,
                queue: subqueue.queue as i64,
                subqueue: &subqueue.name,
                skip: &skip,
                limit,
                now,
            };
            let needs =
                db.all(if newest_first { &NEWEST } else { &OLDEST }, arguments, Need::read)?;
            let Some(first) = needs.first() else { return Ok(None) };
            let twin = named_version.as_ref().and_then(|version| first.fetch.twin(version));
            let fetches = Vec::from_iter([first.fetch.clone()].into_iter().chain(twin));
            let others = waiting_for(db, &fetches, Cutoff::NONE, MAX_SHARERS)?.concat().into_iter();
            // It is served first, and even if damage keeps it from being found by its URL.
            let sharers =
                [first.id].into_iter().chain(others.filter(|id| *id != first.id)).collect();
            Ok(Some(Front { sharers, stamp: stamp(db, &version, time)?, needs }))
        });
        front.await
    }

    pub async fn stamp(&self, time: Time) -> Result<Stamp> {
        let version = self.version.clone();
        self.engine.quick(move |db| stamp(db, &version, time)).await
    }

    /// The needs with these ids, in the order of their deliveries.
    pub async fn describe(&self, ids: &[NeedId]) -> Result<Vec<Need>> {
        let by_kind = NeedId::by_kind(ids);
        let needs = self.halt.find_work(move |db| {
            let mut needs = Vec::new();
            for (kind, rows) in by_kind.clone() {
                needs.extend(db.all(&DESCRIBE, keys(rows, args! { kind }), Need::read)?);
            }
            needs.sort_by_key(|need| need.id);
            Ok(needs)
        });
        needs.await
    }

    /// For each fetch, up to `limit` of the needs that were waiting for it at `cutoff`.
    pub async fn waited_for(
        &self,
        fetches: Vec<Fetch>,
        cutoff: Cutoff,
        limit: usize,
    ) -> Result<Vec<Vec<NeedId>>> {
        let takers = self.halt.find_work(move |db| {
            db.commit_with_next_read()?;
            waiting_for(db, &fetches, cutoff, limit)
        });
        takers.await
    }

    /// Gives each need its part. A delivery that needs nothing more moves on.
    pub async fn fulfil(&self, given: Vec<(NeedId, StoredPart)>) -> Result<()> {
        self.engine.write(move |db| parts::fulfil(db, &given)).await
    }

    /// Counts an attempt for needs that a list should have served, and leaves them in their queue.
    pub async fn note_unlisted(&self, needs: Vec<NeedId>) -> Result<()> {
        let noted = self.engine.write(move |db| {
            let mut by_kind = NeedId::by_kind(&needs).into_iter();
            by_kind
                .try_for_each(|(kind, rows)| db.execute(&COUNT_ATTEMPT, keys(rows, args! { kind })))
        });
        noted.await
    }

    pub async fn postpone(&self, needs: Vec<NeedId>, delay: Delay, now: Tick) -> Result<()> {
        let failed = TimelineEntry::failure(Occurrence::FetchFailed, &delay.error, Time::now());
        let postponed = self.engine.write(move |db| {
            db.lock(Lock::Event, each(&needs, |need| need.row.event))?;
            let entry = |part| TimelineEntry { part: Some(part), ..failed.clone() };
            note(db, each(&needs, |need| (need.row, entry(need.part))))?;
            let (Delay { failing, error, version, outage, .. }, due_at) =
                (&delay, now.after(delay.wait));
            if let Some((outage, NeedId { row, part, .. })) = outage.zip(needs.first().copied()) {
                let (event, nonce, kind) = (row.event, row.nonce, part != Part::Event);
                db.execute(&NOTE_OUTAGE, args! { outage, version: *version, event, nonce, kind })?;
            }
            for (kind, rows) in NeedId::by_kind(&needs) {
                let change = args! { kind, due_at, failing: *failing, error, version: *version };
                db.execute(&POSTPONE, keys(rows, change))?;
            }
            keep_clock(db, now)
        });
        postponed.await
    }

    /// Makes a source's postponed needs due now, because what they waited for has recovered.
    pub async fn make_due(&self, mode: SourceMode, now: Tick) -> Result<()> {
        let SourceMode { source, livemode } = mode;
        self.engine
            .quick(move |db| db.execute(&MAKE_DUE, args! { source: &source, livemode, now }))
            .await
    }
}

fn waiting_for(
    db: &mut dyn Session,
    fetches: &[Fetch],
    Cutoff(cutoff): Cutoff,
    limit: usize,
) -> Result<Vec<Vec<NeedId>>> {
    let arguments = args! {
        index: Vec::from_iter(0..fetches.len()),
        source: each(fetches, |fetch| &fetch.mode.source),
        livemode: each(fetches, |fetch| fetch.mode.livemode),
        context: each(fetches, |fetch| &fetch.context),
        url: each(fetches, |fetch| &fetch.url),
        cutoff,
        limit,
    };
    let mut takers = vec![Vec::new(); fetches.len()];
    db.visit(&WAITING_FOR, arguments, &mut |row| {
        takers[row.get::<usize>("asked")?].push(NeedId::read(row)?);
        Ok(())
    })?;
    Ok(takers)
}

/// Ends the transaction. A version is the time in microseconds, unless one has been higher before.
fn stamp(db: &mut dyn Session, last_version: &AtomicI64, time: Time) -> Result<Stamp> {
    let least = time.micros().max(last_version.load(Relaxed).saturating_add(1));
    db.commit_with_next_read()?;
    let stamp = db.one(&STAMP, args! { least }, |row| {
        Ok(Stamp { version: row.get("version")?, cutoff: Cutoff(row.get("cutoff")?) })
    })?;
    let stamp = stamp.context("the store gave no version")?;
    last_version.fetch_max(stamp.version, Relaxed);
    Ok(stamp)
}
