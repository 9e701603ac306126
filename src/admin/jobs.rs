//! `POST /api/v1/sync`, and the routes under `/api/v1/jobs`.

use std::sync::Arc;

use axum::extract::rejection::JsonRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::watch;

use super::audit::{Audited, Verb};
use super::{Caller, Error, lines};
use crate::base::Time;
use crate::hydrate::Apis;
use crate::ingress::sync::{Forecast, Listing, Order, SyncProgress, SyncRequest, forecast};
use crate::shared::{CurrentSetup, Signals};
use crate::store::{Actions, JobRecord, JobState, Jobs};
use crate::stripe::catalogue::new_id;

const MAX_RUNNING: usize = 10;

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
    pub r#type: String,
    pub request: Order,
    pub state: JobState,
    pub by: String,
    pub started_at: Time,
    pub ended_at: Option<Time>,
    /// How many events it has made, and how many of their deliveries have yet to settle.
    pub events: u64,
    pub pending: u64,
    pub dead: u64,
    #[serde(flatten)]
    pub progress: SyncProgress,
    pub notes: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct JobList {
    pub jobs: Vec<Job>,
}

impl Job {
    /// Gives nothing for one that this version cannot read.
    fn read(record: JobRecord) -> Option<Self> {
        let JobRecord { request, by, state, started_at, ended_at, bookmark, events, pending, dead } =
            record;
        let request: Order = serde_json::from_str(&request).ok()?;
        let mut progress: SyncProgress = serde_json::from_str(&bookmark.progress).ok()?;
        progress.waiting_for.take_if(|_| state != JobState::Running);
        let (id, r#type, notes) = (bookmark.id, "sync".into(), request.notes());
        Some(Self {
            id,
            r#type,
            request,
            state,
            by,
            started_at,
            ended_at,
            events,
            pending,
            dead,
            progress,
            notes,
        })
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
    let mut running = control.latest().await?;
    running.retain(|job| job.state == JobState::Running);
    if let Some(same) = running.iter().find(|job| job.request.is_same_as(&order)) {
        return Ok(Json(same).into_response());
    } else if running.len() >= MAX_RUNNING {
        let message =
            format!("{MAX_RUNNING} jobs are running already. Wait for one, or use `jobs cancel`");
        return Err(Error::new(StatusCode::CONFLICT, message));
    }
    let (id, stored) = (new_id("job_"), json!(order).to_string());
    let start = Listing::new(id.clone(), order, fastrand::Rng::new())?.bookmark()?;
    let mut asked = json!(request);
    asked["job"] = id.as_str().into();
    let audited = Audited::begin(&control.actions, &caller, Verb::Sync, asked, 0).await?;
    if let Some(actor) = &audited.actor {
        control.jobs.add(stored, start, actor).await?;
    }
    control.signals.jobs.wake([id.clone()]);
    Ok(control.find(&id).await?.into_response())
}

impl JobControl {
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
