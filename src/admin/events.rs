//! `GET /api/v1/events` and `GET /api/v1/events/{id}`.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};

use super::{Error, Selection, Shared};
use crate::store::{Content, EventRecord, Filter, Page, Seq};

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: usize = 1000;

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
    State(admin): Shared,
    selection: Result<Query<Selection>, QueryRejection>,
    paging: Result<Query<Paging>, QueryRejection>,
) -> Result<Json<EventList>, Error> {
    let Query(Paging { id, before, after, limit }) = paging?;
    let limit = limit.unwrap_or(DEFAULT_LIMIT);
    if !(1..=MAX_LIMIT).contains(&limit) {
        return Err(Error::bad_request(format!("`limit` must be from 1 to {MAX_LIMIT}")));
    }
    let Query(selection) = selection?;
    selection.check_names(&admin.hub).await?;
    let filter = selection.filter(id.into_iter().collect())?;
    let (newest_first, before) = (after.is_none(), before.unwrap_or(Seq::MAX));
    let page = Page { after: after.unwrap_or(0), before, newest_first, limit: limit + 1 };
    let mut seqs = admin.hub.store.select(&filter, page).await?;
    let next = (seqs.len() > limit).then(|| seqs[limit - 1]);
    seqs.truncate(limit);
    Ok(Json(EventList { events: admin.hub.store.records(seqs, Content::Without).await?, next }))
}

/// A list, because several sources may have received the same event.
pub async fn show(State(admin): Shared, Path(id): Path<String>) -> Result<Json<EventList>, Error> {
    let store = &admin.hub.store;
    let seqs = store
        .select(&Filter { ids: vec![id], ..Filter::default() }, Page::newest(DEFAULT_LIMIT))
        .await?;
    if seqs.is_empty() {
        let message = "no such event: it never arrived, or it is past `store.retention`";
        return Err(Error::new(StatusCode::NOT_FOUND, message));
    }
    Ok(Json(EventList { events: store.records(seqs, Content::With).await?, next: None }))
}
