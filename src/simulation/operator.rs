//! What an operator does to the store, and reads from it.

use std::ops::Range;

use super::plan::{Event, OUT, SINKS};
use crate::rules::Route;
use crate::store::{Action, Actor, Content, Deliveries, EventRef, Occurrence, Scope, State, Store};

/// The events that have been accepted so far, with their routes.
pub type Accepted = Vec<(EventRef, Vec<Route>)>;

pub async fn actor(store: &Store) -> Option<Actor> {
    let action = Action { actor: None, address: None, action: String::new(), selection: ().into() };
    Some(store.actions.begin(&action).await.unwrap())
}

fn so_far(accepted: &Accepted, range: Range<usize>) -> Accepted {
    accepted.iter().take(range.end).skip(range.start).cloned().collect()
}

fn scope(accepted: &Accepted) -> Scope {
    let events = accepted.iter().map(|(event, _)| event.clone()).collect();
    Scope {
        events,
        deliveries: Deliveries { sink: Some(SINKS[OUT].into()), ..Deliveries::unsettled() },
    }
}

pub async fn replay(store: &Store, accepted: &Accepted, range: Range<usize>) {
    store.actions.replay(so_far(accepted, range), actor(store).await).await.unwrap();
}

pub async fn discard(
    store: &Store,
    accepted: &Accepted,
    events: &mut [Event],
    range: Range<usize>,
) {
    let chosen = so_far(accepted, range.clone());
    events
        .iter_mut()
        .skip(range.start)
        .take(chosen.len())
        .for_each(|event| event.was_handled = true);
    store.actions.discard(scope(&chosen), actor(store).await).await.unwrap();
}

pub async fn mend_and_retry(store: &Store, accepted: &Accepted, events: &mut [Event]) {
    for event in &mut events[..accepted.len()] {
        event.was_handled |= event.poison.take().is_some();
    }
    store.actions.retry(scope(accepted), actor(store).await).await.unwrap();
}

/// Notes the state of each event's first delivery to `out`. Nothing may be pending.
pub async fn read_states(store: &Store, accepted: &Accepted, events: &mut [Event]) {
    let seqs = accepted.iter().map(|(event, _)| event.seq).collect();
    for record in store.history.records(seqs, Content::With).await.unwrap() {
        assert!(record.deliveries.iter().all(|own| own.state != State::Pending), "{record:?}");
        let first = record.deliveries.iter().find(|own| own.sink == SINKS[OUT] && !own.replay);
        let number: usize = record.id.trim_start_matches("evt_").parse().unwrap();
        let mut entries =
            record.deliveries.iter().filter(|own| !own.replay).flat_map(|own| &own.timeline);
        events[number].stepped_aside = entries.any(|entry| entry.kind == Occurrence::SteppedAside);
        events[number].state = first.map(|delivery| delivery.state);
    }
}
