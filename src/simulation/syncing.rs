//! A sync that races with changes and deletions, beside faults at Stripe and restarts.

use fastrand::Rng;

use super::everything::stripes_fault;
use super::plan::{Event, Incident, Kind, MIRROR, Plan, seeds};
use super::promises::run;
use super::stripe::Object;
use super::time::time_at;

const OBJECTS: usize = 160;
/// The last of them are made while the sync runs.
const NEW: usize = 10;

fn plan(rng: &mut Rng) -> Plan {
    let (list, is_late) = (rng.usize(..3), rng.bool());
    let (kind, rule) = if is_late { (Kind::Late, "late") } else { (Kind::Object, "mirrored") };
    // Many share one second, and the rest are spread over years.
    let object = |id| {
        let age = if rng.bool() { 86_400 } else { rng.i64(1..3 * 365 * 86_400) };
        let (account, created) = (rng.usize(..6).saturating_sub(3), time_at(0).seconds() - age);
        Object { account, list, created, state: u64::from(id < OBJECTS - NEW), ..Object::default() }
    };
    let objects = (0..OBJECTS).map(object).collect();
    let event = |_| {
        let (object, accepted_at) = (rng.usize(..OBJECTS), rng.u64(1..3000));
        Event {
            accepted_at,
            kind,
            object,
            key: object % 30,
            deletes: rng.bool(),
            ..Event::default()
        }
    };
    // The first stands for the sync's own events.
    let events = [Event::default()].into_iter().chain((0..70).map(event)).collect();
    let mut plan = Plan::new(events, Vec::new(), rng);
    (plan.stripe.objects, plan.stripe.latency, plan.stripe.page) =
        (objects, rng.u64(20..300), Some(5));
    plan.stripe.faults = (0..rng.usize(..3)).map(|_| stripes_fault(4000, rng)).collect();
    plan.incidents.push((1, Incident::Sync(["customer", "invoice", "charge"][list], rule)));
    for _ in 0..3 {
        let incident =
            rng.choice([Incident::Crash, Incident::Reload(40), Incident::Prune]).unwrap();
        plan.incidents.push((rng.u64(2..4000), incident));
    }
    plan.store_failures = (rng.u8(..4) == 0).then_some(30);
    plan
}

/// `run` holds the consumer's table against Stripe's objects.
#[tokio::test]
async fn a_table_from_a_sync_and_live_events_ends_equal_to_stripes() {
    let (mut runs, mut lost_cursors) = (0, 0);
    for mut rng in seeds(12) {
        let plan = run(plan(&mut rng), rng).await;
        let mut synced = plan.consumers[MIRROR].firsts().filter(|own| own.replay.is_some());
        assert!(synced.nth(OBJECTS / 2).is_some(), "the sync has sent too little");
        (runs, lost_cursors) = (runs + 1, lost_cursors + plan.stripe.lost_cursors.get());
    }
    assert!(runs < 10 || lost_cursors > 0, "no cursor's object was ever gone");
}
