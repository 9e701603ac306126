//! Every kind of fault at once, beside restarts, reloads and an operator.

use std::ops::Range;

use fastrand::Rng;

use super::broker::{self, Outage, Poison, SHARD_FAULTS};
use super::plan::{Event, Incident, Kind, Plan, any_capacity, seeds};
use super::promises::{busiest_second, check_live_delays, run};
use super::stripe::{EVENTS, Fault, LISTS, Object, Scope, Symptom};
use super::time::{HOUR, Millis};

const DURATION: Millis = 25_000;
/// The objects that live events keep changing. Those after them are old, and then new.
const BUSY: usize = 24;
const OLD: usize = 65;
const NEW: usize = 30;

fn span(starts_by: Millis, rng: &mut Rng) -> Range<Millis> {
    let start = rng.u64(..starts_by);
    start..start + rng.u64(1..DURATION / 2)
}

fn objects(rng: &mut Rng) -> Vec<Object> {
    let (account, list) = (rng.usize(..4), rng.usize(..3));
    let object = |id| match id {
        ..BUSY => Object { account: id % 4, list: id % 3, is_old: rng.bool(), ..Object::default() },
        _ => Object { account, list, is_old: id < BUSY + OLD, ..Object::default() },
    };
    (0..BUSY + OLD + NEW).map(object).collect()
}

fn events(rng: &mut Rng) -> Vec<Event> {
    let mut events = Vec::new();
    let mut add = |object: usize, accepted_at, is_backfilled, rng: &mut Rng| {
        use Kind::*;
        // Lists pay only for objects that are all fetched alike.
        let kinds: &[_] = if is_backfilled {
            &[Object, Object, Object, Late]
        } else {
            &[Object, Object, Expanded, Conditional, Late, Late]
        };
        let kind = *rng.choice(kinds).unwrap();
        let (key, deletes) = (object % 30, rng.u8(..25) == 0);
        events.push(Event {
            accepted_at,
            kind,
            key,
            object,
            deletes,
            is_backfilled,
            ..Event::default()
        });
    };
    for _ in 0..35 {
        let (object, at) = (rng.usize(..BUSY + 4), rng.u64(..DURATION));
        // One change often gives several events.
        for _ in 0..rng.choice([1, 1, 1, 3]).unwrap() {
            add(object, at + rng.u64(..150), false, rng);
        }
    }
    let at = rng.u64(..DURATION / 2);
    for object in BUSY..BUSY + OLD + NEW {
        add(object, at + object as Millis, true, rng);
    }
    // Live events about the objects that the backfill will reach last.
    for _ in 0..3 {
        add(BUSY + OLD - 1 - rng.usize(..10), at + rng.u64(200..700), false, rng);
    }
    for _ in 0..15 {
        events.push(Event {
            accepted_at: rng.u64(..DURATION),
            key: rng.usize(..40),
            ..Event::default()
        });
    }
    events
}

pub fn stripes_fault(starts_by: Millis, rng: &mut Rng) -> Fault {
    use Symptom::*;
    let (scope, symptoms): (_, &[_]) = match rng.u8(..10) {
        0 => (Scope::Key, &[ServerError, TooManyRequests, Unauthorized, Hang]),
        1..5 => {
            (Scope::Account(rng.usize(..4)), &[ServerError, TooManyRequests, Unauthorized, Hang])
        }
        5..8 => (
            Scope::Endpoint(rng.choice([&LISTS[..], &[EVENTS]].concat()).unwrap()),
            &[ServerError, Hang],
        ),
        _ => (Scope::Object(rng.usize(..BUSY)), &[ServerError, LockTimeout, Hang]),
    };
    Fault { scope, symptom: *rng.choice(symptoms).unwrap(), time: span(starts_by, rng) }
}

fn incident(events: usize, rng: &mut Rng) -> (Millis, Incident) {
    let first = rng.usize(..events);
    let incident = match rng.u8(..9) {
        0 => Incident::Crash,
        1 => Incident::Reload(rng.u32(20..=100)),
        2 | 3 => Incident::ClockStep(rng.i64(-(HOUR as i64)..HOUR as i64)),
        4 => Incident::Duplicate(first),
        5 => Incident::Replay(first / 2..first / 2 + rng.usize(..100)),
        6 => Incident::Discard(first..first + rng.usize(..20)),
        7 => Incident::Retry,
        _ => Incident::Prune,
    };
    (rng.u64(..DURATION), incident)
}

fn plan(rng: &mut Rng) -> Plan {
    // Shards go by key as partitions do, by type as routing keys do, or there is only one.
    let (layout, mut events) = (rng.usize(..3), events(rng));
    for event in &mut events {
        event.shard = [event.key % 5, rng.usize(..5), 0][layout];
        event.poison = (layout != 2 && rng.u8(..30) == 0).then_some(Poison::Rejected);
    }
    let outage = |rng: &mut Rng| {
        use broker::Fault::{Defers, Denied, Down};
        let (faults, shard) =
            ([&SHARD_FAULTS[..], &[Down, Denied, Defers]].concat(), rng.usize(..5));
        Outage {
            fault: rng.choice(faults).unwrap(),
            shards: shard..shard + 1,
            time: span(DURATION, rng),
        }
    };
    let outages = (0..rng.usize(..4)).map(|_| outage(rng)).collect();
    let mut plan = Plan::new(events, outages, rng);
    (plan.stripe.objects, plan.stripe.latency) = (objects(rng), rng.u64(10..150));
    plan.stripe.faults = (0..rng.usize(..4)).map(|_| stripes_fault(DURATION, rng)).collect();
    plan.incidents = (0..8).map(|_| incident(plan.events.len(), rng)).collect();
    plan.incidents.push((DURATION + 1000, Incident::Retry));
    plan.capacity = any_capacity(layout == 2, rng);
    (plan.store_failures, plan.shared) = ((rng.u8(..4) == 0).then_some(30), rng.u8(..4) == 0);
    plan
}

#[tokio::test]
async fn every_promise_holds_whatever_happens() {
    let (mut runs, mut checked) = (0, 0);
    for mut rng in seeds(20) {
        let plan = run(plan(&mut rng), rng).await;
        // A store that fails holds up everything.
        if plan.store_failures.is_none() {
            (runs, checked) = (runs + 1, checked + check_live_delays(&plan));
        }
        let rate =
            |(_, incident): &(_, _)| if let Incident::Reload(rate) = incident { *rate } else { 0 };
        let allowed = plan.incidents.iter().map(rate).fold(20, u32::max) as usize;
        // Each restart may make one call early.
        let (in_all, for_one_endpoint) = busiest_second(&plan);
        assert!(
            in_all <= allowed + 3 && for_one_endpoint <= 25,
            "{in_all} and {for_one_endpoint} calls"
        );
    }
    assert!(runs < 10 || checked > 15 * runs, "only {checked} messages were timed in {runs} runs");
}
