//! Live events beside one thing at a time that could hold up their fetches.

use std::ops::Range;

use fastrand::Rng;

use super::plan::{Event, Incident, Kind, MIRROR, Plan, seeds};
use super::promises::{SOON, busiest_second, run};
use super::stripe::{Fault, Object, Scope, Symptom};
use super::time::{MINUTE, Millis};

/// A plan that is being put together, with an old object for each event.
#[derive(Default)]
struct Traffic {
    events: Vec<Event>,
    objects: Vec<Object>,
}

impl Traffic {
    /// Evenly over the time, with each event's account and list from `place`. Returns their objects.
    fn add(
        &mut self,
        count: usize,
        time: Range<Millis>,
        place: impl Fn(usize) -> (usize, usize),
    ) -> Range<usize> {
        let first = self.objects.len();
        for (n, object) in (first..first + count).enumerate() {
            let ((account, list), step) = (place(n), (time.end - time.start) as usize * n / count);
            self.objects.push(Object { account, list, is_old: true, ..Object::default() });
            let accepted_at = time.start + step as Millis;
            self.events.push(Event {
                accepted_at,
                kind: Kind::Object,
                key: object,
                object,
                ..Event::default()
            });
        }
        first..first + count
    }

    fn plan(self, faults: Vec<Fault>, rng: &mut Rng) -> Plan {
        let mut plan = Plan::new(self.events, Vec::new(), rng);
        (plan.stripe.objects, plan.stripe.faults, plan.stripe.latency) =
            (self.objects, faults, rng.u64(20..150));
        plan
    }
}

/// The longest that any first message about these objects has taken.
fn longest_wait(plan: &Plan, objects: Range<usize>) -> Millis {
    let live = plan.consumers[MIRROR].firsts().filter(|message| message.replay.is_none());
    let waits = live.map(|message| (&plan.events[message.event], message.at));
    waits
        .filter(|(event, _)| objects.contains(&event.object))
        .map(|(event, at)| at - event.accepted_at)
        .max()
        .unwrap()
}

fn calls_within(plan: &Plan, time: Range<Millis>) -> usize {
    plan.stripe.calls.iter().filter(|(at, _)| time.contains(at)).count()
}

#[tokio::test]
async fn a_failing_account_or_endpoint_holds_up_only_its_own_fetches_and_costs_few_calls() {
    let account =
        [Symptom::TooManyRequests, Symptom::Hang, Symptom::ServerError, Symptom::Unauthorized];
    let endpoint =
        [Symptom::ServerError, Symptom::Hang].map(|own| (Scope::Endpoint("/v1/invoices"), own));
    let cases = account.map(|symptom| (Scope::Account(1), symptom)).into_iter().chain(endpoint);
    for (mut rng, (scope, symptom)) in seeds(6).zip(cases.cycle()) {
        let mut traffic = Traffic::default();
        // On every endpoint, or for more accounts than a fetcher keeps in mind.
        traffic.add(
            300,
            0..2000,
            |n| if scope == Scope::Account(1) { (1, n % 3) } else { (n + 1, 1) },
        );
        let healthy = traffic.add(50, 3000..23_000, |_| (0, 0));
        let plan =
            run(traffic.plan(vec![Fault { scope, symptom, time: 0..40_000 }], &mut rng), rng).await;
        assert!(longest_wait(&plan, healthy) < SOON, "{scope:?} {symptom:?}");
        assert!(calls_within(&plan, 30_000..40_000) <= 40, "{scope:?} {symptom:?}");
    }
}

#[tokio::test]
async fn a_locked_object_slows_no_other() {
    for mut rng in seeds(1) {
        let mut traffic = Traffic::default();
        let locked = traffic.add(1, 0..1, |_| (0, 0)).start;
        let healthy = traffic.add(300, 0..30_000, |_| (0, 0));
        let again = (0..100).map(|n| Event { accepted_at: n * 300, ..traffic.events[0].clone() });
        traffic.events.extend(Vec::from_iter(again));
        let fault =
            Fault { scope: Scope::Object(locked), symptom: Symptom::LockTimeout, time: 0..MINUTE };
        assert!(longest_wait(&run(traffic.plan(vec![fault], &mut rng), rng).await, healthy) < SOON);
    }
}

#[tokio::test]
async fn a_good_object_does_not_wait_for_hundreds_of_bad_ones_before_it() {
    for mut rng in seeds(1) {
        let mut traffic = Traffic::default();
        let bad = traffic.add(200, 0..1000, |_| (0, 0));
        let good = traffic.add(1, 5000..5001, |_| (0, 0));
        let fault =
            |id| Fault { scope: Scope::Object(id), symptom: Symptom::ServerError, time: 0..MINUTE };
        assert!(
            longest_wait(&run(traffic.plan(bad.map(fault).collect(), &mut rng), rng).await, good)
                < SOON
        );
    }
}

#[tokio::test]
async fn a_429_for_the_whole_key_slows_all_of_its_calls() {
    for (mut rng, accounts) in seeds(2).zip([1, 50].into_iter().cycle()) {
        let mut traffic = Traffic::default();
        traffic.add(300, 0..1000, |n| (n % accounts + accounts / 2, 0));
        let fault =
            Fault { scope: Scope::Key, symptom: Symptom::TooManyRequests, time: 2000..8000 };
        let plan = run(traffic.plan(vec![fault], &mut rng), rng).await;
        let [before, after] = [1000..2000, 8000..10_000].map(|time| calls_within(&plan, time));
        assert!(before >= 18 && after <= 6, "{before} calls a second, and then {after} in two");
    }
}

#[tokio::test]
async fn a_replay_takes_what_live_events_leave_and_ends_even_if_that_is_nothing() {
    for (mut rng, live_count) in seeds(2).zip([200, 1000].into_iter().cycle()) {
        let mut traffic = Traffic::default();
        let old = traffic.add(if live_count < 800 { 600 } else { 60 }, 0..1, |_| (0, 0));
        let live = traffic.add(live_count, MINUTE..MINUTE + 40_000, |_| (0, 0));
        // The last of the replay is ahead of this one on its key.
        let behind = Event { accepted_at: MINUTE + 2000, ..traffic.events[old.end - 1].clone() };
        traffic.events.push(behind);
        let mut plan = traffic.plan(Vec::new(), &mut rng);
        plan.incidents.push((MINUTE, Incident::Replay(old.clone())));
        let plan = run(plan, rng).await;

        let replayed = plan.consumers[MIRROR].firsts().filter(|message| message.replay.is_some());
        assert!(replayed.last().unwrap().at < MINUTE + 45_000);
        assert_eq!(busiest_second(&plan).0, 20);
        if live_count < 800 {
            assert!(longest_wait(&plan, live) < SOON);
            let last = plan.consumers[MIRROR]
                .firsts()
                .filter(|own| plan.events[own.event].object == old.end - 1);
            assert!(last.last().unwrap().at < MINUTE + 2000 + SOON);
        }
    }
}

#[tokio::test]
async fn a_long_replay_that_is_hurried_on_one_key_holds_up_no_other() {
    for mut rng in seeds(1) {
        let mut traffic = Traffic::default();
        let old = traffic.add(200, 0..1, |_| (0, 0));
        traffic.add(1, 30_500..30_501, |_| (0, 0));
        traffic.events.iter_mut().for_each(|event| event.key = 0);
        let others = traffic.add(40, 31_000..39_000, |_| (0, 0));
        let mut plan = traffic.plan(Vec::new(), &mut rng);
        plan.incidents.push((30_000, Incident::Replay(old)));
        assert!(longest_wait(&run(plan, rng).await, others) < SOON);
    }
}

#[tokio::test]
async fn an_account_that_hangs_does_not_hold_up_the_backfill_of_another() {
    for mut rng in seeds(1) {
        let mut traffic = Traffic::default();
        traffic.add(20, 0..1, |_| (1, 0));
        let healthy = traffic.add(10, 2000..2001, |_| (2, 0));
        traffic.events.iter_mut().for_each(|event| event.is_backfilled = true);
        let fault = Fault { scope: Scope::Account(1), symptom: Symptom::Hang, time: 0..10_000 };
        assert!(longest_wait(&run(traffic.plan(vec![fault], &mut rng), rng).await, healthy) < SOON);
    }
}

#[tokio::test]
async fn hundreds_of_accounts_are_all_served_and_a_backlog_on_one_delays_no_other() {
    for mut rng in seeds(1) {
        let mut traffic = Traffic::default();
        traffic.add(400, 0..1, |_| (1, 0));
        let quiet = traffic.add(10, 1000..11_000, |n| (n + 2, 0));
        traffic.add(600, 30_000..30_001, |n| (n + 100, n % 3));
        let plan = run(traffic.plan(Vec::new(), &mut rng), rng).await;
        assert!(longest_wait(&plan, quiet) < SOON);
        assert!(longest_wait(&plan, 410..1010) < 35_000, "the rate limit is used in full");
    }
}
