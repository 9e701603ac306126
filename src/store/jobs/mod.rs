//! The handle for jobs: work that an operator has started, and that outlasts the terminal and the process.
//!
//! What a job is to do, and how far it has got, are JSON that only its runner reads.

use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::actions::{Actor, Change, Replay, Tally};
use super::engine::{Cell, Engine, FromCell, Row, Session, Tick, args, statements};
use crate::base::{Time, digest};

statements!("jobs.sql": ADD_JOB, JOBS, UNSETTLED, PAUSED_SINK, PENDING, ADVANCE, COUNT_EVENTS, END_JOB);

const LISTED: usize = 50;

#[derive(Clone)]
pub struct Jobs {
    engine: Arc<Engine>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum JobState {
    Running,
    Done,
    /// It has done what it could, which was not all.
    Failed,
    Cancelled,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum JobType {
    Sync,
    Replay,
}

#[derive(Debug)]
pub struct JobRecord {
    pub r#type: JobType,
    pub request: String,
    pub by: String,
    pub state: JobState,
    pub started_at: Time,
    pub ended_at: Option<Time>,
    pub bookmark: Bookmark,
    /// What it has made or replayed, and how many of the deliveries came with a condition to decide.
    pub events: u64,
    pub deliveries: u64,
    pub undecided: u64,
    /// The dead letters that a replay has left dead, and the events that it has had to leave out.
    pub still_dead: u64,
    pub left_out: u64,
    /// How many of them have yet to settle.
    pub pending: u64,
    pub dead: u64,
    /// A sink whose pause holds some of them up.
    pub paused_sink: Option<String>,
}

/// How far a job has got.
#[derive(Clone, Debug, PartialEq)]
pub struct Bookmark {
    pub id: String,
    /// Where to go on. It may hold the ids of objects, and so is dropped when the job ends.
    pub position: String,
    pub progress: String,
}

impl Jobs {
    pub(super) fn new(engine: Arc<Engine>) -> Self {
        Self { engine }
    }

    pub async fn add(
        &self,
        r#type: JobType,
        request: String,
        start: Bookmark,
        actor: &Actor,
    ) -> Result<()> {
        let actor = serde_json::to_string(actor)?;
        let added = self.engine.write(move |db| {
            let Bookmark { id, position, progress } = &start;
            let mut columns = args! { id, position, progress, request: &request, actor: &actor, now: Time::now() };
            columns.push(("type", if r#type == JobType::Sync { "sync" } else { "replay" }.into()));
            db.execute(&ADD_JOB, columns)
        });
        added.await
    }

    /// Those that run, and then the latest.
    pub async fn latest(&self) -> Result<Vec<JobRecord>> {
        let now = self.engine.clock.now();
        self.engine.read(move |db| records(db, None, now)).await
    }

    pub async fn get(&self, id: &str) -> Result<Option<JobRecord>> {
        let (id, now) = (id.to_owned(), self.engine.clock.now());
        Ok(self.engine.read(move |db| records(db, Some(&id), now)).await?.pop())
    }

    /// How many of its deliveries are pending. Gives nothing unless it is running.
    pub async fn pending(&self, id: &str) -> Result<Option<usize>> {
        let id = id.to_owned();
        let count = self.engine.quick(move |db| {
            db.commit_with_next_read()?;
            db.one(&PENDING, args! { id: &id, job: digest(&id) }, |row| row.get("pending"))
        });
        count.await
    }

    /// Replays in one transaction with the job's bookmark. Gives nothing, and does nothing, unless the
    /// job is running.
    pub async fn replay(
        &self,
        bookmark: Bookmark,
        replay: Replay,
        limit: Option<Tally>,
    ) -> Result<Option<Change>> {
        let replayed = self.engine.write(move |db| {
            advance(db, &bookmark, |db, actor| {
                actor.limit = limit;
                replay.run(db, Some(actor)).map(|change| (change.clone(), change))
            })
        });
        replayed.await
    }

    /// Does nothing to one that has ended already.
    pub async fn end(&self, id: &str, state: JobState) -> Result<()> {
        let (id, now) = (id.to_owned(), Time::now());
        self.engine
            .write(move |db| db.execute(&END_JOB, args! { id: &id, state: state.name(), now }))
            .await
    }
}

fn records(db: &mut dyn Session, id: Option<&str>, now: Tick) -> Result<Vec<JobRecord>> {
    let mut all = db.all(&JOBS, args! { id, limit: LISTED }, JobRecord::read)?;
    for job in &mut all {
        let own = digest(&job.bookmark.id);
        let counts = db.one(&UNSETTLED, args! { job: own }, |row| {
            Ok((row.get("pending")?, row.get("dead")?))
        })?;
        (job.pending, job.dead) = counts.unwrap_or_default();
        if job.pending > 0 {
            job.paused_sink =
                db.one(&PAUSED_SINK, args! { job: own, now }, |row| row.get("sink"))?;
        }
    }
    Ok(all)
}

/// Moves a job on, and counts what `work` changes as the job's actor. Gives nothing unless it is running.
pub(super) fn advance<T>(
    db: &mut dyn Session,
    Bookmark { id, position, progress }: &Bookmark,
    work: impl FnOnce(&mut dyn Session, &mut Actor) -> Result<(T, Change)>,
) -> Result<Option<T>> {
    let actor = db.one(&ADVANCE, args! { id, position, progress }, actor)?;
    let Some(mut actor) = actor else { return Ok(None) };
    actor.job = Some(digest(id));
    let (done, Change { tally: Tally { events, deliveries }, undecided, still_dead, left, .. }) =
        work(db, &mut actor)?;
    db.execute(
        &COUNT_EVENTS,
        args! { id, events, deliveries, undecided, still_dead, left_out: left.len() },
    )?;
    Ok(Some(done))
}

fn actor(row: &Row) -> Result<Actor> {
    Ok(serde_json::from_str(&row.get::<String>("actor")?)?)
}

impl JobRecord {
    fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            r#type: serde_json::from_value(row.get::<String>("type")?.into())?,
            request: row.get("request")?,
            by: actor(row)?.name,
            state: row.get("state")?,
            started_at: row.get("started_at")?,
            ended_at: row.get("ended_at")?,
            bookmark: Bookmark {
                id: row.get("id")?,
                position: row.get::<Option<_>>("position")?.unwrap_or_default(),
                progress: row.get("progress")?,
            },
            events: row.get("events")?,
            deliveries: row.get("deliveries")?,
            undecided: row.get("undecided")?,
            still_dead: row.get("still_dead")?,
            left_out: row.get("left_out")?,
            pending: 0,
            dead: 0,
            paused_sink: None,
        })
    }
}

impl JobState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

impl FromCell for JobState {
    fn from_cell(cell: Cell) -> Option<Self> {
        let Cell::Text(name) = cell else { return None };
        [Self::Running, Self::Done, Self::Failed, Self::Cancelled]
            .into_iter()
            .find(|own| own.name() == name)
    }
}
