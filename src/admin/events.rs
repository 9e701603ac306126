//! `GET /api/v1/events` and `GET /api/v1/events/{id}`.

use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};

use super::selection::{is_plain_target, page_size};
use super::{Caller, Error, Selection, viewer};
use crate::config::Role;
use crate::shared::CurrentSetup;
use crate::store::{Content, Damaged, EventRecord, Filter, History, Page, Seq};

/// Each source that has received an event has its own copy.
const MAX_COPIES: usize = 50;

#[derive(Serialize, Deserialize)]
pub struct EventList {
    pub events: Vec<EventRecord>,
    /// If there may be more: the `before` for the next page, or the `after` if that was given.
    pub next: Option<Seq>,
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
    State((history, setup)): State<(History, CurrentSetup)>,
    caller: Extension<Caller>,
    selection: Result<Query<Selection>, QueryRejection>,
    paging: Result<Query<Paging>, QueryRejection>,
) -> Result<Json<EventList>, Error> {
    let (Query(Paging { id, before, after, limit }), Query(selection)) = (paging?, selection?);
    let (setup, limit) = (setup.get(), page_size(limit)?);
    // The answer would tell a viewer whether a guess at a payload is right.
    if let (Role::Viewer, Some(target)) = (caller.role, &selection.target)
        && !is_plain_target(&setup, &history, target).await?
    {
        let message = "there is no such target, or its name is hidden from viewers. Use `sink`";
        return Err(Error::bad_request(message));
    }
    selection.check_names(&setup, &history).await?;
    let filter = selection.filter(id.into_iter().collect())?;
    let (newest_first, before) = (after.is_none(), before.unwrap_or(Seq::MAX));
    let page = Page { after: after.unwrap_or(0), before, newest_first, limit: limit + 1 };
    let mut seqs = history.select(&filter, page).await?;
    let next = (seqs.len() > limit).then(|| seqs[limit - 1]);
    seqs.truncate(limit);
    Ok(reply(&caller, history.records(seqs, Content::Without).await?, next))
}

pub async fn show(
    State(history): State<History>,
    caller: Extension<Caller>,
    Path(id): Path<String>,
) -> Result<Json<EventList>, Error> {
    let seqs = history
        .select(&Filter { ids: vec![id], ..Filter::default() }, Page::newest(MAX_COPIES))
        .await?;
    if seqs.is_empty() {
        let message = "no such event: it never arrived, or it is past `store.retention`. \
                       For an object's events, use `events list --object`";
        return Err(Error::new(StatusCode::NOT_FOUND, message));
    }
    let records = match history.records(seqs.clone(), Content::With).await {
        // What became of it can be told without its body.
        Err(error) if error.is::<Damaged>() => history.records(seqs, Content::Without).await,
        read => read,
    };
    Ok(reply(&caller, records?, None))
}

fn reply(caller: &Caller, mut events: Vec<EventRecord>, next: Option<Seq>) -> Json<EventList> {
    if caller.role == Role::Viewer {
        events.iter_mut().for_each(viewer::withhold);
    }
    Json(EventList { events, next })
}
