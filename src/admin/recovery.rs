//! `POST /api/v1/retry`, `/discard` and `/replay`.

use std::sync::Arc;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::audit::{Audited, Verb};
use super::selection::is_plain_target;
use super::step::{EVENTS_PER_COMMIT, Operations, Position, StepReply};
use super::{Caller, Error, Selection, viewer};
use crate::base::did_you_mean;
use crate::shared::Setup;
use crate::store::State::{Dead, Filtered, Pending, Superseded, Unrouted};
use crate::store::{Content, Deliveries, EventRef, Filter, Move, Page, Routed, Scope, Seq};
use crate::stripe::Event;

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
    pub moving: Moving,
    #[serde(flatten)]
    pub position: Position,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[serde(default)]
pub struct Moving {
    /// Replace dead or pending deliveries. Each is marked `superseded` in the step that makes its
    /// new one, and is left as it is if the rules give it none
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub r#move: bool,
    /// With --move: the sink that takes over from --sink [default: each delivery's own]
    #[arg(long, value_name = "SINK", requires_all = ["move", "sink"])]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to: Option<String>,
}

type Given = State<Arc<Operations>>;
type Body = Result<Json<RecoveryRequest>, JsonRejection>;
type Reply = Result<Json<StepReply>, Error>;

pub async fn retry(State(operations): Given, caller: Extension<Caller>, body: Body) -> Reply {
    let Json(request) = body?;
    let mut step =
        Step::begin(&operations, &caller, Verb::Retry, &request, request.unsettled(&[Dead])?)
            .await?;
    let change = operations.actions.retry(step.scope(), step.audited.actor.clone()).await?;
    step.audited.add(change, &operations.signals);
    step.reply(&operations).await
}

pub async fn discard(State(operations): Given, caller: Extension<Caller>, body: Body) -> Reply {
    let Json(request) = body?;
    let filter = request.unsettled(&[Dead, Pending])?;
    request.require_choice()?;
    let mut step = Step::begin(&operations, &caller, Verb::Discard, &request, filter).await?;
    let change = operations.actions.discard(step.scope(), step.audited.actor.clone()).await?;
    step.audited.add(change, &operations.signals);
    step.reply(&operations).await
}

pub async fn replay(State(operations): Given, caller: Extension<Caller>, body: Body) -> Reply {
    let Json(request) = body?;
    let Moving { r#move: moves, to: successor } = &request.moving;
    let filter = if *moves { request.unsettled(&[Dead, Pending]) } else { request.to_replay() }?;
    request.require_choice()?;
    let sink = request.sink_to_replay_to(&operations.setup.get())?;

    let mut step = Step::begin(&operations, &caller, Verb::Replay, &request, filter).await?;
    for events in step.events.chunks(EVENTS_PER_COMMIT) {
        let routed =
            route_afresh(&operations, events, sink, request.selection.state == Some(Filtered));
        let (routed, actor) = (routed.await?, step.audited.actor.clone());
        let change = if *moves {
            let how = Move { old: step.deliveries.clone(), successor: successor.clone() };
            operations.actions.replace(routed, how, actor).await?
        } else {
            operations.actions.replay(routed, actor).await?
        };
        step.audited.add(change, &operations.signals);
    }
    step.reply(&operations).await
}

async fn route_afresh(
    operations: &Operations,
    events: &[EventRef],
    sink: Option<&str>,
    only_where_filtered: bool,
) -> anyhow::Result<Routed> {
    let setup = operations.setup.get();
    let records = operations
        .history
        .records(events.iter().map(|event| event.seq).collect(), Content::With)
        .await?;
    let mut routed = Vec::new();
    for record in records {
        let chosen = events.iter().find(|event| event.seq == record.seq && event.id == record.id);
        let Some(chosen) = chosen else { continue };
        let body = record.payload.as_ref().map_or("", |body| body.get());
        let mut routes = match Event::from_store(body, record.context) {
            Some(event) => setup.route(&record.source, &event, body, record.received_at).await,
            None => Vec::new(),
        };
        // Rules that split a stream filter every event somewhere, and have sent it elsewhere.
        let elsewhere =
            record.deliveries.iter().filter(|own| ![Filtered, Superseded].contains(&own.state));
        let all = routes.clone();
        for own in elsewhere.filter(|_| only_where_filtered) {
            routes.retain(|route| !route.leads_to(own.whereabouts(), &all));
        }
        routes.retain(|route| sink.is_none_or(|sink| route.sink == sink));
        routed.push((chosen.clone(), routes));
    }
    Ok(routed)
}

impl RecoveryRequest {
    fn filter(&self) -> Result<Filter, Error> {
        self.position.refuse_unknown_fields()?;
        if self.ids.len() > MAX_IDS {
            return Err(Error::bad_request(format!("name at most {MAX_IDS} events at a time")));
        }
        self.selection.filter(self.ids.clone())
    }

    /// The filter, narrowed to the states that the action applies to.
    fn unsettled(&self, states: &[crate::store::State]) -> Result<Filter, Error> {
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

    /// The sink says where to replay to, which may be one that these events never went to.
    fn to_replay(&self) -> Result<Filter, Error> {
        let mut filter = self.filter()?;
        let Deliveries { states, sink, target } = &mut filter.deliveries;
        sink.take_if(|_| target.is_none() && matches!(states[..], [] | [Unrouted]));
        Ok(filter)
    }

    fn sink_to_replay_to(&self, setup: &Setup) -> Result<Option<&str>, Error> {
        let Moving { r#move: moves, to } = &self.moving;
        if to.is_some() && !(*moves && self.selection.sink.is_some()) {
            return Err(Error::bad_request(
                "`to` needs `move`, and the `sink` that it takes over from",
            ));
        }
        match to.as_deref().or(self.selection.sink.as_deref()) {
            Some(sink) if !setup.config.sinks.contains_key(sink) => {
                let advice = if *moves && to.is_none() {
                    "Name the sink that takes over from it with `--to`.".into()
                } else {
                    did_you_mean(sink, setup.config.sinks.keys().map(String::as_str))
                };
                Err(Error::bad_request(format!(
                    "there is no sink named {sink:?} to replay to. {advice}"
                )))
            }
            sink => Ok(sink),
        }
    }

    fn require_choice(&self) -> Result<(), Error> {
        if self.ids.is_empty() && self.selection == Selection::default() && !self.all {
            return Err(Error::bad_request(
                "nothing is selected: give event ids, a filter, or --all (`all` in the API)",
            ));
        }
        Ok(())
    }
}

struct Step {
    events: Vec<EventRef>,
    deliveries: Deliveries,
    through: Seq,
    next: Option<Seq>,
    audited: Audited,
}

impl Step {
    async fn begin(
        operations: &Operations,
        caller: &Caller,
        verb: Verb,
        request: &RecoveryRequest,
        filter: Filter,
    ) -> Result<Self, Error> {
        if verb != Verb::Replay && request.moving != Moving::default() {
            return Err(Error::bad_request("only `replay` takes `move` and `to`"));
        }
        let (setup, history) = (operations.setup.get(), &operations.history);
        request.selection.check_names(&setup, history).await?;
        let (after, through) = request.position.range(history).await?;
        let limit = if request.position.dry_run { EVENTS_PER_DRY_STEP } else { EVENTS_PER_STEP };
        let page = Page { after, before: through.saturating_add(1), newest_first: false, limit };
        let events = history.select_to_change(&filter, page).await?;

        let mut asked = json!(request);
        if let Some(target) = &request.selection.target
            && !is_plain_target(&setup, history, target).await?
        {
            asked["target"] = viewer::HIDDEN.into();
        }
        Ok(Self {
            audited: Audited::begin(&operations.actions, caller, verb, asked, through).await?,
            next: events.get(limit - 1).map(|event| event.seq),
            deliveries: filter.deliveries,
            events,
            through,
        })
    }

    fn scope(&self) -> Scope {
        Scope { events: self.events.clone(), deliveries: self.deliveries.clone() }
    }

    async fn reply(self, operations: &Operations) -> Reply {
        self.audited.wait_for_replicas(&operations.actions).await?;
        Ok(StepReply::new(&self.audited, self.events.len(), self.through, self.next))
    }
}
