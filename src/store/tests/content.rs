//! What rules on content ask of the store: decisions, a cutoff for pages, and a bound on targets.

use super::*;
use crate::rules::{Candidate, Plan};

on_both!(
    an_undecided_delivery_holds_its_key_until_it_is_decided,
    rules_take_turns_to_be_decided,
    a_cutoff_leaves_out_what_is_stored_later_whatever_its_clock,
    only_targets_that_no_delivery_names_are_pruned,
    only_names_from_a_body_are_bounded,
);

fn undecided(rule: &str, key: &str) -> Route {
    let candidate =
        Candidate { rule: rule.into(), condition: None, plan: None, fetches_differently: false };
    Route { rule: rule.into(), candidates: vec![candidate], ..route("a", key) }
}

async fn an_undecided_delivery_holds_its_key_until_it_is_decided(place: Place) {
    let store = place.open().await;
    let send = Decision::Send {
        rule: "winner".into(),
        plan: Plan::default(),
        address: Default::default(),
    };
    let dead = Decision::Dead { reason: "no field".into(), refetch: Vec::new() };
    for (n, (decision, rules)) in
        [(send, &["winner", ""][..]), (Decision::Filtered, &[""]), (dead, &[""])]
            .into_iter()
            .enumerate()
    {
        accept(&store, arrival(&format!("first_{n}"), vec![undecided("r", "x")])).await;
        accept(&store, arrival(&format!("second_{n}"), vec![route("a", "x")])).await;
        assert!(take(&store, "a", 10, true).await.is_empty());
        let undecided = store.queues.undecided("").await.unwrap().remove(0);
        store.queues.decide(vec![undecided.decided(decision)]).await.unwrap();
        let taken = take(&store, "a", 10, true).await;
        assert_eq!(Vec::from_iter(taken.iter().map(|delivery| &delivery.rule)), rules);
        settle(&store, "a", taken.iter().map(|own| (own.id, DELIVERED)).collect()).await;
        assert!(!work(&store, false).await.has_undecided);
    }
}

async fn rules_take_turns_to_be_decided(place: Place) {
    let store = place.open().await;
    for (id, rule) in [("1", "busy"), ("2", "quiet"), ("3", "busy")] {
        accept(&store, arrival(id, vec![undecided(rule, id)])).await;
    }
    for (after, ids) in [("", &["1", "3"][..]), ("busy", &["2"]), ("quiet", &[])] {
        let batch = store.queues.undecided(after).await.unwrap();
        assert_eq!(Vec::from_iter(batch.iter().map(|own| &own.delivery.event_id)), ids);
    }
}

async fn a_cutoff_leaves_out_what_is_stored_later_whatever_its_clock(place: Place) {
    let store = place.open().await;
    accept(&store, arrival("early", vec![hydrating("a", "x")])).await;
    let cutoff = store.fetches.stamp(Time::now()).await.unwrap().cutoff;
    let late = [arrival("late", vec![hydrating("a", "x")])].into();
    store
        .inbox
        .accept(late, Time::now() - Duration::from_secs(60))
        .await
        .unwrap()
        .durable()
        .await
        .unwrap();
    let takers = store
        .fetches
        .waited_for(vec![object_fetch("y"), object_fetch("x")], cutoff, 10)
        .await
        .unwrap();
    assert_eq!(Vec::from_iter(takers.iter().map(Vec::len)), [0, 1]);
}

async fn only_targets_that_no_delivery_names_are_pruned(place: Place) {
    let store = place.open().await;
    for (sink, settlement) in [
        ("dead", dead()),
        ("expired", DELIVERED),
        ("pending", deferred()),
        ("spared", DELIVERED),
        ("sent", DELIVERED),
    ] {
        store.upkeep.sweep(Sweep::Bodies, 0, FOREVER).await.unwrap();
        accept(&store, arrival(sink, vec![route(sink, "x")])).await;
        settle(&store, sink, vec![(take(&store, sink, 1, true).await[0].id, settlement)]).await;
    }
    store.upkeep.prune_targets(vec![target("spared")]).await.unwrap();
    let mut left = store.history.targets().await.unwrap();
    left.sort();
    assert_eq!(left, ["dead", "pending", "sent", "spared"].map(target));
}

async fn only_names_from_a_body_are_bounded(place: Place) {
    let store = place.open().await;
    let named = |n: usize, target_from_body| Route {
        target: n.to_string(),
        target_from_body,
        ..route("a", "x")
    };
    accept(&store, arrival("many", (0..1005).map(|n| named(n, true)).collect())).await;
    accept(&store, arrival("more", vec![named(0, true), named(2000, true), named(2001, false)]))
        .await;
    let targets = store.history.backlog().await.unwrap().targets;
    let (pending, dead) =
        targets.iter().fold((0, 0), |sum, own| (sum.0 + own.pending, sum.1 + own.dead));
    assert_eq!((targets.len(), pending, dead), (1002, 1002, 6));
}
