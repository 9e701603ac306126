//! Deliveries that wait for their addresses, and jobs.

use super::*;
use crate::rules::FilledAddress;

on_both!(
    they_leave_in_order_and_live_ones_pass_background_work,
    one_that_steps_aside_is_followed_only_by_its_object,
    a_job_moves_on_with_its_events_and_not_once_it_has_ended,
);

async fn add(store: &Store, id: &str, object: &str, origin: Origin) {
    accept(store, Arrival { origin, ..arrival(id, vec![late("a", object)]) }).await;
}

/// Gives one key to all that may leave their lobbies, and returns what the target's lane then gets.
async fn send_on(store: &Store) -> Vec<String> {
    while let (batch, _) = store.queues.unaddressed(LobbyCursor::START).await.unwrap()
        && !batch.is_empty()
    {
        let decisions = batch.into_iter().map(|own| {
            let address = FilledAddress { key: Some("k".into()), ..Default::default() };
            let send =
                Decision::Send { rule: "r".into(), plan: own.delivery.plan.clone(), address };
            own.decided(send)
        });
        store.queues.decide(decisions.collect()).await.unwrap();
    }
    let mut sent = Vec::new();
    while let taken = take(store, "a", 9, false).await
        && !taken.is_empty()
    {
        settle(store, "a", taken.iter().map(|own| (own.id, DELIVERED)).collect()).await;
        sent.extend(taken.into_iter().map(|own| own.event_id));
    }
    sent
}

async fn fetch_and_send(store: &Store, object: &str) -> Vec<String> {
    assert!(fulfil_all(store, &object_fetch(object)).await > 0);
    send_on(store).await
}

async fn they_leave_in_order_and_live_ones_pass_background_work(place: Place) {
    let store = place.open().await;
    use Origin::{Backfill, Webhook};
    for (id, origin) in [
        ("b1", Backfill),
        ("l1", Webhook),
        ("l2", Webhook),
        ("b2", Backfill),
        ("l3", Webhook),
        ("b3", Backfill),
    ] {
        add(&store, id, id, origin).await;
    }
    for object in ["l2", "b2", "b3"] {
        assert_eq!(fetch_and_send(&store, object).await, [""; 0]);
    }
    let waiting = store.history.backlog().await.unwrap().unaddressed["a"];
    assert_eq!(waiting, Unaddressed { hydration: 3, earlier_fetch: 3 });
    assert_eq!(fetch_and_send(&store, "l1").await, ["l1", "l2"]);
    assert_eq!(fetch_and_send(&store, "b1").await, ["b1", "b2"]);
    assert_eq!(fetch_and_send(&store, "l3").await, ["l3", "b3"]);
    assert!(!work(&store, false).await.has_unaddressed);
}

async fn one_that_steps_aside_is_followed_only_by_its_object(place: Place) {
    let store = place.open().await;
    for (id, object) in [("x1", "x"), ("y1", "y")] {
        add(&store, id, object, Origin::Webhook).await;
    }
    let delay = Delay { error: "500".into(), version: 1, outage: Some(7), ..Delay::default() };
    let needs = waiting_for(&store, &object_fetch("x")).await;
    store.fetches.postpone(needs, delay, store.fetches.now()).await.unwrap();
    assert!(store.queues.holdups().await.unwrap().is_empty(), "it holds up nobody yet");
    assert_eq!(fetch_and_send(&store, "y").await, [""; 0]);
    let holdups = store.queues.holdups().await.unwrap();
    assert!(matches!(
        holdups[..],
        [Holdup { failure: Some(FailingFetch { is_overtaken: true, outage: Some(_), .. }), .. }]
    ));
    store.queues.step_aside(holdups).await.unwrap();
    assert_eq!(send_on(&store).await, ["y1"]);

    for (id, object) in [("x2", "x"), ("y2", "y")] {
        add(&store, id, object, Origin::Webhook).await;
    }
    assert_eq!(fetch_and_send(&store, "y").await, [""; 0]);
    let holdups = store.queues.holdups().await.unwrap();
    assert!(matches!(holdups[..], [Holdup { failure: None, .. }]));
    store.queues.step_aside(holdups).await.unwrap();
    assert_eq!(send_on(&store).await, ["y2"]);
    assert_eq!(fetch_and_send(&store, "x").await, ["x1", "x2"]);
}

async fn a_job_moves_on_with_its_events_and_not_once_it_has_ended(place: Place) {
    let store = place.open().await;
    let at = |position: &str| Bookmark {
        id: "job".into(),
        position: position.into(),
        progress: String::new(),
    };
    let feed = async |position, ids: &[&str]| {
        let arrivals = ids.iter().map(|id| arrival(id, vec![route("a", id)])).collect();
        store
            .inbox
            .feed(at(position), arrivals, Time::now())
            .await
            .unwrap()
            .durable()
            .await
            .unwrap()
    };
    store.jobs.add(JobType::Sync, "{}".into(), at("start"), &someone().unwrap()).await.unwrap();
    assert_eq!(work(&store, false).await.jobs, ["job"]);
    feed("first", &["1", "2"]).await.unwrap();
    feed("second", &["2", "3"]).await.unwrap();
    accept(&store, arrival("live", vec![route("b", "x")])).await;
    settle(&store, "a", vec![(take(&store, "a", 1, false).await[0].id, dead())]).await;
    let job = store.jobs.get("job").await.unwrap().unwrap();
    assert_eq!((job.bookmark, job.events, job.pending, job.dead), (at("second"), 3, 2, 1));
    assert_eq!(store.jobs.pending("job").await.unwrap(), Some(2));

    store.jobs.end("job", JobState::Cancelled).await.unwrap();
    store.jobs.end("job", JobState::Done).await.unwrap();
    assert_eq!(
        (feed("third", &["4"]).await, store.jobs.pending("job").await.unwrap()),
        (None, None)
    );
    let job = store.jobs.latest().await.unwrap().remove(0);
    assert_eq!((job.state, job.bookmark, job.events), (JobState::Cancelled, at(""), 3));
    store.upkeep.prune_jobs(FOREVER).await.unwrap();
    assert!(store.jobs.latest().await.unwrap().is_empty());
}
