//! What is stored once, and what replicas and clocks must not disturb.

use super::*;
use crate::rules::Plan;

on_both!(
    a_part_is_stored_once_and_goes_with_the_last_event_that_uses_it,
    the_plan_that_made_a_message_is_kept,
    a_confirm_that_follows_a_discard_counts,
    a_clock_that_is_behind_the_stored_one_catches_up,
    what_has_moved_up_goes_before_what_arrives_after_a_restart,
    hundreds_of_deliveries_change_together,
);

async fn new_event(store: &Store, id: &str, routes: Vec<Route>) -> EventRef {
    let Admission::New(seq) = accept(store, arrival(id, routes)).await else { panic!("{id}") };
    event_ref(seq, id)
}

async fn a_part_is_stored_once_and_goes_with_the_last_event_that_uses_it(place: Place) {
    let (store, shared) = (place.open().await, part(r#"{"customer":"cus_1"}"#));
    let first = new_event(&store, "first", vec![hydrating("a", "x"), hydrating("b", "x")]).await;
    new_event(&store, "second", vec![hydrating("a", "x")]).await;
    for need in waiting_for(&store, &object_fetch("x")).await {
        store.fetches.fulfil(vec![(need, shared.clone())]).await.unwrap();
    }
    let parts = async || number(&store, "SELECT count(*) AS n FROM parts").await;
    assert_eq!(parts().await, 1);
    assert_eq!(store.history.mentioning("cus_1", 0, Seq::MAX).await.unwrap().events.len(), 2);

    store.actions.erase(vec![first], true, someone()).await.unwrap();
    let second = take(&store, "a", 9, true).await.remove(0);
    assert_eq!(second.object_part.as_deref(), Some(&*shared.json));
    settle(&store, "a", vec![(second.id, DELIVERED)]).await;
    assert_eq!(parts().await, 1);
    store.upkeep.sweep(Sweep::Bodies, 0, FOREVER).await.unwrap();
    assert_eq!(parts().await, 0);
}

async fn the_plan_that_made_a_message_is_kept(place: Place) {
    let store = place.open().await;
    let seqs = [
        new_event(&store, "changed", vec![route("a", "x")]).await.seq,
        new_event(&store, "as stored", vec![route("a", "y")]).await.seq,
    ];
    let taken = take(&store, "a", 9, true).await;
    let plan = Plan { redact: vec!["email".to_owned().try_into().unwrap()], ..Plan::default() };
    let visit = Visit {
        settlements: taken.iter().map(|delivery| (delivery.id, DELIVERED)).collect(),
        final_plans: [(taken[0].id, plan.clone())].into(),
        ..Visit::default()
    };
    store.queues.visit(&target("a"), visit, store.queues.now()).await.unwrap();
    let records = store.history.records(seqs.into(), Content::Without).await.unwrap();
    let redactions = Vec::from_iter(records.iter().map(|record| &record.deliveries[0].redact));
    assert_eq!(redactions, [&plan.redact, &Vec::new()]);
    assert_eq!(number(&store, "SELECT count(*) AS n FROM queue").await, 0);
}

async fn a_confirm_that_follows_a_discard_counts(place: Place) {
    let store = place.open().await;
    let event = new_event(&store, "evt_1", vec![route("a", "x")]).await;
    let id = take(&store, "a", 1, true).await[0].id;
    let scope = Scope { events: vec![event.clone()], deliveries: Deliveries::unsettled() };
    store.actions.discard(scope, someone()).await.unwrap();
    settle(&store, "a", vec![(id, DELIVERED)]).await;
    let record = store.history.records(vec![event.seq], Content::Without).await.unwrap().remove(0);
    assert_eq!((record.state, record.deliveries[0].attempts), (State::Delivered, 1));
}

/// As after the time of day has been put back by a year, and the gateway restarted.
async fn a_clock_that_is_behind_the_stored_one_catches_up(place: Place) {
    let store = place.open().await;
    new_event(&store, "evt_1", vec![route("a", "x")]).await;
    let settlements = vec![(take(&store, "a", 1, true).await[0].id, deferred())];
    let ahead = store.queues.now().after(Duration::from_secs(365 * 86_400));
    let visit = Visit { settlements, ..Visit::default() };
    store.queues.visit(&target("a"), visit, ahead).await.unwrap();
    drop(store);

    let store = place.open().await;
    assert!(take(&store, "a", 1, false).await.is_empty(), "the wait is not skipped");
    assert_eq!(take(&store, "a", 1, true).await.len(), 1, "nor does it last a year");
}

async fn what_has_moved_up_goes_before_what_arrives_after_a_restart(place: Place) {
    let store = place.open().await;
    for n in 0..40 {
        new_event(&store, &format!("old {n}"), vec![route("a", &(n % 20).to_string())]).await;
    }
    // The second of each key is put behind a first that has failed, and moves up when that settles.
    let firsts = take(&store, "a", 99, false).await.into_iter().take(20).map(|first| first.id);
    let firsts = Vec::from_iter(firsts);
    settle(&store, "a", firsts.iter().map(|id| (*id, deferred())).collect()).await;
    assert!(take(&store, "a", 99, false).await.is_empty());
    settle(&store, "a", firsts.iter().map(|id| (*id, DELIVERED)).collect()).await;
    drop(store);

    let store = place.open().await;
    new_event(&store, "new", vec![route("a", "new")]).await;
    let next = take(&store, "a", 20, false).await;
    assert_eq!(next.iter().filter(|next| next.event_id.starts_with("old")).count(), 20);
}

async fn hundreds_of_deliveries_change_together(place: Place) {
    let store = place.open().await;
    let routes = (0..601).map(|key| route("a", &key.to_string())).collect();
    let events = vec![new_event(&store, "evt_1", routes).await];
    let taken = take(&store, "a", 999, false).await;
    let own_reason = |own: &Delivery| Settlement::Dead { reason: own.key.clone(), refetch: vec![] };
    settle(&store, "a", taken.iter().map(|own| (own.id, own_reason(own))).collect()).await;
    let dead = "SELECT count(*) AS n FROM queue WHERE state = 'dead' AND error = key";
    assert_eq!(number(&store, dead).await, 601);
    let scope = Scope { events, deliveries: Deliveries::unsettled() };
    store.actions.discard(scope, someone()).await.unwrap();
    assert_eq!(number(&store, "SELECT count(timeline) AS n FROM settled").await, 601);
}

#[cfg(feature = "postgres")]
mod replicas {
    use super::*;

    /// A session of its own, which stays in the transaction that this SQL begins.
    async fn begin(place: &Place, sql: &str) -> tokio_postgres::Client {
        let url = place.settings.url.as_ref().unwrap().expose();
        let (client, connection) =
            tokio_postgres::connect(url, tokio_postgres::NoTls).await.unwrap();
        tokio::spawn(connection);
        client.batch_execute(&format!("SET search_path = thinbridge; BEGIN; {sql}")).await.unwrap();
        client
    }

    async fn until(store: &Store, count: &str) {
        while number(store, &format!("SELECT count(*) AS n FROM {count}")).await == 0 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    const LOCKS_AWAITED: &str = "pg_locks WHERE NOT granted
        AND pid IN (SELECT pid FROM pg_stat_activity WHERE datname = current_database())";

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs PostgreSQL: use tests/run"]
    async fn a_discard_does_not_count_what_is_being_confirmed() {
        let place = Place::postgres().await;
        let store = place.open().await;
        let event = new_event(&store, "evt_1", vec![route("a", "x")]).await;
        let id = take(&store, "a", 1, true).await[0].id;
        // The confirm gets as far as its row, and waits there with its target locked.
        let blocker = begin(&place, "SELECT FROM queue FOR UPDATE").await;
        let discard = async {
            until(&store, LOCKS_AWAITED).await;
            let scope = Scope { events: vec![event], deliveries: Deliveries::unsettled() };
            let let_go = async {
                until(&store, &format!("{LOCKS_AWAITED} AND locktype = 'advisory'")).await;
                blocker.batch_execute("COMMIT").await.unwrap();
            };
            tokio::join!(store.actions.discard(scope, someone()), let_go).0.unwrap()
        };
        let ((), discarded) = tokio::join!(settle(&store, "a", vec![(id, DELIVERED)]), discard);
        assert_eq!(discarded.tally, Tally::default());
    }

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs PostgreSQL: use tests/run"]
    async fn neither_a_page_nor_a_floor_passes_over_a_late_commit() {
        let place = Place::postgres().await;
        let store = place.open().await;
        new_event(&store, "first", vec![route("a", "x")]).await;
        settle(&store, "a", vec![(take(&store, "a", 1, true).await[0].id, DELIVERED)]).await;
        // An event with this body takes its id, and then waits.
        place
            .run(
                "CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql
                     AS 'BEGIN PERFORM pg_advisory_xact_lock(7); RETURN NEW; END';
                 CREATE TRIGGER hold BEFORE INSERT ON bodies
                     FOR EACH ROW WHEN (NEW.body LIKE '%late%') EXECUTE FUNCTION hold()",
            )
            .await;
        let blocker = begin(&place, "SELECT pg_advisory_xact_lock(7)").await;
        let meanwhile = async {
            until(&store, LOCKS_AWAITED).await;
            new_event(&store, "early", vec![route("a", "y")]).await;
            let (oldest_first, all) =
                (Page { newest_first: false, ..Page::newest(9) }, Filter::default());
            let let_go = async {
                // Long enough for both to have ended, if they did not wait.
                tokio::time::sleep(Duration::from_millis(300)).await;
                blocker.batch_execute("COMMIT").await.unwrap();
            };
            let mut floors = store.upkeep.floors();
            tokio::join!(store.history.select(&all, oldest_first), floors.raise(), let_go)
                .0
                .unwrap()
        };
        let (_, listed) = tokio::join!(new_event(&store, "late", vec![route("a", "z")]), meanwhile);
        assert_eq!(listed.len(), 3);
        assert!(number(&store, "SELECT floor AS n FROM targets").await > listed[0]);
        assert_eq!(take(&store, "a", 9, true).await.len(), 2);
    }

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs PostgreSQL: use tests/run"]
    async fn a_floor_passes_a_delivery_that_waits_and_comes_down_if_it_is_too_high() {
        let place = Place::postgres().await;
        let store = place.open().await;
        new_event(&store, "stuck", vec![route("a", "x")]).await;
        settle(&store, "a", vec![(take(&store, "a", 1, true).await[0].id, deferred())]).await;
        let seq = new_event(&store, "next", vec![hydrating("a", "y")]).await.seq;
        place.run("UPDATE targets SET floor = 1e9, ready_floor = 1e9").await;
        place.run("INSERT INTO cursors VALUES ('floor', 1e9)").await;
        assert!(work(&store, false).await.fetching.is_empty());

        store.upkeep.floors().raise().await.unwrap();
        assert_eq!(number(&store, "SELECT ready_floor AS n FROM targets").await, seq);
        assert_eq!(work(&store, false).await.fetching.len(), 1);
        fulfil_all(&store, &object_fetch("y")).await;
        assert_eq!(take(&store, "a", 9, true).await.len(), 2);
    }

    #[tokio::test(flavor = "multi_thread")]
    #[ignore = "needs PostgreSQL: use tests/run"]
    async fn a_recall_stands_until_its_holder_has_heard_it() {
        let place = Place::postgres().await;
        let (holder, operator, task) = (place.open().await, place.open().await, target("a").task());
        let claim = async || holder.leases.claim(&task).await.unwrap();
        let discard_one = async |id| {
            let events = vec![new_event(&holder, id, vec![route("a", id)]).await];
            let scope = Scope { events, deliveries: Deliveries::unsettled() };
            operator.actions.discard(scope, someone()).await.unwrap();
        };
        let unheard = async || number(&holder, "SELECT count(recall) AS n FROM claims").await;
        assert_eq!(claim().await, Grant::Granted);
        discard_one("first").await;
        assert_eq!((claim().await, unheard().await), (Grant::Recalled, 1));
        discard_one("second").await;
        assert_eq!((claim().await, unheard().await), (Grant::Recalled, 1));
        assert_eq!((claim().await, unheard().await), (Grant::Granted, 0));
    }
}
