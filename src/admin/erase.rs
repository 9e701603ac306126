//! `POST /api/v1/erase`. As with the other actions, a request does one bounded step.

use std::sync::Arc;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::audit::{Audited, Verb};
use super::step::{EVENTS_PER_COMMIT, Operations, Position, StepReply};
use super::{Caller, Error};

const MAX_ID: usize = 255;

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
    let (Json(request), Operations { actions, history, signals, .. }) = (body?, &*operations);
    request.position.refuse_unknown_fields()?;
    if !is_id(&request.mentioning) {
        return Err(Error::bad_request(
            "`mentioning` must be one whole Stripe id, such as `cus_NffrFeUfNV2Hib`. For a name or \
             an email address, look up its id in Stripe's Dashboard",
        ));
    }
    let (after, through) = request.position.range(history).await?;
    let mut audited =
        Audited::begin(actions, &caller, Verb::Erase, json!(request), through).await?;
    let search = history.mentioning(&request.mentioning, after, through).await?;
    audited.change.unfetched = search.unfetched;
    for events in search.found.chunks(EVENTS_PER_COMMIT) {
        let actor = audited.actor.clone();
        audited.add(actions.erase(events.to_vec(), request.discard, actor).await?, signals);
    }
    audited.wait_for_replicas(actions).await?;
    Ok(StepReply::new(&audited, search.examined, through, search.next))
}

/// A field's name, such as `api_version`, would match every event, and an email address would put
/// personal data into the audit log. Stripe's ids have a digit or a capital after their prefix.
fn is_id(text: &str) -> bool {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let is_random = |rest: &str| rest.contains(|c: char| c.is_ascii_digit() || c.is_uppercase());
    let has_prefix = text.split_once('_').is_some_and(|(a, b)| !a.is_empty() && is_random(b));
    is_plain && has_prefix && text.len() <= MAX_ID
}
