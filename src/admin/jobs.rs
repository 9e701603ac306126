//! `POST /api/v1/sync`, and the routes under `/api/v1/jobs`.

use std::sync::Arc;

use axum::extract::rejection::JsonRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::{Mutex, watch};

use super::audit::{Audited, Verb};
use super::step::NO_LIMIT;
use super::{Caller, Error, lines};
use crate::base::Time;
use crate::hydrate::Apis;
use crate::ingress::JobProgress;
use crate::ingress::replay::PacedReplay;
use crate::ingress::sync::{Forecast, Listing, Order, SyncRequest, forecast};
use crate::shared::{CurrentSetup, Signals};
use crate::store::{Actions, JobRecord, JobState, JobType, Jobs, Seq};
use crate::stripe::catalogue::new_id;

const MAX_RUNNING: usize = 10;

/// Held from the look at the running jobs until the new one is stored. Replicas do not share it.
static STARTING: Mutex<()> = Mutex::const_new(());

pub struct JobControl {
    pub jobs: Jobs,
    pub actions: Actions,
    pub apis: Apis,
    pub setup: CurrentSetup,
    pub signals: Signals,
}

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub id: String,
    pub r#type: JobType,
    pub request: Value,
    pub state: JobState,
    pub by: String,
    pub started_at: Time,
    pub ended_at: Option<Time>,
    /// How many events it has made or replayed, and their deliveries.
    pub events: u64,
    pub deliveries: u64,
    /// The most deliveries that a replay may make, if its request has set that.
    pub expected: Option<usize>,
    /// Those that were made with a condition still to decide.
    pub undecided: u64,
    /// The dead letters that a replay has left dead, and the events that it has had to leave out.
    pub still_dead: u64,
    pub left_out: u64,
    pub pending: u64,
    pub dead: u64,
    #[serde(flatten)]
    pub progress: JobProgress,
    pub notes: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct JobList {
    pub jobs: Vec<Job>,
}

impl Job {
    /// Gives nothing for one that this version cannot read.
    fn read(record: JobRecord) -> Option<Self> {
        let (request, notes, expected) = match record.r#type {
            JobType::Sync => {
                let order: Order = serde_json::from_str(&record.request).ok()?;
                (json!(order), order.notes(), None)
            }
            JobType::Replay => {
                let PacedReplay { shown, limit, .. } =
                    serde_json::from_str(&record.request).ok()?;
                (
                    shown,
                    Vec::new(),
                    limit.map(|most| most.deliveries).filter(|most| *most < NO_LIMIT),
                )
            }
        };
        let mut progress: JobProgress = serde_json::from_str(&record.bookmark.progress).ok()?;
        let paused = record.paused_sink.map(|sink| format!("the sink `{sink}` is paused"));
        progress.waiting_for = progress.waiting_for.or(paused);
        progress.waiting_for.take_if(|_| record.state != JobState::Running);
        Some(Self {
            id: record.bookmark.id,
            r#type: record.r#type,
            state: record.state,
            by: record.by,
            started_at: record.started_at,
            ended_at: record.ended_at,
            events: record.events,
            deliveries: record.deliveries,
            undecided: record.undecided,
            still_dead: record.still_dead,
            left_out: record.left_out,
            pending: record.pending,
            dead: record.dead,
            request,
            expected,
            progress,
            notes,
        })
    }

    fn is_sync_of(&self, order: &Order) -> bool {
        Order::deserialize(&self.request).is_ok_and(|own| own.is_same_as(order))
    }
}

type Given = State<Arc<JobControl>>;

pub async fn list(State(control): Given) -> Result<Json<JobList>, Error> {
    Ok(Json(JobList { jobs: control.latest().await? }))
}

pub async fn show(State(control): Given, Path(id): Path<String>) -> Result<Json<Job>, Error> {
    control.find(&id).await
}

pub async fn cancel(
    State(control): Given,
    caller: Extension<Caller>,
    Path(id): Path<String>,
) -> Result<Json<Job>, Error> {
    if control.find(&id).await?.state == JobState::Running {
        Audited::begin(&control.actions, &caller, Verb::Cancel, json!({"job": id}), 0).await?;
        control.jobs.end(&id, JobState::Cancelled).await?;
    }
    control.find(&id).await
}

/// Answers with the job, which is the running one if that was asked for the same.
pub async fn sync(
    State(control): Given,
    caller: Extension<Caller>,
    body: Result<Json<SyncRequest>, JsonRejection>,
) -> Result<Response, Error> {
    let Json(request) = body?;
    let order = Order::new(&request, &control.setup.get().config).map_err(Error::bad_request)?;
    if request.dry_run {
        return Ok(control.dry_run(order));
    }
    Ok(control.start(&caller, json!(request), NewJob::Sync(order)).await?.into_response())
}

pub(super) enum NewJob {
    Sync(Order),
    /// With the position after which it starts.
    Replay(Box<PacedReplay>, Seq),
}

impl JobControl {
    /// `asked` goes into the audit log.
    pub(super) async fn start(
        &self,
        caller: &Caller,
        mut asked: Value,
        new: NewJob,
    ) -> Result<Json<Job>, Error> {
        let _alone = STARTING.lock().await;
        let mut running = self.latest().await?;
        running.retain(|job| job.state == JobState::Running);
        if let NewJob::Sync(order) = &new
            && let Some(same) = running.iter().position(|job| job.is_sync_of(order))
        {
            return Ok(Json(running.swap_remove(same)));
        }
        if running.len() >= MAX_RUNNING {
            let message = format!(
                "{MAX_RUNNING} jobs are running already. Wait for one, or use `jobs cancel`"
            );
            return Err(Error::new(StatusCode::CONFLICT, message));
        }
        let id = new_id("job_");
        let (r#type, verb, order, start) = match new {
            NewJob::Sync(order) => {
                let stored = json!(order);
                let listing = Listing::new(id.clone(), order, fastrand::Rng::new())?;
                (JobType::Sync, Verb::Sync, stored, listing.bookmark()?)
            }
            NewJob::Replay(order, after) => (
                JobType::Replay,
                Verb::Replay,
                json!(order),
                PacedReplay::start(id.clone(), after)?,
            ),
        };
        asked["job"] = id.as_str().into();
        if let Some(actor) = &Audited::begin(&self.actions, caller, verb, asked, 0).await?.actor {
            self.jobs.add(r#type, order.to_string(), start, actor).await?;
        }
        self.signals.jobs.wake([id.clone()]);
        self.find(&id).await
    }

    async fn latest(&self) -> Result<Vec<Job>, Error> {
        Ok(self.jobs.latest().await?.into_iter().filter_map(Job::read).collect())
    }

    async fn find(&self, id: &str) -> Result<Json<Job>, Error> {
        let job = self.jobs.get(id).await?.and_then(Job::read);
        job.map(Json)
            .ok_or(Error::new(StatusCode::NOT_FOUND, "no such job. `thinbridge jobs` lists them"))
    }

    /// It stops when the caller goes away.
    fn dry_run(&self, order: Order) -> Response {
        let (apis, setup) = (self.apis.clone(), self.setup.clone());
        let (latest, reader) = watch::channel(Forecast::default());
        tokio::spawn(async move {
            let report = |so_far: &Forecast| latest.send_modify(|line| line.clone_from(so_far));
            tokio::select! {
                _ = forecast(order, apis, setup, report) => {}
                () = latest.closed() => {}
            }
        });
        lines::of(reader)
    }
}
