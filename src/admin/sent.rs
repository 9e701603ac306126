//! `GET /api/v1/events/{id}/sent`: the messages themselves, made again from what the store keeps.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::events::copies_of;
use super::{Caller, Error};
use crate::config::Role;
use crate::delivery::{complete_plan, render};
use crate::rules::FieldPath;
use crate::shared::{CurrentSetup, Setup};
use crate::store::{self, Content, EventRecord, History, Target};

#[derive(Serialize, Deserialize)]
pub struct SentMessage {
    /// With `delivery`, which is a position in its `deliveries`, this finds it in the event's record.
    pub source: String,
    pub delivery: usize,
    pub state: store::State,
    /// False unless it is known to be what the sink got. It then goes by today's config.
    pub exact: bool,
    pub sink: String,
    pub target: String,
    pub routing_key: String,
    pub key: String,
    pub redact: Vec<FieldPath>,
    pub headers: IndexMap<String, String>,
    pub body: Box<RawValue>,
}

pub async fn get(
    State((history, setup)): State<(History, CurrentSetup)>,
    caller: Extension<Caller>,
    Path(id): Path<String>,
) -> Result<Json<Vec<SentMessage>>, Error> {
    if caller.role == Role::Viewer {
        return Err(Error::new(StatusCode::FORBIDDEN, "messages are hidden from viewers"));
    }
    let (setup, mut all) = (setup.get(), Vec::new());
    for event in history.records(copies_of(&history, id).await?, Content::With).await? {
        for position in 0..event.deliveries.len() {
            all.extend(message(&setup, &event, position).await);
        }
    }
    Ok(Json(all))
}

async fn message(setup: &Arc<Setup>, event: &EventRecord, position: usize) -> Option<SentMessage> {
    let record = &event.deliveries[position];
    let (mut delivery, target) = (event.makings_of(record)?, Target::from(record));
    let exact = record.state == store::State::Delivered && !record.is_migrated;
    if !exact {
        complete_plan(setup, &target, &mut delivery).await;
    }
    let redact = delivery.plan.redact.clone();
    let message = render(&target, delivery).ok()?;
    Some(SentMessage {
        source: event.source.clone(),
        delivery: position,
        state: record.state,
        exact,
        sink: target.sink,
        target: target.name,
        redact,
        headers: message.headers().map(|(name, value)| (name.into(), value.into())).collect(),
        routing_key: message.routing_key,
        key: message.key,
        body: RawValue::from_string(message.body).ok()?,
    })
}
