//! What the model test leaves out: fetches, searches, limits and damage.

use super::*;
use crate::base::Size;
use crate::rules::Part;

on_both!(
    repeats_are_told_by_source_and_id,
    ids_outlast_bodies_until_they_are_swept_too,
    past_max_size_only_repeats_are_admitted,
    a_delivery_is_ready_once_it_has_both_parts,
    a_retry_fetches_only_the_part_that_was_unavailable,
    needs_are_served_one_account_at_a_time,
    retries_cannot_crowd_out_new_deliveries,
    filters_select_by_each_field,
    an_unreadable_row_becomes_a_dead_letter,
    cursors_survive_reopening,
);

fn both_parts() -> Route {
    Route { event_url: Some("/v1/things/event".into()), ..hydrating("a", "x") }
}

async fn ids(store: &Store, filter: Filter) -> Vec<String> {
    let seqs = store.select(&filter, Page::newest(10)).await.unwrap();
    store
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
    let admissions = store.accept([first.clone(), first, elsewhere].into()).await.unwrap();
    assert!(
        matches!(admissions[..], [Admission::New(a), Admission::Repeat(b), Admission::New(_)] if a == b)
    );
    assert_eq!(window(&store, "a", 10, FOREVER).await.len(), 2);
    assert_eq!(
        store.known("other", vec!["evt_2".into(), "evt_1".into()]).await.unwrap(),
        [false, true]
    );
}

async fn ids_outlast_bodies_until_they_are_swept_too(place: Place) {
    let (store, event) = (place.open().await, arrival("evt_1", vec![route("a", "x")]));
    accept(&store, event.clone()).await;
    tokio::time::sleep(Duration::from_millis(2)).await;
    let before_settling = Time::now();
    let id = window(&store, "a", 1, FOREVER).await[0].id;
    store.settle(&target("a"), vec![(id, Settlement::Delivered)]).await.unwrap();

    store.sweep(Sweep::Bodies, 0, before_settling).await.unwrap();
    store.sweep(Sweep::Ids, 0, FOREVER).await.unwrap();
    assert_eq!(ids(&store, Filter::default()).await, ["evt_1"], "retention counts from settling");
    store.sweep(Sweep::Bodies, 0, FOREVER).await.unwrap();
    assert!(ids(&store, Filter::default()).await.is_empty());
    assert!(matches!(accept(&store, event.clone()).await, Admission::Repeat(_)));
    store.sweep(Sweep::Ids, 0, FOREVER).await.unwrap();
    assert!(matches!(accept(&store, event).await, Admission::New(_)));
}

async fn past_max_size_only_repeats_are_admitted(mut place: Place) {
    accept(&place.open().await, arrival("evt_1", Vec::new())).await;
    place.settings.max_size = Some(Size(1));
    let store = place.open().await;
    assert_eq!(accept(&store, arrival("evt_2", Vec::new())).await, Admission::Full);
    assert!(matches!(accept(&store, arrival("evt_1", Vec::new())).await, Admission::Repeat(_)));
    assert!(!store.has_room().await.unwrap());
}

async fn a_delivery_is_ready_once_it_has_both_parts(place: Place) {
    let store = place.open().await;
    accept(&store, arrival("evt_1", vec![both_parts()])).await;
    assert_eq!(fulfil_all(&store, &Fetch { livemode: true, ..object_fetch("x") }).await, 0);
    assert_eq!(fulfil_all(&store, &object_fetch("x")).await, 1);
    assert!(store.busy_targets().await.unwrap().is_empty());
    assert_eq!(fulfil_all(&store, &object_fetch("event")).await, 1);
    assert_eq!(store.busy_targets().await.unwrap(), [target("a")]);
    assert!(!store.has_needs("main", false).await.unwrap());
}

async fn a_retry_fetches_only_the_part_that_was_unavailable(place: Place) {
    let store = place.open().await;
    let Admission::New(seq) = accept(&store, arrival("evt_1", vec![both_parts()])).await else {
        panic!()
    };
    for key in ["x", "event"] {
        fulfil_all(&store, &object_fetch(key)).await;
    }
    let id = window(&store, "a", 1, FOREVER).await[0].id;
    let denied = Settlement::Dead { reason: "denied".into(), refetch: vec![Part::RelatedObject] };
    store.settle(&target("a"), vec![(id, denied)]).await.unwrap();
    store.retry(Scope { events: vec![seq], deliveries: in_states(&[]) }).await.unwrap();
    assert_eq!(fulfil_all(&store, &object_fetch("event")).await, 0);
    assert_eq!(fulfil_all(&store, &object_fetch("x")).await, 1);
    assert!(window(&store, "a", 1, FOREVER).await[0].event_part.is_some());
}

async fn needs_are_served_one_account_at_a_time(place: Place) {
    let store = place.open().await;
    for (id, context, key) in
        [("1", "acct_b", "x"), ("2", "acct_a", "x"), ("3", "acct_a", "y"), ("4", "acct_a", "z")]
    {
        let mut arrival = arrival(id, vec![hydrating("a", key)]);
        arrival.event.context = Some(context.into());
        accept(&store, arrival).await;
    }
    let next = async |from: &str, skip: Vec<Fetch>| {
        let (source, from_context) = ("main".into(), from.into());
        let query = NeedsQuery {
            source,
            livemode: false,
            line: Line::Objects,
            from_context,
            skip,
            limit: 9,
        };
        store.needs(query).await.unwrap()
    };
    let events =
        |needs: &[Need]| needs.iter().map(|need| need.event_id.clone()).collect::<Vec<_>>();
    let first = next("", Vec::new()).await;
    assert_eq!(events(&first), ["2", "3", "4"]);
    assert_eq!(events(&next("acct_a\u{1}", Vec::new()).await), ["1"]);

    let Settlement::Deferred(later) = deferred() else { panic!() };
    store.postpone(vec![first[1].id], later).await.unwrap();
    assert_eq!(events(&next("", vec![first[0].fetch.clone()]).await), ["4"]);
}

async fn retries_cannot_crowd_out_new_deliveries(place: Place) {
    let store = place.open().await;
    for key in ["1", "2", "3", "4", "5", "6"] {
        accept(&store, arrival(key, vec![route("a", key)])).await;
    }
    let failed =
        window(&store, "a", 4, FOREVER).await.into_iter().map(|delivery| (delivery.id, deferred()));
    store.settle(&target("a"), failed.collect()).await.unwrap();
    let attempts: Vec<_> =
        window(&store, "a", 4, FOREVER).await.iter().map(|delivery| delivery.attempts).collect();
    assert_eq!(attempts, [1, 1, 0, 0]);
}

async fn filters_select_by_each_field(place: Place) {
    let store = place.open().await;
    let mut odd = arrival("it's", vec![route("a", "x"), route("b", "x")]);
    (odd.event.event_type, odd.event.related.id) = ("v2.a[b].100%_".into(), Some("obj_1".into()));
    for arrival in [odd, arrival("plain", vec![route("b", "y")]), arrival("stray", Vec::new())] {
        accept(&store, arrival).await;
    }
    let id = window(&store, "a", 1, FOREVER).await[0].id;
    store.settle(&target("a"), vec![(id, dead())]).await.unwrap();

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
        "UPDATE deliveries SET plan = '{' WHERE id = (SELECT min(id) FROM deliveries)",
        "DELETE FROM bodies WHERE seq IN (SELECT seq FROM events WHERE id = 'no body')",
    ] {
        store.engine.write(move |db| db.execute(damage, &[])).await.unwrap();
    }
    assert_eq!(window(&store, "a", 10, FOREVER).await[0].event_id, "good");
    assert_eq!(
        ids(&store, Filter { deliveries: in_states(&[State::Dead]), ..Filter::default() }).await,
        ["no body", "bad plan"]
    );
}

async fn cursors_survive_reopening(place: Place) {
    for at in [1, 2] {
        place.open().await.set_cursor("c", Time(at)).await.unwrap();
    }
    assert_eq!(place.open().await.cursor("c").await.unwrap(), Some(Time(2)));
}
