//! `POST /api/v1/retry`, `/discard` and `/replay`.
//!
//! A request does a bounded step, oldest first, and says where to go on. So long work shows its
//! progress, can be interrupted, and never holds the store for long.

use axum::Json;
use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use serde::{Deserialize, Serialize};

use super::{Error, Selection, Shared};
use crate::base::did_you_mean;
use crate::hub::Hub;
use crate::rules::Route;
use crate::store::State::{Dead, Filtered, Pending, Unrouted};
use crate::store::{Content, Deliveries, EventRef, Filter, Page, Scope, Seq, Tally, Target};
use crate::stripe::Event;

const EVENTS_PER_STEP: usize = 500;
const EVENTS_PER_DRY_STEP: usize = 5000;
const MAX_IDS: usize = 1000;
/// Replay reads payloads, which may be large.
const PAYLOADS_AT_ONCE: usize = 25;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RecoveryRequest {
    pub ids: Vec<String>,
    #[serde(flatten)]
    pub selection: Selection,
    /// Needed to discard or replay with no ids and no filter.
    pub all: bool,
    pub dry_run: bool,
    /// The previous reply's `next`.
    pub after: Option<Seq>,
    /// The first reply's `through`, which leaves out events that have arrived since.
    pub through: Option<Seq>,
    /// A misspelt filter must not widen the selection.
    #[serde(flatten)]
    pub unknown: serde_json::Map<String, serde_json::Value>,
}

#[derive(Serialize, Deserialize)]
pub struct RecoveryReply {
    /// What this step changed, or would have.
    #[serde(flatten)]
    pub tally: Tally,
    pub through: Seq,
    pub next: Option<Seq>,
}

type Body = Result<Json<RecoveryRequest>, JsonRejection>;
type Reply = Result<Json<RecoveryReply>, Error>;

pub async fn retry(State(admin): Shared, body: Body) -> Reply {
    let (Json(request), store) = (body?, &admin.hub.store);
    let step = Step::find(&admin.hub, &request, request.unsettled(&[Dead])?).await?;
    let tally = if request.dry_run {
        store.tally(step.scope()).await
    } else {
        store.retry(step.scope()).await
    };
    step.reply(&admin.hub, "retried", tally?)
}

pub async fn discard(State(admin): Shared, body: Body) -> Reply {
    let (Json(request), store) = (body?, &admin.hub.store);
    request.require_choice()?;
    let step = Step::find(&admin.hub, &request, request.unsettled(&[Dead, Pending])?).await?;
    let tally = if request.dry_run {
        store.tally(step.scope()).await
    } else {
        store.discard(step.scope()).await
    };
    step.reply(&admin.hub, "discarded", tally?)
}

pub async fn replay(State(admin): Shared, body: Body) -> Reply {
    let (Json(request), hub) = (body?, &admin.hub);
    request.require_choice()?;
    let mut filter = request.filter()?;
    let (setup, sink) = (hub.setup(), request.selection.sink.as_deref());
    if let Some(sink) = sink.filter(|sink| !setup.config.sinks.contains_key(*sink)) {
        let advice = did_you_mean(sink, setup.config.sinks.keys().map(String::as_str));
        return Err(Error::bad_request(format!(
            "there is no sink named {sink:?} to replay to. {advice}"
        )));
    }
    // The sink says where to replay to, which may be one that these events never went to.
    let Deliveries { states, sink: went_to, target } = &mut filter.deliveries;
    went_to.take_if(|_| target.is_none() && matches!(states[..], [] | [Unrouted]));

    let step = Step::find(hub, &request, filter).await?;
    let mut tally = Tally::default();
    for events in step.events.chunks(PAYLOADS_AT_ONCE) {
        let routed = route_afresh(hub, events, &request.selection).await?;
        tally += if request.dry_run {
            Tally::of(routed.iter().flat_map(|(event, routes)| routes.iter().map(|_| event.seq)))
        } else {
            hub.store.replay(routed).await?
        };
    }
    step.reply(hub, "replayed", tally)
}

async fn route_afresh(
    hub: &Hub,
    events: &[EventRef],
    selection: &Selection,
) -> anyhow::Result<Vec<(EventRef, Vec<Route>)>> {
    let setup = hub.setup();
    let records =
        hub.store.records(events.iter().map(|event| event.seq).collect(), Content::With).await?;
    let mut routed = Vec::new();
    for record in records {
        let chosen = events.iter().find(|event| event.seq == record.seq && event.id == record.id);
        let (Some(chosen), Some(body)) = (chosen, record.payload) else { continue };
        let Some(event) = Event::from_store(body.get(), record.context) else { continue };
        let mut routes = setup.route(&record.source, &event, body.get()).await;
        routes.retain(|route| selection.sink.as_ref().is_none_or(|sink| route.sink == *sink));
        // Rules that split a stream filter every event somewhere, and have sent it elsewhere.
        if selection.state == Some(Filtered) {
            for own in record.deliveries.iter().filter(|own| own.state != Filtered) {
                routes.retain(|route| {
                    (Target::from(route), &route.routing_key) != (own.into(), &own.routing_key)
                });
            }
        }
        routed.push((chosen.clone(), routes));
    }
    Ok(routed)
}

impl RecoveryRequest {
    fn filter(&self) -> Result<Filter, Error> {
        if let Some(name) = self.unknown.keys().next() {
            return Err(Error::bad_request(format!("unknown field {name:?}")));
        }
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
                "this does not apply to what is {}. To send an event again, replay it",
                state.name()
            ))),
        }
    }

    fn require_choice(&self) -> Result<(), Error> {
        self.filter()?;
        if self.ids.is_empty() && self.selection == Selection::default() && !self.all {
            return Err(Error::bad_request(
                "nothing is selected: give event ids, a filter, or --all (`all` in the API)",
            ));
        }
        Ok(())
    }
}

struct Step {
    filter: Filter,
    events: Vec<EventRef>,
    through: Seq,
    next: Option<Seq>,
    dry_run: bool,
}

impl Step {
    async fn find(hub: &Hub, request: &RecoveryRequest, filter: Filter) -> Result<Self, Error> {
        request.selection.check_names(hub).await?;
        let through = match request.through {
            Some(through) => through,
            None => hub.store.select(&Filter::default(), Page::newest(1)).await?.pop().unwrap_or(0),
        };
        let limit = if request.dry_run { EVENTS_PER_DRY_STEP } else { EVENTS_PER_STEP };
        let (after, before) = (request.after.unwrap_or(0), through.saturating_add(1));
        let events = hub
            .store
            .select_to_change(&filter, Page { after, before, newest_first: false, limit })
            .await?;
        Ok(Self {
            next: events.get(limit - 1).map(|event| event.seq),
            filter,
            events,
            through,
            dry_run: request.dry_run,
        })
    }

    fn scope(&self) -> Scope {
        Scope { events: self.events.clone(), deliveries: self.filter.deliveries.clone() }
    }

    fn reply(self, hub: &Hub, done: &str, tally: Tally) -> Reply {
        if !self.dry_run && tally.deliveries > 0 {
            tracing::info!(
                events = tally.events,
                deliveries = tally.deliveries,
                "{done} on request"
            );
            hub.signals.wake_all();
        }
        Ok(Json(RecoveryReply { tally, through: self.through, next: self.next }))
    }
}
