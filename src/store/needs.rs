//! The parts that deliveries are waiting to have fetched from Stripe.
//!
//! They are found by URL and not by their place in a queue, so one fetch can serve deliveries
//! however far back they stand.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::engine::{Param, Row, Session, Statement, list, params};
use super::timeline::{Occurrence, TimelineEntry, note};
use super::{Core, DeliveryId};
use crate::base::Time;
use crate::rules::Part;

/// The condition that a delivery has something left to fetch.
const LACKS_A_PART: &str = "event_url IS NOT NULL AND event_part IS NULL OR object_url IS NOT NULL AND object_part IS NULL";

/// Sets a delivery's `stage` and `queue` by what it still lacks.
pub(super) fn next_stage() -> String {
    format!(
        "stage = CASE WHEN {LACKS_A_PART} THEN 'hydrating'
                      WHEN candidates IS NOT NULL THEN 'deciding' ELSE 'ready' END,
         queue = CASE WHEN {LACKS_A_PART} OR candidates IS NOT NULL THEN NULL ELSE 0 END"
    )
}

/// Needs wait in lines, so that each can be served in its own way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FetchQueue {
    Events = 0,
    Objects = 1,
    /// The objects of backfilled events, which give way to all others.
    Background = 2,
    /// Those that have failed, so that they hold up none that has yet to be tried.
    Retries = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NeedId {
    pub delivery: DeliveryId,
    pub part: Part,
}

/// One request to Stripe. Needs with the same fetch share it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fetch {
    pub source: String,
    pub livemode: bool,
    /// Empty for the source's own account.
    pub context: String,
    pub url: String,
}

impl Fetch {
    /// The context, unless it is the source's own account.
    pub fn account(&self) -> Option<String> {
        Some(self.context.clone()).filter(|context| !context.is_empty())
    }
}

#[derive(Clone, Debug)]
pub struct Need {
    pub id: NeedId,
    pub fetch: Fetch,
    pub attempts: u32,
    /// How long it has been failing while other fetches worked.
    pub failing: Duration,
    /// Why it was last postponed.
    #[allow(dead_code)]
    pub error: Option<String>,
    pub event_id: String,
    pub event_type: String,
    pub created: Option<Time>,
    pub received_at: Time,
}

/// A failed fetch, and when to try it again.
#[derive(Clone, Debug)]
pub struct Delay {
    pub wait: Duration,
    /// What to add to the time spent failing while other fetches worked.
    pub failing: Duration,
    pub error: String,
}

/// A moment in the store's own order, which does not depend on the replicas' clocks agreeing.
#[derive(Clone, Copy)]
pub struct Cutoff {
    row: i64,
    due_by: Time,
}

#[derive(Clone)]
pub struct NeedsQuery {
    pub source: String,
    pub livemode: bool,
    pub line: FetchQueue,
    /// The least context to consider.
    pub from_context: String,
    /// Fetches that are under way.
    pub skip: Vec<Fetch>,
    pub limit: usize,
}

impl Core {
    /// The needs that have been due longest, for one context: the first that has any, counting
    /// from the query's.
    pub async fn needs(&self, query: NeedsQuery) -> Result<Vec<Need>> {
        self.find_work(move |db| needs(db, &query)).await
    }

    /// The needs with these ids, in the order of their deliveries.
    pub async fn describe(&self, ids: &[NeedId]) -> Result<Vec<Need>> {
        let sql = format!("{SELECT_NEEDS} WHERE n.delivery = $1 AND n.nonce = $2 AND n.part = $3");
        let ids: Vec<_> = ids.iter().map(NeedId::params).collect();
        let mut needs = self.find_work(move |db| db.all_for_each(sql.clone(), &ids, need)).await?;
        needs.sort_by_key(|need| need.id);
        Ok(needs)
    }

    /// Whether any need is due for a source's events of one mode.
    #[cfg(test)]
    pub async fn has_needs(&self, source: &str, livemode: bool) -> Result<bool> {
        let sql =
            "SELECT 1 FROM needs WHERE source = $1 AND livemode = $2 AND due_at <= $3 LIMIT 1";
        let source = source.to_owned();
        let found =
            self.find_work(move |db| db.one(sql, &params![&source, livemode, Time::now()], |_| ()));
        Ok(found.await?.is_some())
    }

    /// The needs that a fetch would serve if it started now, up to `limit`.
    pub async fn waiting_for(&self, fetch: &Fetch, limit: usize) -> Result<Vec<NeedId>> {
        let everything = Cutoff { row: i64::MAX, due_by: Time(i64::MAX) };
        Ok(self.waited_for(vec![fetch.clone()], everything, limit).await?.concat())
    }

    /// Marks off the needs that are stored and due now from those that come later.
    pub async fn cutoff(&self) -> Result<Cutoff> {
        let sql = "SELECT max(delivery) FROM needs";
        let row = self.engine.quick(move |db| db.one(sql, &[], |row| row.int())).await?;
        Ok(Cutoff { row: row.unwrap_or(0), due_by: Time::now() })
    }

    /// For each fetch, up to `limit` of the needs that were waiting for it at `cutoff`.
    pub async fn waited_for(
        &self,
        fetches: Vec<Fetch>,
        cutoff: Cutoff,
        limit: usize,
    ) -> Result<Vec<Vec<NeedId>>> {
        self.find_work(move |db| waited_for(db, &fetches, cutoff, limit)).await
    }

    /// Gives each need its part. A delivery that needs nothing more moves on.
    pub async fn fulfil(&self, mut parts: Vec<(NeedId, Arc<str>)>) -> Result<()> {
        // Transactions that lock rows in one order cannot deadlock.
        parts.sort_by_key(|(need, _)| *need);
        parts.dedup_by_key(|(need, _)| *need);
        self.engine.write(move |db| fulfil(db, &parts)).await
    }

    /// Counts an attempt for needs that a list should have served, and leaves them in line.
    pub async fn note_unlisted(&self, needs: Vec<NeedId>) -> Result<()> {
        let sql = "
            UPDATE needs SET attempts = attempts + 1 WHERE delivery = $1 AND nonce = $2 AND part = $3";
        let rows: Vec<_> = needs.iter().map(NeedId::params).collect();
        self.engine.write(move |db| db.execute_each(sql, &rows)).await
    }

    pub async fn postpone(&self, needs: Vec<NeedId>, delay: Delay) -> Result<()> {
        let sql = "
            UPDATE needs SET line = $4, attempts = attempts + 1, due_at = $5,
                failing_ms = failing_ms + $6, error = $7
            WHERE delivery = $1 AND nonce = $2 AND part = $3";
        let now = Time::now();
        self.engine
            .write(move |db| {
                let failed = TimelineEntry::failure(Occurrence::FetchFailed, &delay.error, now);
                let of_part = |part| TimelineEntry { part: Some(part), ..failed.clone() };
                note(db, needs.iter().map(|need| (need.delivery, of_part(need.part))).collect())?;
                let change = params![
                    FetchQueue::Retries as i64,
                    now + delay.wait,
                    delay.failing,
                    &delay.error
                ];
                let rows = needs.iter().map(|need| [need.params(), change.clone()].concat());
                db.execute_each(sql, &rows.collect::<Vec<_>>())
            })
            .await
    }

    /// Makes a source's postponed needs due now, because what they waited for has recovered.
    pub async fn hurry_needs(&self, source: &str, livemode: bool) -> Result<()> {
        let sql = "
            UPDATE needs SET due_at = $4
            WHERE source = $1 AND livemode = $2 AND line = $3 AND due_at > $4";
        let (source, line) = (source.to_owned(), FetchQueue::Retries as i64);
        self.engine
            .quick(move |db| db.execute(sql, &params![&source, livemode, line, Time::now()]))
            .await
    }
}

impl NeedId {
    /// For the columns `delivery`, `nonce` and `part`.
    fn params(&self) -> Vec<Param<'static>> {
        params![self.delivery.row, self.delivery.nonce, self.part == Part::RelatedObject]
    }
}

/// Adds what each delivery lacks, its related object in the given line.
pub(super) fn add(db: &mut dyn Session, deliveries: &[(i64, FetchQueue)]) -> Result<()> {
    for run in deliveries.chunk_by(|(_, one), (_, other)| one == other) {
        let select = |part, line, name| {
            format!(
                "SELECT d.id, d.nonce, {part}, d.event, e.source, e.livemode, {line},
                        coalesce(e.context, ''), d.{name}_url, d.queued_at
                 FROM deliveries d JOIN events e ON e.seq = d.event
                 WHERE d.id IN ({}) AND d.{name}_url IS NOT NULL AND d.{name}_part IS NULL",
                list(run.iter().map(|(row, _)| *row)),
            )
        };
        let sql = format!(
            "INSERT INTO needs (delivery, nonce, part, event, source, livemode, line, context, url, due_at)
             {} UNION ALL {}",
            select(0, FetchQueue::Events as i64, "event"),
            select(1, run[0].1 as i64, "object"),
        );
        db.execute(sql, &[])?;
    }
    Ok(())
}

fn needs(db: &mut dyn Session, query: &NeedsQuery) -> Result<Vec<Need>> {
    let mut statement = Statement::default();
    let mut due = format!(
        "n.source = {} AND n.livemode = {} AND n.line = {} AND n.due_at <= {}",
        statement.bind(&query.source),
        statement.bind(query.livemode),
        statement.bind(query.line as i64),
        statement.bind(Time::now()),
    );
    for fetch in &query.skip {
        let (url, context) = (statement.bind(&fetch.url), statement.bind(&fetch.context));
        due += &format!(" AND NOT (n.url = {url} AND n.context = {context})");
    }
    let sql = format!(
        "{SELECT_NEEDS}
         WHERE {due} AND n.context = (
             SELECT n.context FROM needs n WHERE {due} AND n.context >= {} ORDER BY n.context LIMIT 1)
         ORDER BY n.due_at, n.delivery LIMIT {}",
        statement.bind(&query.from_context),
        query.limit,
    );
    db.all(sql, &statement.params, need)
}

/// What [`need`] reads.
const SELECT_NEEDS: &str = "
    SELECT n.delivery, n.nonce, n.part, n.source, n.livemode, n.context, n.url, n.attempts,
           n.failing_ms, n.error, e.id, e.type, e.created, e.received_at
    FROM needs n LEFT JOIN events e ON e.seq = n.event";

fn need(row: &mut Row) -> Need {
    Need {
        id: need_id(row),
        fetch: Fetch {
            source: row.string(),
            livemode: row.flag(),
            context: row.string(),
            url: row.string(),
        },
        attempts: row.count(),
        failing: row.duration(),
        error: row.text(),
        event_id: row.string(),
        event_type: row.string(),
        created: row.time(),
        received_at: Time(row.int()),
    }
}

fn waited_for(
    db: &mut dyn Session,
    fetches: &[Fetch],
    cutoff: Cutoff,
    limit: usize,
) -> Result<Vec<Vec<NeedId>>> {
    // `|| ''` and `+ 0` stop the planner from using a slower index on that column.
    let sql = "
        SELECT $8, delivery, nonce, part FROM needs
        WHERE substr(url, 1, 120) = substr($1, 1, 120) AND context = $2 AND url = $1
          AND source || '' = $3 AND livemode = $4 AND due_at <= $5 AND delivery + 0 <= $6
        ORDER BY delivery + 0 LIMIT $7";
    let rows = (0i64..).zip(fetches).map(|(index, Fetch { source, livemode, context, url })| {
        params![url, context, source, *livemode, cutoff.due_by, cutoff.row, limit as i64, index]
    });
    let mut takers = vec![Vec::new(); fetches.len()];
    db.all_for_each(sql, &Vec::from_iter(rows), |row| (row.count::<usize>(), need_id(row)))?
        .into_iter()
        .for_each(|(index, need)| takers[index].push(need));
    Ok(takers)
}

fn fulfil(db: &mut dyn Session, parts: &[(NeedId, Arc<str>)]) -> Result<()> {
    for (part, column) in [(Part::Event, "event_part"), (Part::RelatedObject, "object_part")] {
        let sql = format!(
            "UPDATE deliveries SET {column} = $3
             WHERE id = $1 AND nonce = $2 AND stage || '' = 'hydrating'"
        );
        let rows = (parts.iter().filter(|(need, _)| need.part == part))
            .map(|(need, json)| params![need.delivery.row, need.delivery.nonce, &**json]);
        db.execute_each(sql, &rows.collect::<Vec<_>>())?;
    }
    let needs: Vec<_> = parts.iter().map(|(need, _)| need.params()).collect();
    db.execute_each("DELETE FROM needs WHERE delivery = $1 AND nonce = $2 AND part = $3", &needs)?;
    let sql = format!(
        "UPDATE deliveries SET {}, due_at = $1
         WHERE id IN ({}) AND stage || '' = 'hydrating' AND NOT ({LACKS_A_PART})",
        next_stage(),
        list(parts.iter().map(|(need, _)| need.delivery.row)),
    );
    db.execute(sql, &params![Time::now()])
}

fn need_id(row: &mut Row) -> NeedId {
    let delivery = DeliveryId::read(row);
    NeedId { delivery, part: if row.flag() { Part::RelatedObject } else { Part::Event } }
}
