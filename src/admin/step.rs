//! What the requests and replies of all actions share.
//!
//! A request does a bounded step, oldest first, and says where to go on. So long work shows its
//! progress, can be interrupted, and never holds the store for long.

use axum::Json;
use serde::{Deserialize, Serialize};

use super::Error;
use super::audit::Audited;
use crate::shared::{CurrentSetup, Signals, Troubles};
use crate::store::{Actions, Change, History, Notices, Pauses, Seq, Tally, Upkeep};

/// For actions that read or overwrite payloads, which may be large.
pub const EVENTS_PER_COMMIT: usize = 25;
/// Stands for whichever of the two limits a request has not set.
pub const NO_LIMIT: usize = usize::MAX / 2;

/// What an operator's action works with.
pub struct Operations {
    pub actions: Actions,
    pub history: History,
    pub pauses: Pauses,
    pub notices: Notices,
    pub upkeep: Upkeep,
    pub troubles: Troubles,
    pub setup: CurrentSetup,
    pub signals: Signals,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Position {
    pub dry_run: bool,
    /// The previous reply's `next`.
    pub after: Option<Seq>,
    /// The first reply's `through`, which leaves out the events and the dead letters that have come since.
    pub through: Option<Seq>,
    /// What is left of the counts that someone has confirmed.
    pub max_events: Option<usize>,
    pub max_deliveries: Option<usize>,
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

    pub(super) fn limit(&self) -> Option<Tally> {
        let [events, deliveries] =
            [self.max_events, self.max_deliveries].map(|most| most.unwrap_or(NO_LIMIT));
        self.max_events.or(self.max_deliveries).and(Some(Tally { events, deliveries }))
    }

    /// `after` and `through`, or for a first request all that is stored now.
    pub(super) async fn range(&self, actions: &Actions) -> Result<(Seq, Seq), Error> {
        let through = match self.through {
            Some(through) => through,
            None => actions.mark().await?,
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
