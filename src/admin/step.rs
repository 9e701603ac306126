//! What the requests and replies of all actions share.
//!
//! A request does a bounded step, oldest first, and says where to go on. So long work shows its
//! progress, can be interrupted, and never holds the store for long.

use axum::Json;
use serde::{Deserialize, Serialize};

use super::Error;
use super::audit::Audited;
use crate::base::Time;
use crate::shared::{CurrentSetup, Signals, Troubles};
use crate::store::{Actions, Change, Deliveries, History, Notices, Pauses, Seq, Tally, Upkeep};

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
    /// The first reply's `as_of`, which leaves out the deliveries that have settled since.
    pub as_of: Option<Time>,
    /// What is left of the counts that the operator has agreed to.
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

    /// What the request says, or for a first one all that is stored now.
    pub(super) async fn bounds(&self, actions: &Actions) -> Result<Bounds, Error> {
        // Only a count needs the time. Without one, a step of the clock can leave nothing out.
        let as_of = self.as_of.or((self.dry_run && self.through.is_none()).then(Time::now));
        let through = match self.through {
            Some(through) => through,
            None => actions.mark().await?,
        };
        Ok(Bounds { after: self.after.unwrap_or(0), through, as_of })
    }
}

/// Which events and deliveries a request may touch. The fields are those of [`Position`].
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub after: Seq,
    pub through: Seq,
    as_of: Option<Time>,
}

impl Bounds {
    pub fn narrow(self, deliveries: &mut Deliveries) {
        (deliveries.through, deliveries.as_of) = (Some(self.through), self.as_of);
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub as_of: Option<Time>,
    pub next: Option<Seq>,
}

impl StepReply {
    pub(super) fn new(
        done: &Audited,
        examined: usize,
        Bounds { through, as_of, .. }: Bounds,
        next: Option<Seq>,
    ) -> Json<Self> {
        Json(Self { change: done.change.clone(), examined, through, as_of, next })
    }
}
