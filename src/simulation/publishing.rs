//! Plain events through a broker that fails in parts, or falls behind.

use std::collections::HashSet;

use super::broker::{self, Fault, Outage, Poison, SHARD_FAULTS};
use super::plan::{Event, Incident, OUT, Plan, any_capacity, seeds, traffic};
use super::promises::{PROMPTLY, check_delays, run};
use super::time::{HOUR, MINUTE, Millis};
use crate::sink::Capacity;

/// As the HTTP sink has it.
fn handler(concurrency: usize) -> Capacity {
    Capacity { in_flight: 4 * concurrency, strict: true, ..Capacity::one_by_one(concurrency) }
}

#[tokio::test]
async fn bursts_outages_and_crashes_lose_nothing_and_keep_each_keys_order() {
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
        let mut plan = Plan::new(events, outages, &mut rng);
        plan.capacity = any_capacity(layout == 2, &mut rng);
        let crashes = [MINUTE + rng.u64(..200), rng.u64(..4 * MINUTE), rng.u64(..4 * MINUTE)];
        plan.incidents.extend(crashes.map(|at| (at, Incident::Crash)));
        // Each of an operator's actions makes the lanes read again.
        plan.incidents.extend((0..50).map(|n| (n * 5000, Incident::Discard(0..0))));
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
        let plan = run(Plan::new(events, vec![outage], &mut rng), rng).await;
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
        let plan = run(Plan::new(events, vec![outage], &mut rng), rng).await;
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
        let plan = run(Plan::new(events, vec![outage], &mut rng), rng).await;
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
        let plan = run(Plan::new(events, Vec::new(), &mut rng), rng).await;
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
        check_delays(&run(Plan::new(events, vec![outage], &mut rng), rng).await);
    }
}

#[tokio::test]
async fn a_bad_message_holds_up_only_its_key_and_is_given_up_after_an_hour() {
    for (mut rng, poison) in seeds(2).zip([Poison::Nack, Poison::Hang].into_iter().cycle()) {
        let mut events = traffic(600, 0..2 * HOUR, 0..30, |_| 0, &mut rng);
        events.push(Event { poison: Some(poison), ..Event::default() });
        let plan = run(Plan::new(events, Vec::new(), &mut rng), rng).await;
        assert_eq!(check_delays(&plan), 600);
        let lasted = *plan.events[0].sent_at.last().unwrap();
        assert!((HOUR..2 * HOUR).contains(&lasted), "{lasted}");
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
        for event in run(Plan::new(events, Vec::new(), &mut rng), rng).await.events {
            assert!(
                event.confirmed_at.is_none_or(|at| at < event.accepted_at + 15_000),
                "{event:?}"
            );
        }
    }
}

#[tokio::test]
async fn good_messages_do_not_wait_for_the_bad_ones_around_them() {
    for (mut rng, [before, after]) in
        seeds(4).zip([[20, 0], [40, 0], [300, 0], [20, 20]].into_iter().cycle())
    {
        let bad = |key, accepted_at| Event {
            accepted_at,
            key,
            poison: Some(Poison::Nack),
            ..Event::default()
        };
        let mut events = Vec::from_iter((0..before).map(|key| bad(key, key as Millis * 20)));
        events.extend(traffic(10, 7000..7100, 1000..2000, |_| 0, &mut rng));
        events.extend((0..after).map(|key| bad(500 + key, 7100)));
        let mut plan = Plan::new(events, Vec::new(), &mut rng);
        (plan.capacity, plan.incidents) = (handler(16), vec![(MINUTE, Incident::Retry)]);
        for good in run(plan, rng).await.events.iter().filter(|event| event.key >= 1000) {
            assert!(good.confirmed_at < Some(good.accepted_at + 7000), "behind {before}: {good:?}");
        }
    }
}

#[tokio::test]
async fn keys_take_turns() {
    let cases = [(1, 25), (10, 25), (16, 16), (16, 1), (32, 32), (150, 40)].into_iter().cycle();
    for (mut rng, (busy_keys, concurrency)) in seeds(6).zip(cases) {
        let backlog = (100 * concurrency).max(1500);
        let mut events = traffic(backlog, 0..1, 0..busy_keys, |_| 0, &mut rng);
        events.extend(traffic(10, 1..1500, 1000..2000, |_| 0, &mut rng));
        let mut plan = Plan::new(events, Vec::new(), &mut rng);
        (plan.broker.round_trip, plan.capacity) = (40, handler(concurrency));
        let plan = run(plan, rng).await;
        for event in plan.events.iter().filter(|event| event.key >= 1000) {
            assert!(
                event.confirmed_at < Some(event.accepted_at + 3000),
                "{busy_keys} keys: {event:?}"
            );
        }
        assert!(
            plan.events[backlog - 1].confirmed_at > Some(5000),
            "the backlog outlasts the others"
        );
    }
}

#[tokio::test]
async fn requests_that_hang_with_more_behind_them_leave_the_free_slots_to_other_types() {
    for (mut rng, hanging) in seeds(3).zip([4, 12, 15].into_iter().cycle()) {
        let mut events = traffic(2000, 0..100, 0..hanging, |_| 0, &mut rng);
        events.extend(traffic(60, 100..30_000, 1000..2000, |_| 1, &mut rng));
        let outage = Outage { fault: Fault::Hang, shards: 0..1, time: 0..30_000 };
        let mut plan = Plan::new(events, vec![outage], &mut rng);
        plan.capacity = handler(16);
        for event in run(plan, rng).await.events.iter().filter(|event| event.shard == 1) {
            assert!(
                event.confirmed_at < Some(event.accepted_at + 2000),
                "beside {hanging}: {event:?}"
            );
        }
    }
}

#[tokio::test]
async fn a_replay_gets_the_sinks_capacity_that_live_events_leave_and_a_share_if_that_is_none() {
    for (mut rng, live) in seeds(2).zip([100, 4000].into_iter().cycle()) {
        let old = if live < 1000 { 1000 } else { 100 };
        let at = |accepted_at, key| Event { accepted_at, key, ..Event::default() };
        let mut events = Vec::from_iter((0..old).map(|key| at(0, key)));
        events.extend(traffic(live, MINUTE..MINUTE + 15_000, 2000..9000, |_| 0, &mut rng));
        events.push(at(MINUTE + 1000, old - 1));
        let mut plan = Plan::new(events, Vec::new(), &mut rng);
        (plan.broker.round_trip, plan.capacity) = (50, handler(4));
        plan.incidents.push((MINUTE + 500, Incident::Replay(0..old)));
        let plan = run(plan, rng).await;
        let replayed = plan.consumers[OUT].firsts().filter(|message| message.replay.is_some());
        assert!(replayed.last().unwrap().at < MINUTE + 30_000);
        for event in plan.events.iter().skip(old).filter(|_| live < 1000) {
            assert!(event.confirmed_at < Some(event.accepted_at + PROMPTLY), "{event:?}");
        }
    }
}

#[tokio::test]
async fn more_failing_shards_than_are_kept_in_memory_all_recover() {
    for (mut rng, fault) in seeds(5).zip(SHARD_FAULTS.into_iter().cycle()) {
        let mut events = traffic(100, 5000..40_000, 0..50, |_| 0, &mut rng);
        events.extend((100..500).map(|key| Event { key, shard: key, ..Event::default() }));
        let outage = Outage { fault, shards: 100..500, time: 0..20_000 };
        let mut plan = Plan::new(events, vec![outage], &mut rng);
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
        let plan = run(Plan::new(events, vec![stuck, hiccup], &mut rng), rng).await;
        for event in plan.events.iter().filter(|event| event.shard == 0) {
            assert!(event.confirmed_at < Some(MINUTE + 5000), "{event:?}");
        }
    }
}

#[tokio::test]
async fn a_slow_file_is_sent_larger_batches_and_keeps_up() {
    for mut rng in seeds(1) {
        let mut plan =
            Plan::new(traffic(600, 0..2000, 0..500, |_| 0, &mut rng), Vec::new(), &mut rng);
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
        run(Plan::new(events, outages, &mut rng), rng).await;
    }
}
