//! Fetching the full event and the related object.

use std::time::Duration;

use crate::support::*;

const BOTH: &str = "rules: [{types: '*', hydrate: [event, related_object], to: out}]";

#[tokio::test]
async fn the_message_is_the_full_event_with_one_key_added_and_every_value_exact() {
    let (stripe, gateway) = with_stripe("", BOTH).await;
    let head = r#""id":"evt_1","object":"v2.core.event","type":"v1.customer.updated","context":"a/b","related_object":{"id":"cus_1","url":"/v1/customers/cus_1"}"#;
    let object = r#"{"id":"cus_1","rate":0.10,"huge":1e999,"big":123456789012345678901234567890,"gone":null}"#;
    stripe.put(
        false,
        Some("a/b"),
        "/v2/core/events/evt_1",
        &format!(r#"{{{head},"data":{{"n":1.0}},"changes":null}}"#),
    );
    stripe.put(false, Some("a/b"), "/v1/customers/cus_1", object);
    gateway.accept(&format!("{{{head}}}")).await;
    gateway.settle().await;

    let line = gateway.project.read("out.jsonl");
    let times: Vec<_> = line.split(r#""fetched_at":"#).skip(1).map(|rest| &rest[..26]).collect();
    let version = line.split(r#""version":"#).nth(1).map(|rest| &rest[..16]).unwrap();
    let hydration = format!(
        r#"{{"api_version":"2026-12-16.endive","event":{{"status":"fetched","fetched_at":{}}},"related_object":{{"status":"fetched","fetched_at":{},"version":{version},"object":{object}}}}}"#,
        times[0], times[1]
    );
    assert_eq!(
        line.trim_end(),
        format!(r#"{{{head},"data":{{"n":1.0}},"changes":null,"hydration":{hydration}}}"#)
    );
    for call in stripe.calls() {
        let headers = [
            "authorization",
            "stripe-version",
            "stripe-context",
            "stripe-request-trigger",
            "stripe-account",
        ];
        let expected = [
            Some("Bearer rk_test_dummy"),
            Some("2026-12-16.endive"),
            Some("a/b"),
            Some("event=evt_1"),
            None,
        ];
        assert_eq!(headers.map(|name| call.header(name)), expected);
    }
}

#[tokio::test]
async fn include_and_expand_go_to_their_own_api_and_a_rule_gets_only_what_it_asked_for() {
    let rules =
        "rules: [{types: '*', hydrate: related_object, include: defaults, expand: tax, to: out}]";
    let (stripe, gateway) = with_stripe("", rules).await;
    gateway
        .accept(&stripe.emit(Happening::new("v2.core.account[identity].updated", "acct_1")))
        .await;
    let message = gateway.lines(1).await.remove(0);
    assert_eq!((message.get("data"), message["hydration"].get("event")), (None, None));
    assert_eq!(message["hydration"]["related_object"]["object"]["identity"], json!({}));
    gateway.accept(&stripe.emit(customer("cus_1"))).await;
    gateway.settle().await;
    let urls: Vec<_> = stripe.calls().into_iter().map(|call| call.url).collect();
    assert_eq!(
        urls,
        [
            "/v2/core/accounts/acct_1?include[0]=defaults&include[1]=identity",
            "/v1/customers/cus_1?expand[0]=tax"
        ]
    );
}

/// The event's state, and its related object's status, for each way that a fetch can end.
async fn outcomes(if_unavailable: &str) -> Vec<(String, String)> {
    let rules = format!(
        "rules: [{{types: '*', hydrate: related_object, if_unavailable: {if_unavailable}, to: out}}]"
    );
    let (stripe, gateway) = with_stripe("", &rules).await;
    stripe.intercept(|call| match call.path().rsplit('/').next()? {
        "deleted" => Some(Reply::new(200, r#"{"deleted":true}"#)),
        "forbidden" => Some(Reply::error(403, "No access.")),
        "invalid" => Some(Reply::error(400, "Bad expand.")),
        "garbage" => Some(Reply::new(200, "<html>")),
        "huge" => Some(Reply::new(200, &json!({"x": "x".repeat(5 << 20)}).to_string())),
        "moved" => Some(Reply::new(302, "").with_header("location", "/v1/customers/deleted")),
        "hopeless" => Some(Reply::error(409, "No.").with_header("stripe-should-retry", "false")),
        _ => None,
    });
    let unsafe_url = json!({"id": "x", "url": "/v1/customers/../deleted"});
    let events = [
        customer("deleted"),
        customer("x").with("related_object", Value::Null),
        Happening::new("invoice.paid", "in_1"),
        customer("unknown").ago(Duration::from_secs(31 * 86_400)),
        customer("forbidden").with("type", "v1.account.application.deauthorized"),
        customer("forbidden"),
        customer("deleted").with("livemode", true),
        customer("x").with("related_object", unsafe_url),
    ];
    let mut outcomes = Vec::new();
    for event in
        events.into_iter().chain(["invalid", "garbage", "huge", "moved", "hopeless"].map(customer))
    {
        let id = gateway.accept(&body(event)).await;
        gateway.settle().await;
        let sent = gateway.written("out.jsonl").into_iter().find(|message| message["id"] == id);
        let story = gateway.api(&format!("events/{id}")).await["events"][0].take();
        let detail = sent.map_or(story["deliveries"][0]["last_error"].clone(), |mut message| {
            let part = message["hydration"]["related_object"].take();
            assert_eq!(
                part["error"]["message"].is_string(),
                !["fetched", "none"].contains(&part["status"].as_str().unwrap())
            );
            part["status"].clone()
        });
        outcomes.push((story["state"].as_str().unwrap().into(), detail.as_str().unwrap().into()));
    }
    assert_eq!(stripe.calls().iter().filter(|call| call.url.contains("deleted")).count(), 1);
    outcomes
}

#[tokio::test]
async fn each_status_is_sent_or_dead_as_designed() {
    let outcomes = outcomes("dead").await;
    let sent =
        ["fetched", "none", "none", "not_found", "denied"].map(|status| ("delivered", status));
    let dead = [
        "No access",
        "no key for live events",
        "unsafe URL",
        "Bad expand",
        "not a valid JSON",
        "over 4",
        "302",
        "409",
    ];
    for ((state, detail), (expected, part)) in
        outcomes.iter().zip(sent.into_iter().chain(dead.map(|why| ("dead", why))))
    {
        assert!(
            state == expected && detail.contains(part),
            "{state}, {detail}: expected {expected}, {part}"
        );
    }
}

#[tokio::test]
async fn if_unavailable_forward_sends_them_all() {
    let (states, statuses): (Vec<_>, Vec<_>) = outcomes("forward").await.into_iter().unzip();
    assert_eq!(states, ["delivered"; 13]);
    assert_eq!(statuses[4..], [&["denied"; 3][..], &["failed"; 6]].concat());
}

#[tokio::test]
async fn a_reply_that_is_another_event_does_not_replace_the_notification() {
    let (stripe, gateway) = with_stripe("", BOTH).await;
    stripe.put(false, None, "/v2/core/events/evt_1", &body(customer("cus_1")));
    gateway.accept(&stripe.emit(customer("cus_1").with("id", "evt_1"))).await;
    assert_has(
        &gateway.wait_for_state("evt_1", "dead").await.to_string(),
        &["not the event that was asked for"],
    );
}

#[tokio::test]
async fn each_mode_is_fetched_with_its_own_key() {
    let stripe = Simulator::start().await.unwrap();
    let source = source_with_key(&stripe, "test_api_key: sk_test_other")
        .replace("rk_test_dummy", "rk_live_dummy");
    let gateway = Gateway::start(&format!("{source}{OUT}{BOTH}")).await;
    gateway
        .burst(&[true, false].map(|live| stripe.emit(customer("cus_1").with("livemode", live))))
        .await;
    for message in gateway.lines(2).await {
        assert_eq!(message["hydration"]["event"]["status"], "fetched");
    }
}

#[tokio::test]
async fn a_slow_fetch_keeps_its_keys_order_and_serves_no_later_event() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let mut slow =
        Some(Reply { delay: Duration::from_secs(10), ..Reply::new(200, r#"{"version":1}"#) });
    stripe.intercept(move |_| slow.take());
    let first = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    wait_until("the fetch to start", async || stripe.calls().len() == 1).await;
    let second = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    let other = gateway.accept(&stripe.emit(customer("cus_2"))).await;
    let lines = gateway.lines(3).await;
    assert_eq!(ids(&lines), [&other, &first, &second]);
    assert_eq!(lines[2]["hydration"]["related_object"]["object"]["version"], 2);
}

#[tokio::test]
async fn a_publish_that_is_retried_does_not_fetch_again() {
    let (stripe, mut gateway) = with_stripe("", BOTH).await;
    gateway.kill().await;
    let _ = std::fs::remove_file(gateway.project.path("out.jsonl"));
    std::fs::create_dir(gateway.project.path("out.jsonl")).unwrap();
    gateway.restart().await;
    let id = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    let waits_for = async || gateway.delivery(&id).await["waiting_for"].take();
    wait_until("hydration", async || waits_for().await == "sink").await;
    gateway.kill().await;
    gateway.unblock("out.jsonl");
    gateway.restart().await;
    assert_eq!(gateway.lines(1).await[0]["hydration"]["event"]["status"], "fetched");
    assert_eq!(stripe.calls().len(), 2);
}

#[tokio::test]
async fn a_backlog_shares_object_fetches_and_takes_its_events_from_pages() {
    let (stripe, gateway) = with_stripe("", BOTH).await;
    let bodies: Vec<_> =
        (0..600).map(|n| stripe.emit(customer(&format!("cus_{}", n % 10)))).collect();
    let calls = hydrate_backlog(&stripe, &gateway, &bodies).await;
    assert_eq!(calls.iter().filter(|call| call.url.starts_with("/v1/customers")).count(), 10);
    assert!(calls.len() < 60, "{} calls", calls.len());
    for message in gateway.lines(600).await {
        assert!(
            message["hydration"]["related_object"]["object"]["version"].as_u64()
                >= Some(message["data"]["version"].as_u64().unwrap())
        );
    }
}

const EVENTS_ONLY: &str = "rules: [{types: '*', hydrate: event, to: out}]";

fn count_lists(calls: &[Call]) -> usize {
    calls.iter().filter(|call| call.path() == "/v2/core/events").count()
}

fn assert_all_fetched(gateway: &Gateway, count: usize) {
    let lines = gateway.written("out.jsonl");
    assert_eq!(lines.iter().filter(|message| message["data"]["version"].is_u64()).count(), count);
}

#[tokio::test]
async fn lists_go_by_context_and_an_event_that_they_lack_is_fetched_singly() {
    let (stripe, gateway) = with_stripe("", EVENTS_ONLY).await;
    let mut bodies: Vec<_> = (0..80)
        .map(|n| stripe.emit(customer("cus_1").with("context", format!("acct_{}", n % 2))))
        .collect();
    let unlisted = customer("cus_1").with("id", "evt_unlisted").with("context", "acct_0");
    stripe.put(
        false,
        Some("acct_0"),
        "/v2/core/events/evt_unlisted",
        &body(unlisted.clone().with("data", json!({"version": 1}))),
    );
    bodies.push(body(unlisted));
    let calls = hydrate_backlog(&stripe, &gateway, &bodies).await;
    assert_all_fetched(&gateway, 81);
    assert!(
        calls.iter().any(|call| call.url.ends_with("evt_unlisted")) && calls.len() < 40,
        "{calls:#?}"
    );
}

#[tokio::test]
async fn listing_stops_when_it_does_not_pay_or_is_refused_or_turned_off() {
    for (settings, refused, others, most_lists) in
        [("", false, 300, 4), ("", true, 0, 1), ("list_events: false", false, 0, 0)]
    {
        let (stripe, gateway) = with_stripe(settings, EVENTS_ONLY).await;
        let is_working_list = |call: &Call| {
            call.path() == "/v2/core/events"
                && call.header("authorization") != Some("Bearer revoked")
        };
        stripe.intercept(move |call| {
            (refused && is_working_list(call)).then(|| Reply::error(403, "No lists."))
        });
        let mut bodies = Vec::new();
        for age in (0..20).map(Duration::from_secs) {
            bodies.push(stripe.emit(customer("cus_1").ago(age)));
            (0..others).for_each(|_| drop(stripe.emit(customer("cus_2").ago(age))));
        }
        let calls = hydrate_backlog(&stripe, &gateway, &bodies).await;
        assert_all_fetched(&gateway, 20);
        assert!(
            count_lists(&calls) <= most_lists,
            "{settings} {refused} {others}: {} lists",
            count_lists(&calls)
        );
    }
}

#[tokio::test]
async fn the_page_size_steps_down_until_stripe_takes_it() {
    let (stripe, gateway) = with_stripe("", EVENTS_ONLY).await;
    let too_large = |call: &Call| call.query("limit").is_some_and(|limit| limit != "20");
    stripe.intercept(move |call| {
        (too_large(call) && call.header("authorization") != Some("Bearer revoked"))
            .then(|| Reply::error(400, "Too many."))
    });
    let bodies: Vec<_> = (0..100).map(|_| stripe.emit(customer("cus_1"))).collect();
    let calls = hydrate_backlog(&stripe, &gateway, &bodies).await;
    assert_all_fetched(&gateway, 100);
    assert!(calls.len() < 40, "{} calls", calls.len());
}

#[tokio::test]
async fn one_accounts_burst_does_not_starve_another_and_the_rate_holds() {
    let (stripe, gateway) = with_stripe("rate_limit: 10, list_objects: false", HYDRATE_ALL).await;
    let started = std::time::Instant::now();
    let burst: Vec<_> = (0..200)
        .map(|n| stripe.emit(customer(&format!("cus_{n}")).with("context", "acct_busy")))
        .collect();
    gateway.burst(&burst).await;
    let quiet =
        gateway.accept(&stripe.emit(customer("cus_quiet").with("context", "acct_quiet"))).await;
    let ahead = stripe.calls().len();
    gateway.wait_for_state(&quiet, "delivered").await;
    let calls = stripe.calls();
    // If it waited for the burst, it would be near the 200th.
    assert!(calls.iter().position(|call| call.url.contains("cus_quiet")).unwrap() < ahead + 30);
    assert!(
        (0..)
            .zip(&calls)
            .all(|(turn, call)| call.at >= started + Duration::from_millis(100) * turn)
    );
}

#[tokio::test]
async fn events_from_the_end_of_time_are_fetched_like_any_other() {
    let (stripe, gateway) = with_stripe("", EVENTS_ONLY).await;
    let bodies: Vec<_> =
        (0..12).map(|_| stripe.emit(customer("cus_1").with("created", i64::MAX / 1000))).collect();
    hydrate_backlog(&stripe, &gateway, &bodies).await;
    assert_all_fetched(&gateway, 12);
}
