//! Hours of faults in seconds. `SIMULATION_SEEDS=1000 cargo test simulation` makes a longer run.

mod broker;
mod world;

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use fastrand::Rng;

use super::outcomes::GIVE_UP_AFTER;
use crate::sink::Capacity;
use crate::store::State;
use broker::{Broker, Fault, Millis, Outage, Poison};
use world::{Event, Plan, World};

const MINUTE: Millis = 60_000;
const HOUR: Millis = 60 * MINUTE;
/// How long a message may take when nothing is wrong with it, its key or its shard.
const PROMPTLY: Millis = 1000;
/// How long after an outage its effects may last: a timeout, a probe's pause, and some work.
const AFTERMATH: Millis = 25_000;
const SHARD_FAULTS: [Fault; 5] =
    [Fault::Forbidden, Fault::ClosesChannel, Fault::Nack, Fault::Hang, Fault::LostConfirm];

/// Each seed's generator. A failure's last line of output names its seed.
fn seeds(usual: u64) -> impl Iterator<Item = Rng> {
    let count = std::env::var("SIMULATION_SEEDS").map_or(usual, |count| count.parse().unwrap());
    (0..count).inspect(|seed| println!("seed {seed}")).map(Rng::with_seed)
}

/// Events at random times, each on the shard that `shard` gives for its key.
fn traffic(
    count: usize,
    time: Range<Millis>,
    keys: Range<usize>,
    mut shard: impl FnMut(usize) -> usize,
    rng: &mut Rng,
) -> Vec<Event> {
    let event = |_| {
        let (accepted_at, key) = (rng.u64(time.clone()), rng.usize(keys.clone()));
        Event { accepted_at, key, shard: shard(key), ..Event::default() }
    };
    (0..count).map(event).collect()
}

fn plan(mut events: Vec<Event>, outages: Vec<Outage>, rng: &mut Rng) -> Plan {
    events.sort_by_key(|event| event.accepted_at);
    Plan {
        events,
        broker: Broker { outages, round_trip: rng.u64(1..20) },
        capacity: Capacity::one_by_one(rng.usize(100..300)),
        crashes: Vec::new(),
        store_failures: None,
        shared: false,
    }
}

/// Runs a plan, and checks promises 1 to 4. The world checks promise 6 as it goes.
async fn run(plan: Plan, rng: Rng) -> Plan {
    let plan = World::run(plan, rng).await;
    let mut last_place = HashMap::new();
    for event in &plan.events {
        if event.poison.is_some_and(|poison| poison != Poison::Defers) {
            assert_eq!(event.state, Some(State::Dead), "{event:?}");
            continue;
        }
        assert_eq!(event.state, Some(State::Delivered), "lost or given up: {event:?}");
        assert!(event.confirmed_at.is_some(), "delivered without a confirm: {event:?}");
        assert!(event.arrived_at.len() <= 1 + event.doubts, "repeated without cause: {event:?}");
        let earlier = last_place.insert(event.key, event.place).flatten();
        assert!(earlier < event.place, "out of order: {event:?}");
    }
    plan
}

/// Promise 5: once its key is free, an event that no outage touches goes at once. One that an
/// outage does touch goes soon after that ends. Returns how many there were of the first kind.
fn check_delays(plan: &Plan) -> usize {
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

#[tokio::test]
async fn everything_at_once_loses_nothing_and_keeps_each_keys_order() {
    for mut rng in seeds(12) {
        // Shards go by key as partitions do, by type as routing keys do, or there is only one.
        let (layout, mut types) = (rng.u8(..3), rng.fork());
        let mut shard = |key| [key % 5, types.usize(..5), 0][usize::from(layout)];
        let mut events = traffic(300, 0..4 * MINUTE, 0..40, &mut shard, &mut rng);
        events.extend(traffic(
            300,
            MINUTE..MINUTE + 50,
            0..rng.usize(1..200),
            &mut shard,
            &mut rng,
        ));
        for _ in 0..if layout == 2 { 0 } else { 5 } {
            events[rng.usize(..600)].poison = Some(Poison::Rejected);
        }
        let outage = |_| {
            let faults = [&SHARD_FAULTS[..], &[Fault::Down, Fault::Denied, Fault::Defers]].concat();
            let (start, shard) = (rng.u64(..3 * MINUTE), rng.usize(..5));
            let time = start..start + rng.u64(1..MINUTE);
            Outage { fault: rng.choice(faults).unwrap(), shards: shard..shard + 1, time }
        };
        let outages = (0..8).map(outage).collect();
        let mut plan = plan(events, outages, &mut rng);
        plan.capacity = Capacity {
            in_flight: rng.usize(4..100),
            batch: rng.usize(1..10),
            calls: rng.usize(1..20),
            atomic_batches: layout == 2,
            strict: rng.u8(..3) == 0,
        };
        plan.crashes = vec![MINUTE + rng.u64(..200), rng.u64(..4 * MINUTE), rng.u64(..4 * MINUTE)];
        (plan.store_failures, plan.shared) = (Some(15), rng.u8(..4) == 0);
        run(plan, rng).await;
    }
}

#[tokio::test]
async fn a_failing_shard_holds_up_no_other_and_is_tried_one_message_at_a_time() {
    for (mut rng, fault) in seeds(10).zip(SHARD_FAULTS.into_iter().cycle()) {
        let mut events = traffic(400, 0..4 * MINUTE, 0..100, |key| key % 4, &mut rng);
        // More than the target has room for, all for the shard that is failing.
        events.extend(traffic(600, 20_000..20_500, 100..500, |_| 0, &mut rng));
        let outage = Outage { fault, shards: 0..1, time: 10_000..3 * MINUTE };
        let plan = run(plan(events, vec![outage], &mut rng), rng).await;
        assert!(check_delays(&plan) > 250);

        let failing = plan.events.iter().filter(|event| event.shard == 0);
        let probed =
            |event: &&Event| event.sent_at.iter().any(|at| (MINUTE..3 * MINUTE).contains(at));
        let tries = failing.clone().flat_map(|event| &event.sent_at);
        let tries = tries.filter(|at| (MINUTE..3 * MINUTE).contains(at)).count();
        assert!((5..=48).contains(&tries), "{tries} tries in two minutes");
        assert_eq!(failing.filter(probed).count(), tries, "its keys take turns");
    }
}

#[tokio::test]
async fn what_waits_behind_a_hanging_message_takes_no_room_from_other_shards() {
    for mut rng in seeds(2) {
        let mut events = traffic(40, 0..9000, 0..20, |_| 1, &mut rng);
        for accepted_at in [0, 1000, 1000, 1000] {
            events.extend((100..200).map(|key| Event { accepted_at, key, ..Event::default() }));
        }
        let outage = Outage { fault: Fault::Hang, shards: 0..1, time: 0..15_000 };
        let plan = run(plan(events, vec![outage], &mut rng), rng).await;
        for event in plan.events.iter().filter(|event| event.shard == 1) {
            assert!(event.confirmed_at < Some(event.accepted_at + 2 * PROMPTLY), "{event:?}");
        }
    }
}

#[tokio::test]
async fn a_deferred_message_waits_as_long_as_it_is_told_and_so_does_its_shard() {
    for mut rng in seeds(5) {
        let events = traffic(400, 0..4 * MINUTE, 0..100, |key| key % 4, &mut rng);
        let outage = Outage { fault: Fault::Defers, shards: 0..1, time: MINUTE..3 * MINUTE };
        let plan = run(plan(events, vec![outage], &mut rng), rng).await;
        let retries = || plan.events.iter().flat_map(|event| event.sent_at.windows(2));
        assert!(retries().all(|pair| pair[1] - pair[0] >= broker::DEFERRAL));
        let probes = (2 * MINUTE / broker::DEFERRAL) as usize;
        assert!((2..=probes + 5).contains(&retries().count()), "{}", retries().count());
    }
}

#[tokio::test]
async fn keys_that_are_deferred_again_and_again_do_not_starve_their_shard() {
    for mut rng in seeds(5) {
        let mut events = traffic(5, MINUTE..9 * MINUTE, 100..200, |_| 0, &mut rng);
        let deferred = |key| Event { key, poison: Some(Poison::Defers), ..Event::default() };
        events.extend((0..rng.usize(2..6)).map(deferred));
        let plan = run(plan(events, Vec::new(), &mut rng), rng).await;
        for good in plan.events.iter().filter(|event| event.poison.is_none()) {
            let waited = good.confirmed_at.unwrap() - good.accepted_at;
            assert!(waited < broker::DEFERRAL + 1000, "{waited}");
        }
    }
}

#[tokio::test]
async fn no_outage_ends_in_dead_letters() {
    let faults = SHARD_FAULTS.into_iter().chain([Fault::Down, Fault::Denied]).cycle();
    for ((mut rng, fault), keys) in seeds(7).zip(faults).zip([1, 30].into_iter().cycle()) {
        let mut events = traffic(150, 0..2 * HOUR, 100..200, |_| 1, &mut rng);
        events.extend(traffic(60, 0..2 * MINUTE, 0..keys, |_| 0, &mut rng));
        let outage = Outage { fault, shards: 0..1, time: MINUTE..100 * MINUTE };
        check_delays(&run(plan(events, vec![outage], &mut rng), rng).await);
    }
}

#[tokio::test]
async fn a_bad_message_holds_up_only_its_key_and_is_given_up_after_an_hour() {
    for (mut rng, poison) in seeds(2).zip([Poison::Nack, Poison::Hang].into_iter().cycle()) {
        let mut events = traffic(600, 0..2 * HOUR, 0..30, |_| 0, &mut rng);
        events.push(Event { poison: Some(poison), ..Event::default() });
        let plan = run(plan(events, Vec::new(), &mut rng), rng).await;
        assert_eq!(check_delays(&plan), 600);
        let lasted = *plan.events[0].sent_at.last().unwrap();
        assert!((GIVE_UP_AFTER.as_millis() as Millis..2 * HOUR).contains(&lasted), "{lasted}");
    }
}

#[tokio::test]
async fn many_bad_messages_all_die_and_do_not_stop_their_shard() {
    for mut rng in seeds(1) {
        let mut events = traffic(600, 0..3 * HOUR, 100..200, |_| 0, &mut rng);
        events.extend((0..12).map(|key| Event {
            key,
            poison: Some(Poison::Nack),
            ..Event::default()
        }));
        for event in run(plan(events, Vec::new(), &mut rng), rng).await.events {
            assert!(
                event.confirmed_at.is_none_or(|at| at < event.accepted_at + 15_000),
                "{event:?}"
            );
        }
    }
}

#[tokio::test]
async fn keys_take_turns() {
    // Each busy key may hold four places. Enough of them to fill the window go in order of arrival.
    for (mut rng, busy_keys) in seeds(3).zip([1, 5, 10].into_iter().cycle()) {
        let mut events = traffic(2500, 0..1, 0..busy_keys, |_| 0, &mut rng);
        events.extend(traffic(50, 1..1500, 1000..2000, |_| 0, &mut rng));
        let mut plan = plan(events, Vec::new(), &mut rng);
        (plan.broker.round_trip, plan.capacity.in_flight) = (60, 100);
        let plan = run(plan, rng).await;
        for event in plan.events.iter().filter(|event| event.key >= 1000) {
            assert!(event.confirmed_at < Some(event.accepted_at + PROMPTLY), "{event:?}");
        }
        assert!(plan.events[2499].confirmed_at > Some(1500), "the backlog outlasts the others");
    }
}

#[tokio::test]
async fn more_failing_shards_than_are_kept_in_memory_all_recover() {
    for (mut rng, fault) in seeds(5).zip(SHARD_FAULTS.into_iter().cycle()) {
        let mut events = traffic(100, 5000..40_000, 0..50, |_| 0, &mut rng);
        events.extend((100..500).map(|key| Event { key, shard: key, ..Event::default() }));
        let outage = Outage { fault, shards: 100..500, time: 0..20_000 };
        let mut plan = plan(events, vec![outage], &mut rng);
        // Enough for all that hangs, by bytes too. With less room, others do wait.
        plan.capacity = Capacity::one_by_one(rng.usize(280..400));
        let plan = run(plan, rng).await;
        for event in plan.events.iter().filter(|event| event.shard == 0) {
            assert!(event.confirmed_at < Some(event.accepted_at + PROMPTLY), "{event:?}");
        }
    }
}

#[tokio::test]
async fn retries_that_hang_leave_room_for_one_that_would_work() {
    for mut rng in seeds(1) {
        let mut events = traffic(20, MINUTE..MINUTE + 50, 0..20, |_| 0, &mut rng);
        events.extend((100..300).map(|key| Event { key, shard: key, ..Event::default() }));
        let stuck = Outage { fault: Fault::Hang, shards: 100..300, time: 0..2 * MINUTE };
        let hiccup = Outage { fault: Fault::Nack, shards: 0..1, time: MINUTE..MINUTE + 50 };
        let plan = run(plan(events, vec![stuck, hiccup], &mut rng), rng).await;
        for event in plan.events.iter().filter(|event| event.shard == 0) {
            assert!(event.confirmed_at < Some(MINUTE + 5000), "{event:?}");
        }
    }
}

#[tokio::test]
async fn a_slow_file_is_sent_larger_batches_and_keeps_up() {
    for mut rng in seeds(1) {
        let mut plan = plan(traffic(600, 0..2000, 0..500, |_| 0, &mut rng), Vec::new(), &mut rng);
        plan.broker.round_trip = 50;
        plan.capacity = Capacity { atomic_batches: true, ..Capacity::batches(1, 200) };
        let plan = run(plan, rng).await;
        assert_eq!(check_delays(&plan), 600);
        let calls: HashSet<_> = plan.events.iter().map(|event| event.sent_at[0]).collect();
        assert!(calls.len() <= 2000 / 50 + 2, "{} calls", calls.len());
    }
}

#[tokio::test]
async fn a_message_that_fails_while_the_next_of_its_key_is_being_read_is_not_overtaken() {
    for mut rng in seeds(3) {
        let (mut events, mut outages) = (Vec::new(), Vec::new());
        for key in 0..100 {
            let at = key as Millis * 1000;
            let event = |accepted_at| Event { accepted_at, key, shard: key, ..Event::default() };
            events.extend([at, at + rng.u64(1..25)].map(event));
            outages.push(Outage { fault: Fault::Nack, shards: key..key + 1, time: at..at + 5 });
        }
        run(plan(events, outages, &mut rng), rng).await;
    }
}
