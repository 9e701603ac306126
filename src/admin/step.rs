//! What the requests and replies of all actions share.
//!
//! A request does a bounded step, oldest first, and says where to go on. So long work shows its
//! progress, can be interrupted, and never holds the store for long.

use axum::Json;
use serde::{Deserialize, Serialize};

use super::Error;
use super::audit::Audited;
use crate::shared::{CurrentSetup, Signals};
use crate::store::{Actions, Change, Filter, History, Page, Seq};

/// For actions that read or overwrite payloads, which may be large.
pub const EVENTS_PER_COMMIT: usize = 25;

/// What an operator's action works with.
pub struct Operations {
    pub actions: Actions,
    pub history: History,
    pub setup: CurrentSetup,
    pub signals: Signals,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Position {
    pub dry_run: bool,
    /// The previous reply's `next`.
    pub after: Option<Seq>,
    /// The first reply's `through`, which leaves out events that have arrived since.
    pub through: Option<Seq>,
    /// Whatever else the request holds, so this must be its last field.
    #[serde(flatten)]
    unknown: serde_json::Map<String, serde_json::Value>,
}

impl Position {
    /// A misspelt filter must not widen the selection.
    pub(super) fn refuse_unknown_fields(&self) -> Result<(), Error> {
        let unknown = self.unknown.keys().next();
        unknown.map_or(Ok(()), |name| Err(Error::bad_request(format!("unknown field {name:?}"))))
    }

    /// `after` and `through`, or for a first request all that is stored now.
    pub(super) async fn range(&self, history: &History) -> Result<(Seq, Seq), Error> {
        let through = match self.through {
            Some(through) => through,
            None => history.select(&Filter::default(), Page::newest(1)).await?.pop().unwrap_or(0),
        };
        Ok((self.after.unwrap_or(0), through))
    }
}

#[derive(Serialize, Deserialize)]
pub struct StepReply {
    /// What this step changed, or would have.
    #[serde(flatten)]
    pub change: Change,
    /// How many events it looked at.
    #[serde(default)]
    pub examined: usize,
    pub through: Seq,
    pub next: Option<Seq>,
}

impl StepReply {
    pub(super) fn new(
        done: &Audited,
        examined: usize,
        through: Seq,
        next: Option<Seq>,
    ) -> Json<Self> {
        Json(Self { change: done.change.clone(), examined, through, next })
    }
}
