//! `GET /api/v1/audit`, and putting each action on record.

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::selection::{page_size, range};
use super::{Caller, Error};
use crate::base::{Time, shortened};
use crate::shared::Signals;
use crate::store::{Action, Actions, Actor, AuditEntry, Change, History, Seq, Tally};

/// Longer than any id or name that selects something.
const MAX_TEXT: usize = 255;

#[derive(Serialize, Deserialize, clap::Args)]
pub struct AuditQuery {
    /// Entries since then: an age such as 2h, a date, or an RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// Entries before then
    #[arg(long, value_name = "WHEN")]
    until: Option<String>,
    /// How many to show, up to 1000 [default: 50]
    #[arg(long)]
    limit: Option<usize>,
    /// Go on from the end of an earlier page
    #[arg(long, value_name = "SEQ")]
    before: Option<Seq>,
}

#[derive(Serialize, Deserialize)]
pub struct AuditList {
    /// Newest first.
    pub entries: Vec<AuditEntry>,
    /// The `before` for the next page, if there is one.
    pub next: Option<Seq>,
}

pub async fn list(
    State(history): State<History>,
    query: Result<Query<AuditQuery>, QueryRejection>,
) -> Result<Json<AuditList>, Error> {
    let Query(AuditQuery { since, until, limit, before }) = query?;
    let (since, until) = range(&since, &until)?;
    let times = (since.unwrap_or(Time(0)), until.unwrap_or(Time(i64::MAX)));
    let limit = page_size(limit)?;
    let mut entries = history.audit(times, before.unwrap_or(Seq::MAX), limit + 1).await?;
    let next = (entries.len() > limit).then(|| entries[limit - 1].seq);
    entries.truncate(limit);
    Ok(Json(AuditList { entries, next }))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Verb {
    Retry,
    Discard,
    Replay,
    Erase,
    Backfill,
    Sync,
    Cancel,
    Pause,
    Resume,
}

impl Verb {
    fn name(self) -> &'static str {
        match self {
            Self::Retry => "retry",
            Self::Discard => "discard",
            Self::Replay => "replay",
            Self::Erase => "erase",
            Self::Backfill => "backfill",
            Self::Sync => "sync",
            Self::Cancel => "cancel",
            Self::Pause => "pause",
            Self::Resume => "resume",
        }
    }
}

/// One request's part of an action. It goes to the log when it is dropped, however it has ended.
pub struct Audited {
    verb: Verb,
    action: Action,
    continues: bool,
    /// Missing in a dry run, which is not recorded.
    pub actor: Option<Actor>,
    /// What the request has done so far.
    pub change: Change,
}

impl Audited {
    /// `request` is the body, which must hold no payload. `through` ties an action's requests together.
    pub async fn begin(
        actions: &Actions,
        caller: &Caller,
        verb: Verb,
        request: Value,
        through: Seq,
    ) -> Result<Self, Error> {
        let (is_dry_run, continues) = (request["dry_run"] == true, !request["after"].is_null());
        let action = Action {
            actor: caller.name.clone(),
            address: Some(caller.address.to_string()),
            action: verb.name().into(),
            selection: chosen(request),
        };
        let actor = if is_dry_run {
            None
        } else {
            Some(actions.begin_step(&action, through, continues).await?)
        };
        Ok(Self { verb, action, continues, actor, change: Change::default() })
    }

    /// Has the transaction fail that would take the request past this.
    pub fn limited_to(mut self, limit: Option<Tally>) -> Self {
        self.actor.iter_mut().for_each(|actor| actor.limit = limit);
        self
    }

    /// Counts what one transaction has done, and tells the pipeline at once, since the next may fail.
    pub fn add(&mut self, change: Change, signals: &Signals) {
        if self.actor.is_some() && change.tally.deliveries > 0 {
            if self.gives_up(&change) {
                signals.given_up.send_replace(());
            }
            signals.survey.notify_one();
        }
        if let Some(Actor { limit: Some(limit), .. }) = &mut self.actor {
            *limit = limit.less(change.tally);
        }
        self.change += change;
    }

    /// Comes before the reply, after which nothing that has been given up may start on its way.
    pub async fn wait_for_replicas(&self, actions: &Actions) -> Result<(), Error> {
        if self.actor.is_some() && self.change.tally.deliveries > 0 && self.gives_up(&self.change) {
            actions.wait_for_replicas().await?;
        }
        Ok(())
    }

    fn gives_up(&self, change: &Change) -> bool {
        change.superseded > 0 || matches!(self.verb, Verb::Discard | Verb::Erase)
    }
}

impl Drop for Audited {
    fn drop(&mut self) {
        if self.actor.is_some() && (!self.continues || self.change.tally.events > 0) {
            self.action.log(self.change.tally);
        }
    }
}

/// What a request has set, without its place in the paging.
pub fn chosen(request: Value) -> Value {
    match request {
        Value::Object(fields) => {
            let unset = [Value::Null, json!(false), json!([])];
            let is_choice = |(name, value): &(String, Value)| {
                !unset.contains(value)
                    && !["after", "through", "as_of", "max_events", "max_deliveries"]
                        .contains(&name.as_str())
            };
            fields.into_iter().filter(is_choice).map(|(name, own)| (name, chosen(own))).collect()
        }
        Value::Array(items) => items.into_iter().map(chosen).collect(),
        Value::String(text) => shortened(&text, MAX_TEXT).into(),
        other => other,
    }
}
