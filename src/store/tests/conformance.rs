//! What the model test leaves out: fetches, searches, limits and damage.

use std::collections::BTreeSet;

use super::*;
use crate::base::Size;
use crate::rules::Part;
use crate::stripe::endpoint;

on_both!(
    repeats_are_told_by_source_and_id,
    ids_outlast_bodies_until_they_are_swept_too,
    past_max_size_only_repeats_are_admitted,
    a_delivery_is_ready_once_it_has_both_parts,
    a_retry_fetches_only_the_part_that_was_unavailable,
    needs_stand_in_a_subqueue_for_each_endpoint_and_account,
    parked_deliveries_are_found_only_through_their_shard,
    no_more_is_read_than_there_is_room_for,
    a_late_write_cannot_hit_another_delivery_with_the_same_row_id,
    filters_select_by_each_field,
    an_unreadable_row_becomes_a_dead_letter,
    cursors_survive_reopening,
);

fn both_parts() -> Route {
    Route { event_url: Some("/v1/things/event".into()), ..hydrating("a", "x") }
}

async fn ids(store: &Store, filter: Filter) -> Vec<String> {
    let seqs = store.history.select(&filter, Page::newest(10)).await.unwrap();
    store
        .history
        .records(seqs, Content::Without)
        .await
        .unwrap()
        .into_iter()
        .map(|record| record.id)
        .collect()
}

async fn repeats_are_told_by_source_and_id(place: Place) {
    let (store, first) = (place.open().await, arrival("evt_1", vec![route("a", "x")]));
    let elsewhere = Arrival { source: "other".into(), ..first.clone() };
    let admissions = store.inbox.accept([first.clone(), first, elsewhere].into(), Time::now());
    let admissions = admissions.await.unwrap().durable().await.unwrap();
    assert!(
        matches!(admissions[..], [Admission::New(a), Admission::Duplicate(b), Admission::New(_)] if a == b)
    );
    assert_eq!(take(&store, "a", 10, true).await.len(), 2);
    assert_eq!(
        store.inbox.known("other", vec!["evt_2".into(), "evt_1".into()]).await.unwrap(),
        [false, true]
    );
}

async fn ids_outlast_bodies_until_they_are_swept_too(place: Place) {
    let (store, event) = (place.open().await, arrival("evt_1", vec![route("a", "x")]));
    accept(&store, event.clone()).await;
    tokio::time::sleep(Duration::from_millis(2)).await;
    let before_settling = Time::now();
    let id = take(&store, "a", 1, true).await[0].id;
    settle(&store, "a", vec![(id, DELIVERED)]).await;

    store.upkeep.sweep(Sweep::Bodies, 0, before_settling).await.unwrap();
    store.upkeep.sweep(Sweep::Ids, 0, FOREVER).await.unwrap();
    assert_eq!(ids(&store, Filter::default()).await, ["evt_1"], "retention counts from settling");
    store.upkeep.sweep(Sweep::Bodies, 0, FOREVER).await.unwrap();
    assert!(ids(&store, Filter::default()).await.is_empty());
    assert!(matches!(accept(&store, event.clone()).await, Admission::Duplicate(_)));
    store.upkeep.sweep(Sweep::Ids, 0, FOREVER).await.unwrap();
    assert!(matches!(accept(&store, event).await, Admission::New(_)));
}

async fn past_max_size_only_repeats_are_admitted(mut place: Place) {
    accept(&place.open().await, arrival("evt_1", Vec::new())).await;
    place.settings.max_size = Some(Size(1));
    let store = place.open().await;
    assert_eq!(accept(&store, arrival("evt_2", Vec::new())).await, Admission::Full);
    assert!(matches!(accept(&store, arrival("evt_1", Vec::new())).await, Admission::Duplicate(_)));
    assert!(!store.inbox.has_room().await.unwrap());
}

async fn a_delivery_is_ready_once_it_has_both_parts(place: Place) {
    let store = place.open().await;
    accept(&store, arrival("evt_1", vec![both_parts()])).await;
    assert_eq!(
        fulfil_all(
            &store,
            &Fetch { mode: SourceMode { livemode: true, ..test_mode() }, ..object_fetch("x") }
        )
        .await,
        0
    );
    assert_eq!(fulfil_all(&store, &object_fetch("x")).await, 1);
    assert!(work(&store, true).await.targets.is_empty());
    assert_eq!(fulfil_all(&store, &object_fetch("event")).await, 1);
    assert_eq!(work(&store, true).await.targets, [target("a")]);
    assert!(work(&store, false).await.fetching.is_empty());
}

async fn a_retry_fetches_only_the_part_that_was_unavailable(place: Place) {
    let store = place.open().await;
    let Admission::New(seq) = accept(&store, arrival("evt_1", vec![both_parts()])).await else {
        panic!()
    };
    for key in ["x", "event"] {
        fulfil_all(&store, &object_fetch(key)).await;
    }
    let id = take(&store, "a", 1, true).await[0].id;
    let denied = Settlement::Dead { reason: "denied".into(), refetch: vec![Part::RelatedObject] };
    settle(&store, "a", vec![(id, denied)]).await;
    store
        .actions
        .retry(
            Scope { events: vec![event_ref(seq, "evt_1")], deliveries: in_states(&[]) },
            someone(),
        )
        .await
        .unwrap();
    assert_eq!(fulfil_all(&store, &object_fetch("event")).await, 0);
    assert_eq!(fulfil_all(&store, &object_fetch("x")).await, 1);
    assert!(take(&store, "a", 1, true).await[0].event_part.is_some());
}

async fn needs_stand_in_a_subqueue_for_each_endpoint_and_account(place: Place) {
    let store = place.open().await;
    let urls = [
        "/v1/things/x?expand[0]=a/b",
        "/v1/things/y#complete=a",
        "/v1/things/z",
        "/v1/balance#complete=a",
        "/v1/tax/settings",
        "/v2/core/events/evt_1",
        "/v2/core/accounts?include[0]=a/b",
    ];
    for (id, url) in urls.into_iter().chain(["/v1/things/x"]).enumerate() {
        let route = Route { object_url: Some(url.into()), ..route("a", "x") };
        let mut arrival = arrival(&id.to_string(), vec![route]);
        arrival.event.context = (id == 7).then(|| "acct_a/b?c".into());
        accept(&store, arrival).await;
    }
    let all = subqueues(&store, FetchQueue::Live, None).await;
    let found =
        BTreeSet::from_iter(all.iter().map(|own| (own.endpoint().to_owned(), own.context())));
    let expected = urls.into_iter().map(|url| (endpoint(url), ""));
    assert_eq!(found, expected.chain([("/v1/things".into(), "acct_a/b?c")]).collect());
    assert_eq!(subqueues(&store, FetchQueue::Live, Some(all[1].clone())).await, all[2..]);

    let things = all.iter().find(|own| own.area() == "/v1/things?").unwrap();
    let events = |needs: &[Need]| Vec::from_iter(needs.iter().map(|need| need.event_id.clone()));
    let first = front(&store, things, &[]).await;
    assert_eq!(events(&first), ["0", "1", "2"]);
    assert_eq!(events(&front(&store, things, &["/v1/things/x", "/v1/things/y"]).await), ["2"]);

    let later = Delay {
        wait: Duration::from_secs(3600),
        failing: Duration::ZERO,
        error: "503".into(),
        version: 1,
        outage: None,
    };
    store.fetches.postpone(vec![first[1].id], later, store.fetches.now()).await.unwrap();
    assert_eq!(events(&front(&store, things, &[]).await), ["0", "2"]);
    assert_eq!(subqueues(&store, FetchQueue::LiveRetries, None).await, []);
    store.fetches.make_due(test_mode(), store.fetches.now()).await.unwrap();
    let retries = subqueues(&store, FetchQueue::LiveRetries, None).await;
    assert_eq!(events(&front(&store, &retries[0], &[]).await), ["1"]);
}

async fn parked_deliveries_are_found_only_through_their_shard(place: Place) {
    let (store, shard) = (place.open().await, ShardId::of("shard"));
    for key in ["tried", "untried"] {
        accept(&store, arrival(key, vec![route("a", key)])).await;
    }
    let both = take(&store, "a", 2, false).await;
    let attempt = Attempt { error: "nack".into(), failing: Duration::ZERO };
    settle(&store, "a", vec![(both[0].id, Settlement::Parked(shard, Some(attempt)))]).await;
    settle(&store, "a", vec![(both[1].id, parked())]).await;

    assert!(take(&store, "a", 2, false).await.is_empty());
    assert!(work(&store, false).await.targets.is_empty());
    assert_eq!(work(&store, true).await.targets, [target("a")]);
    let survey = Visit { survey: true, ..Visit::default() };
    assert_eq!(
        store.queues.visit(&target("a"), survey, store.queues.now()).await.unwrap().parked,
        [shard]
    );
    assert_eq!(take(&store, "a", 1, true).await[0].event_id, "untried");
}

async fn no_more_is_read_than_there_is_room_for(place: Place) {
    let store = place.open().await;
    for key in ["1", "2", "3", "4"] {
        let large =
            Arrival { body: "x".repeat(1000).into(), ..arrival(key, vec![route("a", key)]) };
        accept(&store, large).await;
    }
    for (bytes, expected) in [(1, 1), (1500, 2), (9000, 4)] {
        let takes = vec![(Queue::Ready, Room { count: 9, bytes })];
        let visit = Visit { takes, ..Visit::default() };
        let taken = store.queues.visit(&target("a"), visit, store.queues.now()).await.unwrap();
        assert_eq!(
            (taken.deliveries.len(), taken.unfinished.is_empty()),
            (expected, expected == 4)
        );
    }
}

/// The second store hands out the same ids as the first, as a database does after a failover.
async fn a_late_write_cannot_hit_another_delivery_with_the_same_row_id(mut place: Place) {
    let routes = || vec![route("a", "x"), hydrating("b", "x")];
    let store = place.open().await;
    let Admission::New(seq) = accept(&store, arrival("evt_old", routes())).await else { panic!() };
    let (old, event) = (take(&store, "a", 1, false).await[0].id, event_ref(seq, "evt_old"));
    let need = waiting_for(&store, &object_fetch("x")).await[0];
    drop(store);
    place.empty().await;
    let store = place.open().await;
    assert_eq!(accept(&store, arrival("evt_new", routes())).await, Admission::New(seq));

    for late in [DELIVERED, deferred(), parked(), dead()] {
        settle(&store, "a", vec![(old, late)]).await;
    }
    store.fetches.fulfil(vec![(need, part("{}"))]).await.unwrap();
    store.fetches.note_unlisted(vec![need]).await.unwrap();
    let later = Delay {
        wait: Duration::from_secs(3600),
        failing: Duration::ZERO,
        error: "503".into(),
        version: 1,
        outage: None,
    };
    store.fetches.postpone(vec![need], later, store.fetches.now()).await.unwrap();
    store.actions.replay(vec![(event.clone(), routes())], someone()).await.unwrap();
    let pending = in_states(&[State::Pending]);
    store
        .actions
        .discard(Scope { events: vec![event.clone()], deliveries: pending }, someone())
        .await
        .unwrap();
    assert!(
        !store.inbox.progress(std::slice::from_ref(&event)).await.unwrap().contains_key(&event)
    );

    let new = take(&store, "a", 9, false).await;
    assert_eq!((new.len(), new[0].id.place, new[0].attempts), (1, old.place, 0));
    assert!(take(&store, "b", 9, true).await.is_empty());
    assert_eq!(work(&store, false).await.fetching, [test_mode()]);
}

async fn filters_select_by_each_field(place: Place) {
    let store = place.open().await;
    let mut odd = arrival("it's", vec![route("a", "x"), route("b", "x")]);
    (odd.event.event_type, odd.event.related.id) = ("v2.a[b].100%_".into(), Some("obj_1".into()));
    for arrival in [odd, arrival("plain", vec![route("b", "y")]), arrival("stray", Vec::new())] {
        accept(&store, arrival).await;
    }
    let id = take(&store, "a", 1, true).await[0].id;
    settle(&store, "a", vec![(id, dead())]).await;

    let text = |text: &str| Some(text.to_owned());
    let all = Filter::default;
    for (filter, expected) in [
        (all(), &["stray", "plain", "it's"][..]),
        (
            Filter { ids: vec!["it's".into()], deliveries: in_states(&[State::Pending]), ..all() },
            &["it's"],
        ),
        (Filter { deliveries: in_states(&[State::Unrouted]), ..all() }, &["stray"]),
        (Filter { deliveries: in_states(&[State::Dead]), ..all() }, &["it's"]),
        (
            Filter {
                deliveries: Deliveries { sink: text("b"), ..in_states(&[State::Dead]) },
                ..all()
            },
            &[],
        ),
        (
            Filter {
                deliveries: Deliveries {
                    sink: text("b"),
                    target: text("events"),
                    ..in_states(&[])
                },
                ..all()
            },
            &["plain", "it's"],
        ),
        (Filter { event_type: text("*[b]*%_"), ..all() }, &["it's"]),
        (Filter { event_type: text("V1.THING.*"), ..all() }, &[]),
        (Filter { event_type: text("v_.%"), ..all() }, &[]),
        (Filter { object: text("obj_1"), source: text("main"), ..all() }, &["it's"]),
        (Filter { object: text("\0' OR ''='"), ..all() }, &[]),
        (
            Filter { deliveries: Deliveries { target: text("other"), ..in_states(&[]) }, ..all() },
            &[],
        ),
        (Filter { since: Some(FOREVER), ..all() }, &[]),
    ] {
        assert_eq!(ids(&store, filter.clone()).await, expected, "{filter:?}");
    }
}

async fn an_unreadable_row_becomes_a_dead_letter(place: Place) {
    let store = place.open().await;
    for id in ["bad plan", "no body", "good"] {
        accept(&store, arrival(id, vec![route("a", "x")])).await;
    }
    for damage in [
        "UPDATE queue SET plan = '{' WHERE event = (SELECT min(event) FROM queue)",
        "DELETE FROM bodies WHERE seq IN (SELECT seq FROM events WHERE id = 'no body')",
    ] {
        place.run(damage).await;
    }
    drop(store);
    let store = place.open().await;
    assert_eq!(take(&store, "a", 10, true).await[0].event_id, "good");
    assert_eq!(
        ids(&store, Filter { deliveries: in_states(&[State::Dead]), ..Filter::default() }).await,
        ["no body", "bad plan"]
    );
}

async fn cursors_survive_reopening(place: Place) {
    for at in [1, 2] {
        place.open().await.inbox.set_cursor("c", Time(at)).await.unwrap();
    }
    assert_eq!(place.open().await.inbox.cursor("c").await.unwrap(), Some(Time(2)));
}
