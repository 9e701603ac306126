//! Random histories, reopening included, held against a plain list of deliveries.

use std::collections::{BTreeMap, HashSet};

use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::*;

on_both!(behaves_like_a_list_of_deliveries);

const SINKS: [&str; 2] = ["a", "b"];
const KEYS: [&str; 3] = ["x", "y", "z"];

#[derive(Clone, Debug)]
enum Step {
    /// An event's number, its key, and for each sink whether it goes there and is hydrated.
    Accept(u8, usize, [Option<bool>; 2]),
    /// A sink, how many to take, whether those that wait are due, and each message's fate.
    Publish(usize, usize, bool, Vec<Fate>),
    Fetch(usize),
    Retry(u8),
    Discard(u8),
    Replay(u8, usize),
    Sweep,
    RaiseFloors,
    Reopen,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Confirmed,
    Retry,
    Parked,
    Rejected,
    /// As after a crash: nothing is recorded.
    Unknown,
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let (event, key) = (0..30u8, 0..KEYS.len());
    let fates = [
        Fate::Confirmed,
        Fate::Confirmed,
        Fate::Confirmed,
        Fate::Parked,
        Fate::Retry,
        Fate::Rejected,
        Fate::Unknown,
    ];
    let fates = prop::collection::vec(prop::sample::select(fates.to_vec()), 8);
    let routes = prop::array::uniform2(prop::option::weighted(0.8, prop::bool::weighted(0.25)));
    let step = prop_oneof![
        10 => (event.clone(), key.clone(), routes).prop_map(|(e, k, r)| Step::Accept(e, k, r)),
        6 => (0..2usize, 1..=8usize, any::<bool>(), fates).prop_map(|(s, l, d, f)| Step::Publish(s, l, d, f)),
        2 => key.clone().prop_map(Step::Fetch),
        3 => event.clone().prop_map(Step::Retry),
        2 => event.clone().prop_map(Step::Discard),
        1 => (event, key).prop_map(|(e, k)| Step::Replay(e, k)),
        1 => Just(Step::Sweep),
        2 => Just(Step::RaiseFloors),
        1 => Just(Step::Reopen),
    ];
    prop::collection::vec(step, 30..90)
}

#[derive(Clone, Debug)]
struct Entry {
    event: String,
    sink: &'static str,
    key: &'static str,
    hydrating: bool,
    waiting: bool,
    dead: bool,
}

/// What has yet to settle, in queue order, and what is known of each event.
#[derive(Default)]
struct Model {
    unsettled: Vec<Entry>,
    seqs: BTreeMap<String, Seq>,
    routed: HashSet<String>,
    expired: HashSet<String>,
}

impl Model {
    fn add(&mut self, event: &str, sink: &'static str, key: &'static str, hydrating: bool) {
        self.routed.insert(event.into());
        self.unsettled.push(Entry {
            event: event.into(),
            sink,
            key,
            hydrating,
            waiting: false,
            dead: false,
        });
    }

    /// The places of a key's pending deliveries.
    fn line(&self, sink: &str, key: &str) -> Vec<usize> {
        let in_line = |entry: &Entry| (entry.sink, entry.key, entry.dead) == (sink, key, false);
        (0..self.unsettled.len()).filter(|place| in_line(&self.unsettled[*place])).collect()
    }

    fn scope(&self, event: &str, states: &[State]) -> Scope {
        Scope {
            events: self.seqs.get(event).map(|seq| event_ref(*seq, event)).into_iter().collect(),
            deliveries: in_states(states),
        }
    }

    async fn accept(
        &mut self,
        store: &Store,
        id: String,
        key: &'static str,
        to: [Option<bool>; 2],
    ) {
        let chosen =
            || SINKS.into_iter().zip(to).filter_map(|(sink, hydrate)| Some((sink, hydrate?)));
        let routes = chosen()
            .map(|(sink, hydrate)| if hydrate { hydrating(sink, key) } else { route(sink, key) });
        match (accept(store, arrival(&id, routes.collect())).await, self.seqs.get(&id)) {
            (Admission::Duplicate(seq), Some(first)) => assert_eq!(seq, *first),
            (Admission::New(seq), None) => {
                chosen().for_each(|(sink, hydrate)| self.add(&id, sink, key, hydrate));
                self.seqs.insert(id, seq);
            }
            wrong => panic!("{id}: {wrong:?}"),
        }
    }

    /// Returns how many deliveries were taken.
    async fn publish(
        &mut self,
        store: &Store,
        sink: &'static str,
        limit: usize,
        due: bool,
        fates: &[Fate],
    ) -> usize {
        let taken = take(store, sink, limit, due).await;
        let can_go = |entry: &Entry| !entry.hydrating && (due || !entry.waiting);
        let any_can_go = KEYS
            .iter()
            .filter_map(|key| self.line(sink, key).first().copied())
            .any(|head| can_go(&self.unsettled[head]));
        assert_eq!(!taken.is_empty(), any_can_go, "nothing is taken only if nothing can go");

        let (mut results, mut stuck) = (Vec::new(), HashSet::new());
        for (delivery, fate) in taken.iter().zip(fates) {
            if stuck.contains(&delivery.key) {
                continue;
            }
            let head = self.line(sink, &delivery.key)[0];
            let entry = &mut self.unsettled[head];
            assert!(
                entry.event == delivery.event_id && can_go(entry),
                "{delivery:?} passed {entry:?}"
            );
            assert_eq!(delivery.body, format!(r#"{{"id": "{}"}}"#, entry.event));
            if matches!(fate, Fate::Retry | Fate::Parked | Fate::Unknown) {
                stuck.insert(&delivery.key);
            }
            (entry.waiting, entry.dead) = (
                matches!(fate, Fate::Retry | Fate::Parked)
                    || *fate == Fate::Unknown && entry.waiting,
                *fate == Fate::Rejected,
            );
            match fate {
                Fate::Unknown => {}
                Fate::Retry => results.push((delivery.id, deferred())),
                Fate::Parked => results.push((delivery.id, parked())),
                Fate::Rejected => results.push((delivery.id, dead())),
                Fate::Confirmed => {
                    results.push((delivery.id, DELIVERED));
                    self.unsettled.remove(head);
                }
            }
        }
        if !results.is_empty() {
            settle(store, sink, results).await;
        }
        taken.len()
    }

    async fn fetch(&mut self, store: &Store, key: &str) {
        let waiting = self.unsettled.iter_mut().filter(|entry| entry.key == key && entry.hydrating);
        let waiting = waiting.map(|entry| entry.hydrating = false).count();
        assert_eq!(fulfil_all(store, &object_fetch(key)).await, waiting);
    }

    async fn retry(&mut self, store: &Store, id: &str) {
        let dead: Vec<_> =
            self.unsettled.extract_if(.., |entry| entry.event == id && entry.dead).collect();
        assert_eq!(
            store.actions.retry(self.scope(id, &[]), someone()).await.unwrap().tally.deliveries,
            dead.len()
        );
        self.unsettled.extend(dead.into_iter().map(|entry| Entry { dead: false, ..entry }));
    }

    async fn discard(&mut self, store: &Store, id: &str) {
        let tally = store
            .actions
            .discard(self.scope(id, &[State::Dead, State::Pending]), someone())
            .await
            .unwrap()
            .tally;
        assert_eq!(
            tally.deliveries,
            self.unsettled.extract_if(.., |entry| entry.event == id).count()
        );
    }

    async fn replay(&mut self, store: &Store, id: &str, key: &'static str) {
        let Some(seq) = self.seqs.get(id) else { return };
        let tally = store
            .actions
            .replay(vec![(event_ref(*seq, id), vec![route(SINKS[0], key)])], someone())
            .await
            .unwrap()
            .tally;
        assert_eq!(tally.deliveries == 0, self.expired.contains(id));
        if tally.deliveries > 0 {
            self.add(id, SINKS[0], key, false);
        }
    }

    async fn sweep(&mut self, store: &Store) {
        store.upkeep.sweep(Sweep::Bodies, 0, FOREVER).await.unwrap();
        self.seqs.retain(|id, _| self.routed.contains(id));
        let settled = |id: &&String| self.unsettled.iter().all(|entry| entry.event != **id);
        self.expired = self.seqs.keys().filter(settled).cloned().collect();
    }

    async fn check_counts(&self, store: &Store) {
        let backlog = store.history.backlog().await.unwrap();
        for sink in SINKS {
            let count = |dead| {
                self.unsettled.iter().filter(|e| e.sink == sink && e.dead == dead).count() as u64
            };
            let found = backlog.targets.iter().find(|found| found.target.sink == sink);
            assert_eq!(
                found.map_or((0, 0), |found| (found.pending, found.dead)),
                (count(false), count(true))
            );
        }
        let kept = store.history.select(&Filter::default(), Page::newest(1000)).await.unwrap();
        assert_eq!(kept.len(), self.seqs.len() - self.expired.len());
    }
}

async fn follow(place: &Place, steps: Vec<Step>) {
    let (mut store, mut model) = (place.open().await, Model::default());
    let id = |number| format!("evt_{number}");
    for step in steps {
        match step {
            Step::Accept(event, key, to) => model.accept(&store, id(event), KEYS[key], to).await,
            Step::Publish(sink, limit, due, fates) => {
                _ = model.publish(&store, SINKS[sink], limit, due, &fates).await
            }
            Step::Fetch(key) => model.fetch(&store, KEYS[key]).await,
            Step::Retry(event) => model.retry(&store, &id(event)).await,
            Step::Discard(event) => model.discard(&store, &id(event)).await,
            Step::Replay(event, key) => model.replay(&store, &id(event), KEYS[key]).await,
            Step::Sweep => model.sweep(&store).await,
            Step::RaiseFloors if store.leases.is_shared() => {
                _ = store.upkeep.floors().raise().await.unwrap()
            }
            Step::RaiseFloors => {}
            Step::Reopen => {
                drop(store);
                store = place.open().await;
            }
        }
        model.check_counts(&store).await;
    }
    for key in KEYS {
        model.fetch(&store, key).await;
    }
    for sink in SINKS {
        while model.publish(&store, sink, 8, true, &[Fate::Confirmed; 8]).await > 0 {}
    }
    assert!(model.unsettled.iter().all(|entry| entry.dead), "stranded: {:?}", model.unsettled);
}

async fn behaves_like_a_list_of_deliveries(place: Place) {
    let cases = if place.settings.kind == StoreKind::Sqlite { 60 } else { 20 };
    let (runtime, place) = (tokio::runtime::Handle::current(), tokio::sync::Mutex::new(place));
    tokio::task::block_in_place(|| {
        let outcome = TestRunner::new(crate::seeded(cases)).run(&steps(), |steps| {
            runtime.block_on(async {
                let mut place = place.lock().await;
                place.empty().await;
                follow(&place, steps).await;
            });
            Ok(())
        });
        outcome.unwrap();
    });
}
