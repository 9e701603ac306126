//! Versions, and the check that keeps an older read from following a newer one.

use super::*;
use crate::rules::{Candidate, Plan};

on_both!(
    versions_rise_across_restarts_whatever_the_clock_does,
    a_line_is_handed_out_only_as_far_as_its_first_stale_read,
    one_new_read_serves_all_that_it_would_make_stale,
    reads_that_overlap_cannot_follow_each_other,
    a_retry_is_decided_again_if_a_newer_read_has_been_sent,
    a_sent_read_is_kept_only_while_its_line_has_deliveries,
);

async fn ids_taken(store: &Store, fate: &Settlement) -> Vec<String> {
    let taken = take(store, "a", 9, false).await;
    settle(store, "a", taken.iter().map(|delivery| (delivery.id, fate.clone())).collect()).await;
    taken.into_iter().map(|delivery| delivery.event_id).collect()
}

/// Events on the key `x`, each about one of these objects. Returns their needs.
async fn about(store: &Store, objects: &[&str]) -> Vec<NeedId> {
    let mut needs = Vec::new();
    for (id, object) in objects.iter().enumerate() {
        let route = Route { key: "x".into(), ..hydrating("a", object) };
        accept(store, arrival(&id.to_string(), vec![route])).await;
        needs.extend(waiting_for(store, &object_fetch(object)).await.last());
    }
    needs
}

async fn give(store: &Store, needs: &[NeedId], part: StoredPart) {
    store.fetches.fulfil(needs.iter().map(|need| (*need, part.clone())).collect()).await.unwrap();
}

async fn versions_rise_across_restarts_whatever_the_clock_does(place: Place) {
    let mut versions = Vec::new();
    for millis in [5000, 5000, 1000, 9000] {
        versions.push(place.open().await.fetches.stamp(Time(millis)).await.unwrap().version);
    }
    assert_eq!(versions, [5_000_000, 5_000_001, 5_000_002, 9_000_000]);

    // As after a failover to a standby that lags.
    let store = place.open().await;
    store.fetches.stamp(Time(10_000)).await.unwrap();
    place.run("DELETE FROM cursors WHERE name = 'version'").await;
    assert_eq!(store.fetches.stamp(Time(0)).await.unwrap().version, 10_000_001);
}

async fn a_line_is_handed_out_only_as_far_as_its_first_stale_read(place: Place) {
    let (store, [plain, expanded]) = (place.open().await, ["x", "x?expand[0]=a"].map(object_fetch));
    let needs = about(&store, &["x?expand[0]=a", "y", "x", "x", "z"]).await;
    give(&store, &needs[1..2], read(&store, &object_fetch("y")).await).await;
    give(&store, &needs[4..], read(&store, &object_fetch("z")).await).await;
    give(&store, &needs[2..4], read(&store, &plain).await).await;
    give(&store, &needs[..1], read(&store, &expanded).await).await;
    assert_eq!(
        ids_taken(&store, &DELIVERED).await,
        ["0", "1"],
        "another object's age is no matter"
    );
    assert_eq!(ids_taken(&store, &DELIVERED).await, [""; 0]);
    assert_eq!(fulfil_all(&store, &plain).await, 2);
    assert_eq!(ids_taken(&store, &DELIVERED).await, ["2", "3", "4"]);
}

async fn one_new_read_serves_all_that_it_would_make_stale(place: Place) {
    let (store, fetch) = (place.open().await, object_fetch("x"));
    let needs = about(&store, &[&["x"; 20][..], &["x?expand[0]=a", "x"]].concat()).await;
    for need in needs[1..].iter().chain(&needs[..1]) {
        give(&store, &[*need], read(&store, &fetch).await).await;
    }
    let first = take(&store, "a", 9, false).await[0].id;
    assert_eq!(waiting_for(&store, &fetch).await.len(), 19);

    // A replica that had one of them in flight reports late.
    settle(&store, "a", vec![(first, DELIVERED)]).await;
    fulfil_all(&store, &fetch).await;
    let second = take(&store, "a", 1, false).await[0].id;
    store
        .history
        .engine()
        .quick(move |db| deliveries::transitions::read_again(db, &[second]))
        .await
        .unwrap();
    settle(&store, "a", vec![(second, dead())]).await;
    assert_eq!(waiting_for(&store, &fetch).await, []);
}

async fn reads_that_overlap_cannot_follow_each_other(place: Place) {
    let (store, fetch) = (place.open().await, object_fetch("x"));
    let needs = about(&store, &["x", "x"]).await;
    let (first, second) = (read(&store, &fetch).await, read(&store, &fetch).await);
    give(&store, &needs[..1], first).await;
    assert_eq!(ids_taken(&store, &DELIVERED).await, ["0"]);
    give(&store, &needs[1..], second).await;
    assert_eq!(ids_taken(&store, &DELIVERED).await, [""; 0]);
    assert_eq!(fulfil_all(&store, &fetch).await, 1);
    assert_eq!(ids_taken(&store, &DELIVERED).await, ["1"]);
}

async fn a_retry_is_decided_again_if_a_newer_read_has_been_sent(place: Place) {
    let (store, fetch, rule) = (place.open().await, object_fetch("x"), "r".to_owned());
    let candidate =
        Candidate { rule: rule.clone(), condition: None, plan: None, fetches_differently: false };
    let route = Route { rule: rule.clone(), candidates: vec![candidate], ..hydrating("a", "x") };
    let decide = async || {
        let undecided = store.queues.undecided("").await.unwrap().remove(0);
        let send = Decision::Send {
            rule: rule.clone(),
            plan: Plan::default(),
            address: Default::default(),
        };
        let seen = (undecided.candidates.clone(), undecided.delivery.object_part.clone());
        store.queues.decide(vec![undecided.decided(send)]).await.unwrap();
        seen
    };
    let Admission::New(seq) = accept(&store, arrival("old", vec![route])).await else { panic!() };
    fulfil_all(&store, &fetch).await;
    let (candidates, old_read) = decide().await;
    assert_eq!(ids_taken(&store, &dead()).await, ["old"]);
    accept(&store, arrival("new", vec![hydrating("a", "x")])).await;
    fulfil_all(&store, &fetch).await;
    assert_eq!(ids_taken(&store, &DELIVERED).await, ["new"]);
    store.upkeep.prune_reads(FOREVER).await.unwrap();

    let scope = Scope { events: vec![event_ref(seq, "old")], deliveries: Deliveries::default() };
    store.actions.retry(scope, someone()).await.unwrap();
    let stalled = store.queues.undecided("").await.unwrap().remove(0);
    assert_eq!(decide().await, (candidates.clone(), old_read.clone()));
    assert_eq!(ids_taken(&store, &DELIVERED).await, [""; 0]);
    assert_eq!(fulfil_all(&store, &fetch).await, 1);
    store.queues.decide(vec![stalled.decided(Decision::Filtered)]).await.unwrap();
    let (again, new_read) = decide().await;
    assert!(again == candidates && new_read > old_read);
    assert_eq!(take(&store, "a", 9, false).await[0].object_part, new_read);
}

async fn a_sent_read_is_kept_only_while_its_line_has_deliveries(place: Place) {
    let store = place.open().await;
    for key in ["x", "y"] {
        accept(&store, arrival(key, vec![hydrating("a", key)])).await;
        fulfil_all(&store, &object_fetch(key)).await;
    }
    ids_taken(&store, &DELIVERED).await;
    accept(&store, arrival("pending", vec![route("a", "x")])).await;
    for (now, kept) in [(Time::now(), 2), (FOREVER, 1)] {
        store.upkeep.prune_reads(now).await.unwrap();
        assert_eq!(number(&store, "SELECT count(*) AS n FROM sent_reads").await, kept);
    }
}
