//! The promises of `docs/guarantees.md`, held against what the brokers and Stripe have seen.

use std::collections::{HashMap, HashSet};

use fastrand::Rng;

use super::broker::{Outage, Poison};
use super::consumer::Received;
use super::plan::{Event, Incident, Kind, MIRROR, OUT, Plan};
use super::stripe::{EVENTS, Fault, LISTS, Scope, Symptom};
use super::time::Millis;
use super::world::World;
use crate::store::State;

/// How long a plain message may take when nothing is wrong with it, its key or its shard.
pub const PROMPTLY: Millis = 1000;
/// The same for one that has to be fetched.
pub const SOON: Millis = 2000;
/// How long after an outage its effects may last: a timeout, a probe's pause, and some work.
const AFTERMATH: Millis = 25_000;
/// The same at Stripe, where a fetch backs off for up to 30 seconds.
const STRIPES_AFTERMATH: Millis = 60_000;

/// Runs a plan, and checks promises 1 to 4 and 8. The world checks promise 6 as it goes.
pub async fn run(plan: Plan, rng: Rng) -> Plan {
    let plan = World::run(plan, rng).await;
    nothing_is_lost_or_repeated(&plan);
    for sink in [OUT, MIRROR] {
        order_holds(&plan, sink);
        late_keys_are_in_order(&plan, sink);
        state_never_goes_backwards(&plan, sink);
    }
    the_highest_version_is_stripes_state(&plan);
    plan
}

fn nothing_is_lost_or_repeated(plan: &Plan) {
    let [at_out, at_mirror] = plan.consumers.each_ref().map(|consumer| {
        let mut copies = vec![0; plan.events.len()];
        consumer.0.iter().filter(|own| own.replay.is_none()).for_each(|own| copies[own.event] += 1);
        copies
    });
    for ((event, copies), mirrored) in plan.events.iter().zip(at_out).zip(at_mirror) {
        assert_eq!(mirrored > 0, event.kind != Kind::Plain, "lost or misrouted: {event:?}");
        assert!(copies <= 1 + event.doubts, "repeated without cause: {event:?}");
        let is_explained = match event.state.unwrap() {
            State::Delivered => copies > 0 && event.confirmed_at.is_some(),
            State::Dead => {
                event.was_handled || event.poison.is_some_and(|own| own != Poison::Defers)
            }
            State::Discarded => event.was_handled,
            State::Filtered => event.kind == Kind::Conditional,
            _ => false,
        };
        assert!(is_explained, "lost or given up: {event:?}");
    }
}

fn order_holds(plan: &Plan, sink: usize) {
    let (mut last, mut seen) = (HashMap::new(), vec![false; plan.events.len()]);
    for message in plan.consumers[sink].0.iter().filter(|message| message.replay.is_none()) {
        let is_first = !std::mem::replace(&mut seen[message.event], true);
        let event = &plan.events[message.event];
        if is_first && event.kind != Kind::Late && (sink == MIRROR || !event.was_handled) {
            let earlier = last.insert(&message.key, message.event);
            assert!(earlier < Some(message.event), "out of order, after {earlier:?}: {message:?}");
        }
    }
}

/// Within an account and a key, one is passed only if it is background work, or has had to step aside.
fn late_keys_are_in_order(plan: &Plan, sink: usize) {
    let (mut by_key, mut seen) = (HashMap::<_, Vec<usize>>::new(), HashSet::new());
    for message in
        plan.consumers[sink].0.iter().filter(|own| own.replay.is_none() && seen.insert(own.event))
    {
        let event = &plan.events[message.event];
        if event.kind != Kind::Late || sink == OUT && event.was_handled {
            continue;
        }
        let sent =
            by_key.entry((&message.key, plan.stripe.objects[event.object].account)).or_default();
        for later in sent.iter().filter(|own| **own > message.event).map(|own| &plan.events[*own]) {
            let may_pass = event.is_backfilled && !later.is_backfilled
                || event.stepped_aside && event.object != later.object;
            assert!(may_pass, "{later:?} has passed {event:?}");
        }
        sent.push(message.event);
        let is_touched = plan.stripe.faults.iter().any(|fault| touches(plan, fault, event));
        assert!(is_touched || !event.stepped_aside, "it has stepped aside for nothing: {event:?}");
    }
}

fn state_never_goes_backwards(plan: &Plan, sink: usize) {
    let mut last = HashMap::new();
    for message in plan.consumers[sink].firsts() {
        let (event, Some(read)) = (&plan.events[message.event], message.read) else { continue };
        assert!(read.state >= event.left_state, "older than its event: {message:?}");
        if sink == OUT && event.kind == Kind::Conditional {
            assert_eq!(read.state % 2, 0, "decided on another read: {message:?}");
        }
        let before = last.insert((&message.key, message.object), read).unwrap_or(read);
        let is_newer = read.version >= before.version && read.state >= before.state;
        assert!(is_newer, "state has gone backwards from {before:?}: {message:?}");
    }
}

fn the_highest_version_is_stripes_state(plan: &Plan) {
    let mut table = vec![(0, 0); plan.stripe.objects.len()];
    for Received { object, read, .. } in plan.consumers.iter().flat_map(|consumer| &consumer.0) {
        let Some(read) = read else { continue };
        let row = &mut table[*object];
        *row = if read.version > row.0 { (read.version, read.state) } else { *row };
    }
    for (object, (_, state)) in plan.stripe.objects.iter().zip(table) {
        assert_eq!(state, object.state, "the consumer is wrong for good: {object:?}");
    }
}

/// Promise 5 for a broker: once its key is free, a plain event that no outage touches goes at once.
/// One that an outage does touch goes soon after that ends. Returns how many there were of the
/// first kind.
pub fn check_delays(plan: &Plan) -> usize {
    let (mut free_at, mut untouched) = (HashMap::new(), 0);
    for event in &plan.events {
        let Some(confirmed_at) = event.confirmed_at else {
            // A dead letter frees its key when its last attempt ends.
            free_at.insert(event.key, event.sent_at.last().unwrap() + 10_000);
            continue;
        };
        let start = free_at.insert(event.key, confirmed_at).unwrap_or(0).max(event.accepted_at);
        let mut due = start + PROMPTLY;
        for Outage { time, .. } in plan.broker.outages.iter().filter(|o| o.hits(event.shard)) {
            if time.start <= due {
                due = due.max(time.end + AFTERMATH);
            }
        }
        untouched += usize::from(due == start + PROMPTLY);
        assert!(confirmed_at <= due, "held up from {start}: {event:?} {:?}", plan.broker.outages);
    }
    untouched
}

/// Promises 5 and 9 at the sink `mirror`: whatever happens to the other sink, to other fetches or in
/// the background, a live event goes soon. So does each message that it waits for on its own key.
/// Returns how many messages were held to that.
pub fn check_live_delays(plan: &Plan) -> usize {
    let mut by_key = HashMap::<_, Vec<_>>::new();
    let has_own_key = |own: &&Received| plan.events[own.event].kind != Kind::Late;
    plan.consumers[MIRROR]
        .firsts()
        .filter(has_own_key)
        .for_each(|own| by_key.entry(&own.key).or_default().push(own));
    let mut checked = 0;
    for line in by_key.values() {
        for (place, message) in line.iter().enumerate() {
            let is_live =
                |own: &&&Received| own.replay.is_none() && !plan.events[own.event].is_backfilled;
            let Some(live) = line[place..].iter().find(is_live) else { break };
            let free_at = place.checked_sub(1).map_or(0, |before| line[before].at);
            let start = free_at.max(plan.events[live.event].accepted_at);
            if !is_excused(plan, &plan.events[live.event], start) {
                checked += 1;
                let (late_by, faults) = (message.at.saturating_sub(start), &plan.stripe.faults);
                // It may be fetched twice, and the live event's own fetch comes first.
                let limit = SOON + 6 * plan.stripe.latency;
                assert!(
                    late_by <= limit,
                    "held up for {late_by}: {message:?} {live:?} {faults:?} {:?}",
                    plan.incidents
                );
            }
        }
    }
    checked
}

/// Whether a fault touches this event's fetches at about this time, or one of promise 5's exceptions.
fn is_excused(plan: &Plan, event: &Event, at: Millis) -> bool {
    let is_near = |fault: &&Fault| {
        fault.time.start <= at + 2 * SOON && at < fault.time.end + STRIPES_AFTERMATH
    };
    let near = Vec::from_iter(plan.stripe.faults.iter().filter(is_near));
    let count = |symptom| near.iter().filter(|fault| fault.symptom == symptom).count();
    let is_crash = |(when, own): &(Millis, Incident)| {
        matches!(own, Incident::Crash) && when.abs_diff(at) < 2 * SOON
    };
    near.iter().any(|fault| touches(plan, fault, event))
        || count(Symptom::Hang) > 1
        || count(Symptom::TooManyRequests) > 1
        || plan.incidents.iter().any(is_crash)
}

fn touches(plan: &Plan, fault: &Fault, event: &Event) -> bool {
    let object = &plan.stripe.objects[event.object];
    match fault.scope {
        Scope::Key => true,
        Scope::Account(0) if fault.symptom == Symptom::TooManyRequests => true,
        Scope::Account(account) => account == object.account,
        Scope::Endpoint(endpoint) => endpoint == EVENTS || endpoint == LISTS[object.list],
        Scope::Object(id) => id == event.object,
    }
}

/// The most calls that Stripe has had within a second: in all, and for one endpoint.
pub fn busiest_second(plan: &Plan) -> (usize, usize) {
    let calls = &plan.stripe.calls;
    let from =
        |first: usize| calls[first..].iter().take_while(move |(at, _)| *at < calls[first].0 + 1000);
    let same_endpoint =
        |first: usize| from(first).filter(|(_, own)| *own == calls[first].1).count();
    let most = |count: &dyn Fn(usize) -> usize| (0..calls.len()).map(count).max().unwrap_or(0);
    (most(&|first| from(first).count()), most(&same_endpoint))
}
