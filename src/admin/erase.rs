//! `POST /api/v1/erase`. As with the other actions, a request does one bounded step.

use std::sync::Arc;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::audit::{Audited, Verb};
use super::selection::require_id;
use super::step::{Bounds, EVENTS_PER_COMMIT, Operations, Position, StepReply};
use super::{Caller, Error};

#[derive(Serialize, Deserialize, clap::Args)]
pub struct EraseRequest {
    /// The id of a customer, an account or any other object, such as cus_NffrFeUfNV2Hib
    #[arg(long, value_name = "ID")]
    pub mentioning: String,
    /// Also erase events that have dead or pending deliveries, which are then never sent
    #[arg(long)]
    #[serde(default)]
    pub discard: bool,
    #[arg(skip)]
    #[serde(flatten)]
    pub position: Position,
}

pub async fn post(
    State(operations): State<Arc<Operations>>,
    Extension(caller): Extension<Caller>,
    body: Result<Json<EraseRequest>, JsonRejection>,
) -> Result<Json<StepReply>, Error> {
    let Json(request) = body?;
    let Operations { actions, history, pauses, notices, upkeep, troubles, setup, signals } =
        &*operations;
    request.position.refuse_unknown_fields()?;
    require_id(&request.mentioning)?;
    let bounds @ Bounds { after, through, .. } = request.position.bounds(actions).await?;
    let audited = Audited::begin(actions, &caller, Verb::Erase, json!(request), through).await?;
    let mut audited = audited.limited_to(request.position.limit());
    let search = history.mentioning(&request.mentioning, after, through).await?;
    audited.change.unfetched = search.unfetched;
    let (is_real, constant) = (audited.actor.is_some(), setup.get().constant_targets.clone());
    if is_real && !search.events.is_empty() {
        // This marks the targets that are the config's own, whose names are to stay.
        upkeep.prune_targets(constant.clone()).await?;
    }
    for events in search.events.chunks(EVENTS_PER_COMMIT) {
        let actor = audited.actor.clone();
        audited.add(actions.erase(events.to_vec(), request.discard, actor).await?, signals);
    }
    if is_real && audited.change.tally.events > 0 {
        upkeep.prune_targets(constant).await?;
    }
    if is_real && search.next.is_none() {
        troubles.erase(&request.mentioning);
        pauses.forget(&request.mentioning).await?;
        notices.take_down(&request.mentioning).await?;
    }
    audited.wait_for_replicas(actions).await?;
    Ok(StepReply::new(&audited, search.examined, bounds, search.next))
}
