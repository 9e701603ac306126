//! `POST /api/v1/retry` and `/discard`, and the request and the step that they share with `/replay`.

use std::sync::Arc;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::audit::{Audited, Verb};
use super::selection::for_viewers;
use super::step::{Bounds, Operations, Position, StepReply};
use super::{Caller, Error, Selection};
use crate::ingress::replay::Rate;
use crate::store::State::{Dead, Pending};
use crate::store::{Deliveries, Filter, Page, Scope, Selected};

const EVENTS_PER_STEP: usize = 500;
const EVENTS_PER_DRY_STEP: usize = 5000;
const MAX_IDS: usize = 1000;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RecoveryRequest {
    pub ids: Vec<String>,
    #[serde(flatten)]
    pub selection: Selection,
    /// Needed to discard or replay with no ids and no filter.
    pub all: bool,
    #[serde(flatten)]
    pub options: ReplayOptions,
    #[serde(flatten)]
    pub position: Position,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[serde(default)]
pub struct ReplayOptions {
    /// Replace dead or pending deliveries. Each is marked `superseded` in the step that makes its
    /// new one, and is left as it is if the rules give it none
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub r#move: bool,
    /// With --move: the sink that takes over from --sink [default: each delivery's own]
    #[arg(long, value_name = "SINK", requires_all = ["move", "sink"])]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to: Option<String>,
    /// Send each delivered message again, with the same body, key and route. Nothing is fetched or
    /// decided, but redactions that have been added since apply
    #[arg(long, conflicts_with = "move")]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub as_sent: bool,
    /// No faster than this, such as 20/s, 30/m or 500/h. The replay is then a job
    #[arg(long, conflicts_with = "move")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<Rate>,
}

type Given = State<Arc<Operations>>;
type Body = Result<Json<RecoveryRequest>, JsonRejection>;
type Reply = Result<Json<StepReply>, Error>;

pub async fn retry(State(operations): Given, caller: Extension<Caller>, body: Body) -> Reply {
    let Json(request) = body?;
    let mut step = RecoveryStep::begin(
        &operations,
        &caller,
        Verb::Retry,
        &request,
        request.in_states(&[Dead])?,
    )
    .await?;
    let change = operations.actions.retry(step.scope(), step.audited.actor.clone()).await?;
    step.audited.add(change, &operations.signals);
    step.reply(&operations).await
}

pub async fn discard(State(operations): Given, caller: Extension<Caller>, body: Body) -> Reply {
    let Json(request) = body?;
    let filter = request.in_states(&[Dead, Pending])?;
    request.require_choice()?;
    let mut step =
        RecoveryStep::begin(&operations, &caller, Verb::Discard, &request, filter).await?;
    let change = operations.actions.discard(step.scope(), step.audited.actor.clone()).await?;
    step.audited.add(change, &operations.signals);
    step.reply(&operations).await
}

impl RecoveryRequest {
    pub(super) fn filter(&self) -> Result<Filter, Error> {
        self.position.refuse_unknown_fields()?;
        if self.ids.len() > MAX_IDS {
            return Err(Error::bad_request(format!("name at most {MAX_IDS} events at a time")));
        }
        self.selection.filter(self.ids.clone())
    }

    /// The filter, narrowed to the states that the action applies to.
    pub(super) fn in_states(&self, states: &[crate::store::State]) -> Result<Filter, Error> {
        let mut filter = self.filter()?;
        match self.selection.state {
            None => {
                filter.deliveries.states = states.into();
                Ok(filter)
            }
            Some(state) if states.contains(&state) => Ok(filter),
            Some(state) => Err(Error::bad_request(format!(
                "this action does not apply to what is {}. Only a plain `replay` does",
                state.name()
            ))),
        }
    }

    pub(super) fn require_choice(&self) -> Result<(), Error> {
        if self.ids.is_empty() && self.selection == Selection::default() && !self.all {
            return Err(Error::bad_request(
                "nothing is selected: give event ids, a filter, or --all (`all` in the API)",
            ));
        }
        Ok(())
    }
}

pub(super) struct RecoveryStep {
    pub found: Selected,
    pub deliveries: Deliveries,
    pub audited: Audited,
    bounds: Bounds,
}

impl RecoveryStep {
    pub async fn begin(
        Operations { actions, history, setup, .. }: &Operations,
        caller: &Caller,
        verb: Verb,
        request: &RecoveryRequest,
        mut filter: Filter,
    ) -> Result<Self, Error> {
        if verb != Verb::Replay && request.options != ReplayOptions::default() {
            return Err(Error::bad_request(
                "only `replay` takes `move`, `to`, `as_sent` and `rate`",
            ));
        }
        let (setup, position) = (setup.get(), &request.position);
        request.selection.check_names(&setup, history).await?;
        let bounds @ Bounds { after, through, .. } = position.bounds(actions).await?;
        bounds.narrow(&mut filter.deliveries);
        let limit = if position.dry_run { EVENTS_PER_DRY_STEP } else { EVENTS_PER_STEP };
        let page = Page { after, before: through.saturating_add(1), newest_first: false, limit };
        let found = history.select_to_change(&filter, page).await?;

        let asked = for_viewers(&setup, history, json!(request)).await?;
        let audited = Audited::begin(actions, caller, verb, asked, through).await?;
        Ok(Self {
            found,
            deliveries: filter.deliveries,
            audited: audited.limited_to(position.limit()),
            bounds,
        })
    }

    fn scope(&self) -> Scope {
        Scope { events: self.found.events.clone(), deliveries: self.deliveries.clone() }
    }

    pub async fn reply(self, operations: &Operations) -> Reply {
        self.audited.wait_for_replicas(&operations.actions).await?;
        Ok(StepReply::new(&self.audited, self.found.examined, self.bounds, self.found.next))
    }
}
