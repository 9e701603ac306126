//! Who goes first: live events before background work, and new keys before old keys' backlogs.

use super::*;

on_both!(
    a_live_event_hurries_the_background_work_ahead_of_it_and_no_other,
    a_line_is_hurried_to_its_end_however_long_it_is,
    hurried_lines_take_turns_at_fetching,
    thinning_leaves_each_key_in_the_ready_queue_once,
    a_probe_can_be_the_newest_that_is_parked,
);

const ROOM: Room = Room { count: 9, bytes: usize::MAX };

async fn visit(store: &Store, visit: Visit) -> (Vec<String>, Taken) {
    let taken = store.queues.visit(&target("a"), visit, store.queues.now()).await.unwrap();
    (taken.deliveries.iter().map(|delivery| delivery.event_id.clone()).collect(), taken)
}

async fn a_live_event_hurries_the_background_work_ahead_of_it_and_no_other(place: Place) {
    let store = place.open().await;
    let routes = [hydrating("a", "x"), hydrating("a", "y"), route("a", "x"), route("a", "z")];
    for (id, route) in routes.into_iter().enumerate() {
        accept(
            &store,
            Arrival { origin: Origin::Backfill, ..arrival(&id.to_string(), vec![route]) },
        )
        .await;
    }
    let from = async |queue| {
        visit(&store, Visit { takes: vec![(queue, ROOM)], ..Visit::default() }).await.0
    };
    let to_fetch = async |queue| {
        let things = subqueues(&store, queue, None).await.pop()?;
        Some(Vec::from_iter(
            front(&store, &things, &[]).await.into_iter().map(|need| need.event_id),
        ))
    };
    assert_eq!((from(Queue::Ready).await.len(), to_fetch(FetchQueue::Live).await), (0, None));
    assert_eq!(work(&store, false).await.targets, [target("a")]);

    accept(&store, arrival("live", vec![route("a", "x")])).await;
    assert_eq!(from(Queue::Ready).await, [""; 0]);
    assert_eq!(to_fetch(FetchQueue::Hurried).await.unwrap(), ["0"]);
    assert_eq!(to_fetch(FetchQueue::Background).await.unwrap(), ["1"]);
    fulfil_all(&store, &object_fetch("x")).await;
    assert_eq!(from(Queue::Ready).await, ["0", "2"]);
    assert_eq!(from(Queue::Background).await, ["3"]);
}

async fn a_line_is_hurried_to_its_end_however_long_it_is(place: Place) {
    let store = place.open().await;
    let old = |n: usize| Arrival {
        origin: Origin::Backfill,
        ..arrival(&n.to_string(), vec![route("a", "x")])
    };
    drop(store.inbox.accept((0..600).map(old).collect(), Time::now()).await.unwrap());
    accept(&store, arrival("live", vec![route("a", "x")])).await;
    for background in [100, 0] {
        visit(&store, Visit { takes: vec![(Queue::Ready, ROOM)], ..Visit::default() }).await;
        assert_eq!(
            number(&store, "SELECT count(*) AS n FROM queue WHERE is_background = 1").await,
            background
        );
    }
}

async fn hurried_lines_take_turns_at_fetching(place: Place) {
    let store = place.open().await;
    for id in ["long 0", "long 1", "long 2", "tiny 0"] {
        let route = Route { key: id[..4].into(), ..hydrating("a", id) };
        accept(&store, Arrival { origin: Origin::Backfill, ..arrival(id, vec![route]) }).await;
    }
    for key in ["long", "tiny"] {
        accept(&store, arrival(key, vec![route("a", key)])).await;
    }
    visit(&store, Visit { takes: vec![(Queue::Ready, ROOM)], ..Visit::default() }).await;
    let things = subqueues(&store, FetchQueue::Hurried, None).await.remove(0);
    let order = front(&store, &things, &[]).await.into_iter().map(|need| need.event_id);
    assert_eq!(Vec::from_iter(order), ["long 0", "tiny 0", "long 1", "long 2"]);
}

async fn thinning_leaves_each_key_in_the_ready_queue_once(place: Place) {
    let store = place.open().await;
    for (id, key) in ["x", "y", "x", "y", "x", "y", "x", "new"].into_iter().enumerate() {
        accept(&store, arrival(&format!("{key} {id}"), vec![route("a", key)])).await;
    }
    let (mut thin_out_after, mut stretches) = (Some(0), 0);
    while thin_out_after.is_some() {
        thin_out_after =
            visit(&store, Visit { thin_out_after, ..Visit::default() }).await.1.thinned_out_to;
        stretches += 1;
    }
    let takes = vec![(Queue::Ready, Room { count: 3, ..ROOM })];
    assert_eq!(visit(&store, Visit { takes, ..Visit::default() }).await.0, ["x 0", "y 1", "new 7"]);
    assert_eq!(stretches, 3);
}

async fn a_probe_can_be_the_newest_that_is_parked(place: Place) {
    let (store, shard) = (place.open().await, ShardId::of("shard"));
    for key in ["old", "middle", "new"] {
        accept(&store, arrival(key, vec![route("a", key)])).await;
    }
    let all = take(&store, "a", 9, false).await;
    settle(&store, "a", all.iter().map(|delivery| (delivery.id, parked())).collect()).await;
    for (newest_of, expected) in [(vec![], "old"), (vec![shard], "new")] {
        let takes = vec![(Queue::Parked(shard), Room { count: 1, ..ROOM })];
        assert_eq!(
            visit(&store, Visit { takes, newest_of, ..Visit::default() }).await.0,
            [expected]
        );
    }
}
