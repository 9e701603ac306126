//! `GET /api/v1/events` and `GET /api/v1/events/{id}`.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};

use super::selection::{is_plain_target, page_size};
use super::status::{Health, Overview};
use super::{Caller, Error, Selection, viewer};
use crate::config::Role;
use crate::shared::Subject;
use crate::store::{Content, Damaged, EventRecord, Filter, Hindrance, History, Page, Seq, Target};

/// Each source that has received an event has its own copy.
const MAX_COPIES: usize = 50;

#[derive(Serialize, Deserialize)]
pub struct EventList {
    pub events: Vec<EventRecord>,
    /// If there may be more: the `before` for the next page, or the `after` if that was given.
    pub next: Option<Seq>,
    /// How many events were looked at. Only in a search for mentions is that more than were found.
    #[serde(default)]
    pub examined: usize,
}

/// Newest first, or oldest first from `after`.
#[derive(Deserialize)]
pub struct Paging {
    id: Option<String>,
    before: Option<Seq>,
    after: Option<Seq>,
    limit: Option<usize>,
}

pub async fn list(
    State(overview): State<Arc<Overview>>,
    caller: Extension<Caller>,
    selection: Result<Query<Selection>, QueryRejection>,
    paging: Result<Query<Paging>, QueryRejection>,
) -> Result<Json<EventList>, Error> {
    let (Query(Paging { id, before, after, limit }), Query(selection)) = (paging?, selection?);
    let (history, setup, limit) = (&overview.history, overview.setup.get(), page_size(limit)?);
    // The answer would tell a viewer whether a guess at a payload is right.
    if let (Role::Viewer, Some(target)) = (caller.role, &selection.target)
        && !is_plain_target(&setup, history, target).await?
    {
        let message = "there is no such target, or its name is hidden from viewers. Use `sink`";
        return Err(Error::bad_request(message));
    }
    if caller.role == Role::Viewer && selection.mentioning.is_some() {
        let message = "a viewer cannot search for mentions, since that tells what payloads hold";
        return Err(Error::new(StatusCode::FORBIDDEN, message));
    }
    selection.check_names(&setup, history).await?;
    let filter = selection.filter(id.into_iter().collect())?;
    let (newest_first, before) = (after.is_none(), before.unwrap_or(Seq::MAX));
    let found = history
        .page(&filter, Page { after: after.unwrap_or(0), before, newest_first, limit })
        .await?;
    let events =
        history.records(found.events.iter().map(|own| own.seq).collect(), Content::Without).await?;
    reply(&overview, &caller, EventList { events, next: found.next, examined: found.examined })
        .await
}

pub async fn show(
    State(overview): State<Arc<Overview>>,
    caller: Extension<Caller>,
    Path(id): Path<String>,
) -> Result<Json<EventList>, Error> {
    let history = &overview.history;
    let seqs = copies_of(history, id).await?;
    let examined = seqs.len();
    let records = match history.records(seqs.clone(), Content::With).await {
        // What became of it can be told without its body.
        Err(error) if error.is::<Damaged>() => history.records(seqs, Content::Without).await,
        read => read,
    };
    reply(&overview, &caller, EventList { events: records?, next: None, examined }).await
}

pub(super) async fn copies_of(history: &History, id: String) -> Result<Vec<Seq>, Error> {
    let filter = Filter { ids: vec![id], ..Filter::default() };
    let seqs = history.select(&filter, Page::newest(MAX_COPIES)).await?;
    if seqs.is_empty() {
        let message = "no such event: it never arrived, or it is past `store.retention`. \
                       For an object's events, use `events list --object`";
        return Err(Error::new(StatusCode::NOT_FOUND, message));
    }
    Ok(seqs)
}

async fn reply(
    overview: &Overview,
    caller: &Caller,
    mut list: EventList,
) -> Result<Json<EventList>, Error> {
    name_hindrances(overview, &mut list.events).await?;
    if caller.role == Role::Viewer {
        list.events.iter_mut().for_each(viewer::withhold);
    }
    Ok(Json(list))
}

async fn name_hindrances(overview: &Overview, events: &mut [EventRecord]) -> Result<(), Error> {
    let all = events.iter_mut().flat_map(|event| &mut event.deliveries);
    let waits = [Some("sink"), Some("retry"), Some("earlier_delivery")];
    let waiting = Vec::from_iter(all.filter(|own| waits.contains(&own.waiting_for.as_deref())));
    if waiting.is_empty() {
        return Ok(());
    }
    let pauses = overview.pauses.all().await?;
    let troubles = overview.troubles_of_all_replicas().await;
    for delivery in waiting {
        let target = Target::from(&*delivery);
        let pause = pauses.iter().find(|pause| pause.covers(&target)).map(|pause| {
            let reason =
                pause.reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
            let cause = format!("by {}{reason}", pause.by);
            Hindrance { state: "paused".into(), since: pause.since, cause }
        });
        let trouble = troubles.get(&Subject::Target(target)).map(|trouble| Hindrance {
            state: Health::of(trouble).name().into(),
            since: trouble.since,
            cause: trouble.fault.cause.clone(),
        });
        delivery.held_by = pause.or(trouble);
    }
    Ok(())
}
