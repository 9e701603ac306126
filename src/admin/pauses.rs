//! `POST /api/v1/pause` and `/resume`.

use std::sync::Arc;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::audit::{Audited, Verb};
use super::selection::for_viewers;
use super::step::Operations;
use super::{Caller, Error, Selection};
use crate::base::Span;
use crate::config::Ack;
use crate::store::{Pause, Target};

const MAX_REASON: usize = 200;
const UNDER_ACK_DELIVERED: &str = "With `ack: delivered`, each webhook for what is paused gets a 503 after \
    `ack_timeout`, even if its other sinks have it. Stripe retries for up to three days in live mode, and \
    holds back an invoice whose `invoice.created` has failed. A source stops reading its SQS queue once \
    500 of its messages are waiting.";
const UNSHARED: &str = "Gateways that each have a store of their own have to be paused one by one.";

#[derive(Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct PauseRequest {
    /// The sink to stop publishing to
    #[arg(long, value_name = "NAME")]
    pub sink: String,
    /// Only this topic, exchange or bus
    #[arg(long, value_name = "NAME")]
    pub target: Option<String>,
    /// Resume by itself after this long, such as 2h [default: only on `resume`]
    #[arg(long = "for", value_name = "DURATION")]
    pub r#for: Option<String>,
    /// Shown in `status`, the console and the audit log
    #[arg(long, value_name = "TEXT")]
    pub reason: Option<String>,
    /// Say what it would do, and change nothing
    #[arg(long)]
    #[serde(default)]
    pub dry_run: bool,
}

#[derive(Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct ResumeRequest {
    /// Only this sink [default: all that are paused]
    #[arg(long, value_name = "NAME")]
    pub sink: Option<String>,
    /// Only the pause of this topic, exchange or bus
    #[arg(long, value_name = "NAME", requires = "sink")]
    pub target: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct PauseReply {
    /// Those that the request has started or ended.
    pub pauses: Vec<Pause>,
    /// What to know before pausing.
    pub cautions: Vec<String>,
}

type Given = State<Arc<Operations>>;

pub async fn pause(
    State(operations): Given,
    caller: Extension<Caller>,
    body: Result<Json<PauseRequest>, JsonRejection>,
) -> Result<Json<PauseReply>, Error> {
    let (Json(request), Operations { pauses, actions, signals, .. }) = (body?, &*operations);
    let lasting = request.r#for.clone().map(Span::try_from).transpose();
    let lasting = lasting.map_err(|fault| Error::bad_request(format!("`for` is {fault}")))?;
    let reason = request.reason.clone().filter(|text| !text.trim().is_empty());
    if reason
        .as_ref()
        .is_some_and(|text| text.chars().count() > MAX_REASON || text.contains(char::is_control))
    {
        return Err(Error::bad_request(format!(
            "`reason` must be one line of up to {MAX_REASON} characters"
        )));
    }
    let place = (Some(&request.sink), request.target.as_ref());
    let audited = begin(&operations, &caller, Verb::Pause, place, json!(request)).await?;

    let mut cautions = Vec::new();
    if operations.setup.get().config.server.ack == Ack::Delivered {
        cautions.push(UNDER_ACK_DELIVERED.into());
        cautions.extend((!operations.notices.is_shared()).then(|| UNSHARED.into()));
    }
    let Some(actor) = audited.actor.clone() else {
        return Ok(Json(PauseReply { pauses: Vec::new(), cautions }));
    };
    let place = Target { sink: request.sink, name: request.target.unwrap_or_default() };
    pauses.add(place.clone(), lasting.map(|span| span.0), reason, actor).await?;
    signals.given_up.send_replace(());
    actions.wait_for_replicas().await?;
    let own = pauses.all().await?.into_iter().filter(|pause| pause.place() == place);
    Ok(Json(PauseReply { pauses: own.collect(), cautions }))
}

pub async fn resume(
    State(operations): Given,
    caller: Extension<Caller>,
    body: Result<Json<ResumeRequest>, JsonRejection>,
) -> Result<Json<PauseReply>, Error> {
    let Json(request) = body?;
    let mut pauses = operations.pauses.all().await?;
    pauses.retain(|pause| request.sink.as_ref().is_none_or(|sink| *sink == pause.sink));
    if request.target.is_some() {
        let is_whole = pauses.iter().any(|pause| pause.target.is_none());
        pauses.retain(|pause| pause.target == request.target);
        if request.sink.is_none() || is_whole {
            return Err(Error::bad_request(
                "`target` needs a `sink` that is not paused as a whole",
            ));
        }
    }
    // A name that has left the config since is no mistake.
    let place = if pauses.is_empty() {
        (request.sink.as_ref(), request.target.as_ref())
    } else {
        (None, None)
    };
    let _audited = begin(&operations, &caller, Verb::Resume, place, json!(request)).await?;
    for pause in &pauses {
        operations.pauses.end(pause.place()).await?;
    }
    operations.signals.survey.notify_one();
    Ok(Json(PauseReply { pauses, cautions: Vec::new() }))
}

/// Checks the names of a sink and a target, and puts the request on record.
async fn begin(
    Operations { actions, history, setup, .. }: &Operations,
    caller: &Caller,
    verb: Verb,
    (sink, target): (Option<&String>, Option<&String>),
    request: serde_json::Value,
) -> Result<Audited, Error> {
    let named = Selection { sink: sink.cloned(), target: target.cloned(), ..Selection::default() };
    named.check_names(&setup.get(), history).await?;
    let request = for_viewers(&setup.get(), history, request).await?;
    Audited::begin(actions, caller, verb, request, 0).await
}
