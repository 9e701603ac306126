//! The audit log, the counts for the charts, moves and erasure.

use serde_json::json;

use super::*;

on_both!(
    the_audit_log_keeps_its_newest_entries_for_400_days,
    replicas_add_to_the_same_minute_and_old_minutes_go,
    a_move_neither_repeats_nor_revives_what_it_was_not_given,
    a_search_goes_on_from_window_to_window,
    a_late_fetch_failure_or_replay_leaves_an_erased_event_empty,
);

const DAY: Duration = Duration::from_secs(86_400);

async fn the_audit_log_keeps_its_newest_entries_for_400_days(place: Place) {
    let store = place.open().await;
    for n in 0..7 {
        let action =
            Action { actor: None, address: None, action: "retry".into(), selection: json!(n) };
        store.actions.begin(&action).await.unwrap();
    }
    for (days, kept) in [(399, json!([6, 5, 4, 3, 2])), (401, json!([]))] {
        store.upkeep.prune_audit(Time::now() + DAY * days).await.unwrap();
        let entries = store.history.audit((Time(0), FOREVER), Seq::MAX, 10).await.unwrap();
        assert_eq!(json!(Vec::from_iter(entries.iter().map(|e| &e.action.selection))), kept);
    }
}

async fn replicas_add_to_the_same_minute_and_old_minutes_go(place: Place) {
    let store = place.open().await;
    let (one, start) = (Totals { accepted: 1, ..Totals::default() }, Time(600_000_000_000));
    for (seconds, expected) in [(0, &[1][..]), (59, &[2]), (60, &[2, 1]), (26 * 3600, &[1])] {
        store.upkeep.add_activity(one, start + Duration::from_secs(seconds)).await.unwrap();
        let minutes = store.history.activity(Time(0)).await.unwrap();
        assert_eq!(Vec::from_iter(minutes.iter().map(|minute| minute.totals.accepted)), expected);
    }
}

async fn a_move_neither_repeats_nor_revives_what_it_was_not_given(place: Place) {
    let store = place.open().await;
    let to = |key: &str| Route { routing_key: key.into(), ..route("a", key) };
    let to_all = |keys: &str| Vec::from_iter(keys.split(' ').map(to));
    // The dead delivery is for `own`. Each case has its sibling, today's routes, and the new deliveries.
    for (n, (sibling, state, today, new)) in [
        ("own", State::Delivered, "own", 0),
        ("own", State::Discarded, "own", 1),
        ("other", State::Discarded, "own other", 1),
        ("other", State::Discarded, "other", 0),
        ("other", State::Delivered, "other x y", 2),
        ("other", State::Delivered, "own x", 1),
    ]
    .into_iter()
    .enumerate()
    {
        let id = format!("evt_{n}");
        let routes = vec![to("own"), Route { key: "apart".into(), ..to(sibling) }];
        let Admission::New(seq) = accept(&store, arrival(&id, routes)).await else { panic!() };
        let (event, taken) = (event_ref(seq, &id), take(&store, "a", 9, true).await);
        let discard_pending = async || {
            let deliveries = in_states(&[State::Pending]);
            store
                .actions
                .discard(Scope { events: vec![event.clone()], deliveries }, someone())
                .await
                .unwrap()
        };
        settle(&store, "a", vec![(taken[0].id, dead())]).await;
        if state == State::Delivered {
            settle(&store, "a", vec![(taken[1].id, DELIVERED)]).await;
        }
        discard_pending().await;

        let how = Move { old: in_states(&[State::Dead]), successor: None };
        let moved = store
            .actions
            .replace(vec![(event.clone(), to_all(today))], how, someone())
            .await
            .unwrap();
        let expected = (usize::from(new > 0), usize::from(new == 0), new);
        let made = discard_pending().await.tally.deliveries;
        assert_eq!((moved.superseded, moved.left.len(), made), expected, "case {n}");
    }
}

async fn a_search_goes_on_from_window_to_window(place: Place) {
    let store = place.open().await;
    for (n, customer) in
        ["cus_1", "cus_12", "cusx1", "cus_1", "CUS_1", "", "cus_1"].iter().enumerate()
    {
        let body = json!({"customer": customer}).to_string().into();
        accept(&store, Arrival { body, ..arrival(&format!("evt_{n}"), Vec::new()) }).await;
    }
    let (mut found, mut next) = (Vec::new(), Some(0));
    while let Some(after) = next {
        let search = store.history.mentioning("cus_1", after, Seq::MAX).await.unwrap();
        found.extend(search.events.into_iter().map(|event| event.id));
        next = search.next;
    }
    assert_eq!(found, ["evt_0", "evt_3", "evt_6"]);
}

async fn a_late_fetch_failure_or_replay_leaves_an_erased_event_empty(place: Place) {
    let store = place.open().await;
    let routes = vec![hydrating("a", "private"), route("b", "private")];
    let Admission::New(seq) = accept(&store, arrival("evt_1", routes)).await else { panic!() };
    let needs = waiting_for(&store, &object_fetch("private")).await;
    let in_flight = take(&store, "b", 1, true).await[0].id;

    let event = event_ref(seq, "evt_1");
    let erased = store.actions.erase(vec![event.clone()], true, someone()).await.unwrap();
    assert_eq!(erased.tally, Tally { events: 1, deliveries: 2 });
    store.fetches.fulfil(vec![(needs[0], part(r#"{"object":"private"}"#))]).await.unwrap();
    let failure = Settlement::Dead { reason: "private".into(), refetch: Vec::new() };
    settle(&store, "b", vec![(in_flight, failure)]).await;
    let replayed =
        store.actions.replay(vec![(event, vec![route("a", "private")])], someone()).await;
    assert_eq!(replayed.unwrap().tally, Tally::default());

    let record = store.history.records(vec![seq], Content::With).await.unwrap().remove(0);
    assert_eq!((record.state, record.erased), (State::Discarded, true));
    assert!(!json!(record).to_string().contains("private"), "{record:?}");
}
