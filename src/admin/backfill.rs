//! `POST /api/v1/backfill`, which answers with a line of JSON for each step of its progress and
//! stops when the caller goes away.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::watch;

use super::audit::{Audited, Verb};
use super::selection::moment;
use super::{Caller, Error};
use crate::base::{Time, did_you_mean};
use crate::ingress::backfill::{AccountEvents, Backfill, BackfillCounts};
use crate::shared::{Subject, Troubles};
use crate::store::{Actions, Origin, Upkeep};
use crate::stripe::list::HISTORY;

#[derive(Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct BackfillRequest {
    /// How far back to look, within Stripe's 30 days: an age such as 3d, a date, or an RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    pub since: String,
    /// Where to stop [default: now]
    #[arg(long, value_name = "WHEN")]
    pub until: Option<String>,
    /// Only this source [default: every source that has an API key]
    #[arg(long, value_name = "NAME")]
    pub source: Option<String>,
    /// Count what is missing, and take nothing in
    #[arg(long)]
    #[serde(default)]
    pub dry_run: bool,
}

/// The totals so far. The last line has `done`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct BackfillLine {
    #[serde(flatten)]
    pub progress: BackfillCounts,
    pub done: bool,
    /// One for each list that could not be read to its end.
    pub errors: Vec<String>,
}

pub struct Backfills {
    pub backfill: Backfill,
    pub actions: Actions,
    pub upkeep: Upkeep,
    pub troubles: Troubles,
}

pub async fn post(
    State(backfills): State<Arc<Backfills>>,
    caller: Extension<Caller>,
    body: Result<Json<BackfillRequest>, JsonRejection>,
) -> Result<impl IntoResponse, Error> {
    let Json(request) = body?;
    let (range, lists) = (range(&request)?, lists(&backfills.backfill, request.source.as_deref())?);
    let origin = (!request.dry_run).then_some(Origin::Backfill);
    let is_of_all = origin.is_some() && request.until.is_none() && request.source.is_none();
    let mut audited =
        Audited::begin(&backfills.actions, &caller, Verb::Backfill, json!(request), 0).await?;
    let (lines, reader) = watch::channel(BackfillLine::default());
    tokio::spawn(async move {
        let work = async {
            for list in lists {
                let report = |step| lines.send_modify(|line| line.progress += step);
                if let Err(error) = list.repair(range, origin, report).await {
                    lines.send_modify(|line| line.errors.push(format!("{error:#}")));
                }
            }
            if is_of_all && lines.borrow().errors.is_empty() {
                end_loss(&backfills, range.0).await;
            }
        };
        tokio::select! {
            () = work => {}
            () = lines.closed() => {}
        }
        audited.change.tally.events = lines.borrow().progress.stored;
        if let Some(actor) = audited.actor.clone()
            && let Err(error) = backfills.actions.count(actor, audited.change.tally).await
        {
            backfills.troubles.store_failed(&error);
        }
        drop(audited);
        lines.send_modify(|line| line.done = true);
    });
    Ok(super::lines::of(reader))
}

/// A backfill makes up for lost events if it starts before them, or as early as Stripe allows.
async fn end_loss(backfills: &Backfills, from: Time) {
    let is_covered = |after| after == Time(0) || from <= after || from.elapsed() >= HISTORY;
    if backfills.upkeep.lost_events_after().is_some_and(is_covered) {
        match backfills.upkeep.forget_loss().await {
            Ok(()) => backfills.troubles.clear(&Subject::Loss),
            Err(error) => backfills.troubles.store_failed(&error),
        }
    }
}

fn range(request: &BackfillRequest) -> Result<(Time, Time), Error> {
    let from = Time::parse_moment(&request.since).map_err(Error::bad_request)?;
    let to = moment(&request.until)?.map_or(Time::now(), |until| until.min(Time::now()));
    if from.elapsed() > HISTORY + Duration::from_secs(60) {
        return Err(Error::bad_request(
            "Stripe keeps events for 30 days, and this range starts before that. Use `--since 30d` or less",
        ));
    }
    if from >= to {
        return Err(Error::bad_request(
            "the range is empty: `since` must be before `until`, and before now",
        ));
    }
    Ok((from, to))
}

fn lists(backfill: &Backfill, only: Option<&str>) -> Result<Vec<AccountEvents>, Error> {
    let setup = backfill.setup.get();
    let names = || setup.config.sources.keys().map(String::as_str);
    if let Some(only) = only.filter(|only| !setup.config.sources.contains_key(*only)) {
        return Err(Error::bad_request(format!(
            "no source is named {only:?}. {}",
            did_you_mean(only, names())
        )));
    }
    let chosen = names().filter(|name| only.is_none_or(|only| only == *name));
    let lists: Vec<_> = chosen.flat_map(|name| backfill.lists(name)).collect();
    if lists.is_empty() {
        return Err(Error::bad_request(
            "backfill needs an API key: add `api_key` and `api_version` to the source",
        ));
    }
    Ok(lists)
}
