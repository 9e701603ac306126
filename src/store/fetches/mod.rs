//! Hydration's handle: the parts that deliveries are waiting to have fetched from Stripe.
//!
//! They are found by URL and not by their place in a queue, so one fetch can serve deliveries
//! however far back they stand.

mod need;

use std::sync::Arc;

use anyhow::Result;

pub use need::{Cutoff, Delay, Fetch, Need, NeedsQuery};

use super::damage::Halt;
use super::deliveries::{
    FetchQueue, NeedId, Occurrence, StoredPart, TimelineEntry, counters, keys, note, parts,
};
use super::engine::{Engine, Lock, Tick, args, each, statements};
use crate::base::Time;

statements!("fetches.sql": FRONT, DESCRIBE, WAITING_FOR, COUNT_ATTEMPT, POSTPONE, HURRY);

#[derive(Clone)]
pub struct Fetches {
    engine: Arc<Engine>,
    halt: Halt,
}

impl Fetches {
    pub(super) fn new(engine: Arc<Engine>, halt: Halt) -> Self {
        Self { engine, halt }
    }

    /// The needs that have been due longest, for one context: the first that has any, counting
    /// from the query's.
    pub async fn needs(&self, query: NeedsQuery) -> Result<Vec<Need>> {
        let skip = query.skip.iter().map(|fetch| format!("<{} {}>", fetch.context, fetch.url));
        let (skip, now) = (String::from_iter(skip), self.engine.clock.now());
        let needs = self.halt.find_work(move |db| {
            let arguments = args! {
                source: &query.source,
                livemode: query.livemode,
                queue: query.queue as i64,
                from_context: &query.from_context,
                limit: query.limit,
                skip: &skip,
                now,
            };
            db.commit_with_next_read()?;
            db.all(&FRONT, arguments, Need::read)
        });
        needs.await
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

    /// The needs that a fetch would serve if it started now, up to `limit`.
    pub async fn waiting_for(&self, fetch: &Fetch, limit: usize) -> Result<Vec<NeedId>> {
        let everything = Cutoff { place: i64::MAX, due_by: Tick(i64::MAX) };
        Ok(self.waited_for(vec![fetch.clone()], everything, limit).await?.concat())
    }

    /// Marks off the needs that are stored and due now from those that come later.
    pub async fn cutoff(&self) -> Result<Cutoff> {
        let ids = self.engine.quick(|db| {
            db.commit_with_next_read()?;
            counters::next_ids(db, 1)
        });
        Ok(Cutoff { place: ids.await?.pop().unwrap_or(0), due_by: self.engine.clock.now() })
    }

    /// For each fetch, up to `limit` of the needs that were waiting for it at `cutoff`.
    pub async fn waited_for(
        &self,
        fetches: Vec<Fetch>,
        cutoff: Cutoff,
        limit: usize,
    ) -> Result<Vec<Vec<NeedId>>> {
        let takers = self.halt.find_work(move |db| {
            let arguments = args! {
                index: Vec::from_iter(0..fetches.len()),
                source: each(&fetches, |fetch| &fetch.source),
                livemode: each(&fetches, |fetch| fetch.livemode),
                context: each(&fetches, |fetch| &fetch.context),
                url: each(&fetches, |fetch| &fetch.url),
                cutoff: cutoff.place,
                due_by: cutoff.due_by,
                limit,
            };
            let mut takers = vec![Vec::new(); fetches.len()];
            db.commit_with_next_read()?;
            db.visit(&WAITING_FOR, arguments, &mut |row| {
                takers[row.get::<usize>("asked")?].push(NeedId::read(row)?);
                Ok(())
            })?;
            Ok(takers)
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

    pub async fn postpone(&self, needs: Vec<NeedId>, delay: Delay) -> Result<()> {
        let now = self.engine.clock.now();
        let failed = TimelineEntry::failure(Occurrence::FetchFailed, &delay.error, Time::now());
        let postponed = self.engine.write(move |db| {
            db.lock(Lock::Event, each(&needs, |need| need.row.event))?;
            let entry = |part| TimelineEntry { part: Some(part), ..failed.clone() };
            note(db, each(&needs, |need| (need.row, entry(need.part))))?;
            for (kind, rows) in NeedId::by_kind(&needs) {
                let change = args! {
                    kind,
                    queue: FetchQueue::Retries as i64,
                    due_at: now.after(delay.wait),
                    failing: delay.failing,
                    error: &delay.error,
                };
                db.execute(&POSTPONE, keys(rows, change))?;
            }
            counters::keep_clock(db, now)
        });
        postponed.await
    }

    /// Makes a source's postponed needs due now, because what they waited for has recovered.
    pub async fn hurry_needs(&self, source: &str, livemode: bool) -> Result<()> {
        let (source, clock) = (source.to_owned(), self.engine.clock.clone());
        let hurried = self.engine.quick(move |db| {
            let queue = FetchQueue::Retries as i64;
            db.execute(&HURRY, args! { source: &source, livemode, queue, now: clock.now() })
        });
        hurried.await
    }
}
