//! Every object is found, whatever its list is like and whatever happens to it meanwhile.

use super::*;

#[tokio::test]
async fn each_object_is_one_message_from_one_rule_with_no_fetch_of_its_own() {
    let rules = "rules:
      - {types: '*', to: out, stop: true}
      - {name: load, types: v1.invoice.paid, to: out, key: '{object.customer}', hydrate: related_object}";
    let (stripe, gateway) = with_stripe("", rules).await;
    let mut all = subscriptions(&stripe, 249, HOUR);
    stripe.emit(
        subscription("sub_ended").setting(json!({"status": "canceled", "customer": "cus_1"})),
    );
    all.insert("sub_ended".into());

    let said = sync(&gateway, "subscription", &[]).await.text();
    assert_has(
        &said,
        &["is done: 250 objects in 3 calls", "leaves out deleted objects", "test clock"],
    );
    assert_eq!((sent_once(&gateway), stripe.calls().len()), (all, 3));

    let messages = gateway.written("out.jsonl");
    let ended = messages.iter().find(|own| fetched(own)["status"] == "canceled").unwrap();
    let related =
        json!({"id": "sub_ended", "type": "subscription", "url": "/v1/subscriptions/sub_ended"});
    assert_eq!([&ended["type"], &ended["object"]], ["thinbridge.object.synced", "v2.core.event"]);
    assert_eq!((&ended["related_object"], &ended["livemode"]), (&related, &json!(false)));
    assert!(ended["hydration"]["related_object"]["version"].is_u64(), "{ended}");
    let story = gateway.wait_for_state(ended["id"].as_str().unwrap(), "delivered").await;
    assert_eq!([&story["origin"], &story["deliveries"][0]["key"]], ["sync", "cus_1"]);
}

#[tokio::test]
async fn none_is_missed_when_thousands_share_a_second_among_years_of_others() {
    let (stripe, gateway) = with_stripe("", LOAD).await;
    let mut all = subscriptions(&stripe, 1500, 17 * HOUR);
    let imported = subscription("sub_0").ago(5000 * HOUR).into_json();
    for n in 0..2100 {
        let id = format!("sub_imported_{n}");
        stripe.emit(
            Happening::like(&imported).with("created", imported["created"].clone()).about(&id),
        );
        all.insert(id);
    }
    sync(&gateway, "subscription", &[]).await.text();
    assert_eq!(sent_once(&gateway), all);
    let ranges = stripe.calls().into_iter().filter_map(|call| call.query("created[gte]"));
    assert!(BTreeSet::from_iter(ranges).len() > 1, "it read one range only");
}

#[tokio::test]
async fn none_is_missed_when_the_objects_of_cursors_are_gone() {
    let (stripe, gateway) = with_stripe("", LOAD).await;
    let all = subscriptions(&stripe, 1200, Duration::from_millis(50));
    // The first cursors are each refused, as those of deleted objects are.
    let mut gone = BTreeSet::new();
    stripe.intercept(move |call| {
        let cursor = call.query("starting_after")?;
        if gone.len() < 7 {
            gone.insert(cursor.clone());
        }
        gone.contains(&cursor).then(|| Reply::error(400, "No such subscription."))
    });
    sync(&gateway, "subscription", &[]).await.text();
    assert_eq!(sent_once(&gateway), all);
    assert!(stripe.calls().iter().filter(|call| call.status == 400).count() >= 7);
}

#[tokio::test]
async fn none_is_missed_while_others_are_made_and_deleted() {
    let (stripe, gateway) = with_stripe("", LOAD).await;
    let mut lasting = subscriptions(&stripe, 1500, HOUR);
    stripe.set_latency(Duration::from_millis(100));
    stop_midway(&stripe);
    let (job, mut luck) = (start(&gateway).await, fastrand::Rng::with_seed(1));
    wait_until("the job to end", async || {
        let doomed = luck.choice(&lasting).unwrap().clone();
        lasting.remove(&doomed);
        stripe.emit(subscription(&doomed).deleting());
        stripe.emit(subscription(&unique("sub_new")));
        if lasting.len() < 1495 {
            stripe.intercept(|_| None);
        }
        gateway.api(&job).await["state"] == "done"
    })
    .await;
    assert!(lasting.len() < 1495 && sent_once(&gateway).is_superset(&lasting));
}

#[tokio::test]
async fn it_reads_the_sources_own_account_and_its_contexts_and_one_that_fails_stops_no_other() {
    let (stripe, gateway) = with_stripe("contexts: [acct_a, acct_b, acct_c]", LOAD).await;
    for context in [None, Some("acct_a"), Some("acct_b"), Some("acct_c"), Some("acct_unlisted")] {
        stripe.emit(subscription(&unique("sub")).with("context", context));
    }
    stripe.intercept(|call| {
        (call.header("stripe-context") == Some("acct_b")).then(|| Reply::error(403, "No access."))
    });
    let said = sync(&gateway, "subscription", &[]).await.failure(1);
    assert_has(&said, &["has failed: 3 objects", "the list of acct_b", "No access."]);
    let contexts = gateway.written("out.jsonl").into_iter().map(|own| own["context"].to_string());
    assert_eq!(
        BTreeSet::from_iter(contexts),
        ["null", r#""acct_a""#, r#""acct_c""#].map(String::from).into()
    );
}

#[tokio::test]
async fn lists_without_dates_lists_of_api_v2_and_what_a_list_hides_by_default_are_read_too() {
    for (kind, event_type, hidden) in [
        ("payment_link", "v1.payment_link.created", json!({})),
        ("price", "v1.price.created", json!({"active": false})),
        ("v2.core.account", "v2.core.account.created", json!({"closed": true})),
    ] {
        let (stripe, gateway) = with_stripe("", LOAD).await;
        let all = BTreeSet::from_iter((0..130).map(|n| format!("obj_{n}")));
        for (n, id) in all.iter().enumerate() {
            let fields = if n % 10 == 0 { hidden.clone() } else { json!({}) };
            stripe.emit(Happening::new(event_type, id).setting(fields));
        }
        sync(&gateway, kind, &[]).await.text();
        assert_eq!(sent_once(&gateway), all, "{kind}");
    }
}

#[tokio::test]
async fn since_leaves_out_older_objects_whether_or_not_stripe_can() {
    for (kind, event_type) in [("customer", "v1.customer.created"), ("quote", "v1.quote.created")] {
        let (stripe, gateway) = with_stripe("", LOAD).await;
        for (id, hours) in [("obj_old", 49), ("obj_new", 47)] {
            stripe.emit(Happening::new(event_type, id).ago(hours * HOUR));
        }
        sync(&gateway, kind, &["--since", "2d"]).await.text();
        assert_eq!(sent_once(&gateway), ["obj_new".into()].into(), "{kind}");
    }
}

#[tokio::test]
async fn expand_and_complete_apply_and_only_a_list_that_is_cut_short_costs_a_call() {
    let rules = LOAD
        .replace("to: out", "expand: customer, complete: items, api_version: 2024-06-20, to: out");
    let (stripe, gateway) = with_stripe("", &rules).await;
    for (id, count) in [("sub_few", 2), ("sub_many", 25)] {
        stripe.emit(subscription(id).setting(json!({"customer": "cus_1", "items": items(count)})));
    }
    sync(&gateway, "subscription", &[]).await.text();
    let sent = gateway.written("out.jsonl");
    let shape = |own: &Value| {
        (
            fetched(own)["items"]["data"].as_array().unwrap().len(),
            fetched(own)["customer"].is_object(),
        )
    };
    assert_eq!(BTreeSet::from_iter(sent.iter().map(shape)), [(2, true), (25, true)].into());
    for call in stripe.calls() {
        assert!(
            !call.url.contains("sub_few") && call.header("stripe-version") == Some("2024-06-20"),
            "{call:?}"
        );
    }
}

#[tokio::test]
async fn a_page_that_was_read_before_a_live_event_does_not_take_its_object_back() {
    let (stripe, gateway) = with_stripe("", LOAD).await;
    stripe.emit(subscription("sub_1"));
    // The simulator makes its answer when a call arrives, and then waits.
    stripe.set_latency(Duration::from_secs(3));
    let job = start(&gateway).await;
    wait_until("the page to be read", async || !stripe.calls().is_empty()).await;
    stripe.set_latency(Duration::ZERO);
    gateway.accept(&stripe.emit(subscription("sub_1").setting(json!({"status": "unpaid"})))).await;
    wait_for_job(&gateway, &job, "the job to end", |job| job["state"] == "done").await;
    assert_eq!(fetched(&gateway.lines(2).await[1])["status"], "unpaid");
}

#[tokio::test]
async fn a_page_that_is_too_large_is_asked_for_in_smaller_ones() {
    let (stripe, gateway) = with_stripe("", LOAD).await;
    let all = subscriptions(&stripe, 60, HOUR);
    stripe.intercept(|call| {
        (call.query("limit")? == "100").then(|| Reply::new(200, &" ".repeat(17 << 20)))
    });
    sync(&gateway, "subscription", &[]).await.text();
    assert_eq!(sent_once(&gateway), all);
}

#[tokio::test]
async fn an_empty_last_page_ends_a_list_of_api_v2() {
    let (stripe, gateway) = with_stripe("", LOAD).await;
    (0..15).for_each(|n| {
        _ = stripe.emit(Happening::new("v2.core.account.created", &format!("acct_{n}")))
    });
    stripe.intercept(|call| {
        call.query("page").map(|_| Reply::new(200, r#"{"data":[],"next_page_url":null}"#))
    });
    assert_has(&sync(&gateway, "v2.core.account", &[]).await.text(), &["10 objects in 3 calls"]);
}

#[tokio::test]
async fn an_endpoint_that_stripe_does_not_know_is_not_taken_for_a_deletion() {
    let (stripe, gateway) =
        with_stripe("", &LOAD.replace("to: out", "expand: a.b.c.d, to: out")).await;
    stripe.emit(subscription("sub_1"));
    stripe.intercept(|call| {
        call.url.contains("sub_1").then(|| Reply::error(404, "Unrecognized request URL"))
    });
    assert_has(&sync(&gateway, "subscription", &[]).await.failure(1), &["1 dead"]);
    assert!(gateway.written("out.jsonl").is_empty());
}
