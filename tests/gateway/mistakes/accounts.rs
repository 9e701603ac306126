//! The wrong account, the wrong API version, and organizations' keys.

use std::time::Duration;

use crate::support::*;

const FORWARDING: &str =
    "rules: [{types: '*', hydrate: [event, related_object], if_unavailable: forward, to: out}]";

fn object_status(message: &Value) -> &str {
    message["hydration"]["related_object"]["status"].as_str().unwrap()
}

fn calls_for_events(stripe: &Simulator) -> usize {
    stripe.calls().iter().filter(|call| call.url.starts_with("/v2/core/events")).count()
}

#[tokio::test]
async fn under_another_accounts_key_nothing_goes_out_as_deleted() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let ours = Simulator::start().await.unwrap();
    let events: Vec<_> = (0..60).map(|n| ours.emit(customer(&format!("cus_{n}")))).collect();
    gateway.burst(&events).await;
    gateway.settle().await;
    assert_eq!(gateway.written("out.jsonl"), [Value::Null; 0]);
    assert_has(
        &gateway.wait_for_state(&id_of(&events[0]), "dead").await.to_string(),
        &["another account"],
    );
    assert_eq!(gateway.wait_for_trouble("another account").await["blocked"], true);
    assert!(calls_for_events(&stripe) < 25 && stripe.calls().len() < 100, "{:#?}", stripe.calls());

    let right_key = source_with_key(&ours, "").replace("dummy", "right");
    gateway.reload(&format!("{right_key}{OUT}{HYDRATE_ALL}")).await;
    gateway.cli(&["retry"]).await.text();
    assert!(gateway.lines(60).await.iter().all(|message| object_status(message) == "fetched"));
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
async fn deleted_objects_are_not_found_and_cost_few_calls_more() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    stripe.intercept(|call| {
        call.url.starts_with("/v1/").then(|| Reply::error(404, "No such customer."))
    });
    gateway
        .burst(&Vec::from_iter((0..40).map(|n| stripe.emit(customer(&format!("cus_{n}"))))))
        .await;
    assert!(gateway.lines(40).await.iter().all(|message| object_status(message) == "not_found"));
    assert!(calls_for_events(&stripe) < 20);
    assert_eq!(gateway.api("status").await["healthy"], true);
}

#[tokio::test]
async fn a_few_stray_events_do_not_turn_a_deletion_into_a_failure() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    gateway.burst(&bodies("v1.customer.updated", 3)).await;
    gateway.settle().await;
    let good = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    gateway.wait_for_state(&good, "delivered").await;
    stripe.intercept(|call| {
        call.url.starts_with("/v1/").then(|| Reply::error(404, "No such customer."))
    });
    gateway.accept(&stripe.emit(customer("cus_1"))).await;
    assert_eq!(object_status(&gateway.lines(2).await[1]), "not_found");
}

#[tokio::test]
async fn a_key_that_may_not_read_events_still_reports_a_deleted_object() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    stripe.intercept(|call| call.url.starts_with("/v2/").then(|| Reply::error(403, "No access.")));
    gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(object_status(&gateway.lines(1).await[0]), "not_found");
    assert_has(
        &gateway.cli(&["check", "--connect"]).await.text(),
        &["warning", "pass for deleted"],
    );
}

#[tokio::test]
async fn an_event_that_the_api_knows_a_moment_late_is_fetched() {
    let (stripe, gateway) = with_stripe("", FORWARDING).await;
    let mut at_first = Some(Reply::error(404, "No such event."));
    stripe.intercept(move |call| at_first.take_if(|_| call.url.contains("/events/")));
    gateway.accept(&stripe.emit(customer("cus_1"))).await;
    assert_eq!(gateway.lines(1).await[0]["hydration"]["event"]["status"], "fetched");
}

#[tokio::test]
async fn what_stripe_cannot_know_still_arrives_as_not_found() {
    let (_stripe, gateway) = with_stripe("", &FORWARDING.replace("forward", "dead")).await;
    gateway.accept(&body(customer("cus_1").ago(Duration::from_secs(31 * 86_400)))).await;
    gateway.accept(&body(Happening::new("v2.core.account.disconnected", "acct_1"))).await;
    gateway.cli(&["send", "v1.customer.created"]).await.text();
    for message in gateway.lines(3).await {
        assert_eq!(
            [object_status(&message), message["hydration"]["event"]["status"].as_str().unwrap()],
            ["not_found"; 2]
        );
    }
    assert_eq!(gateway.api("status").await["healthy"], true);
}

#[tokio::test]
async fn an_endpoint_that_always_fails_is_a_trouble_even_when_its_events_are_forwarded() {
    for (reply, status, cause) in [
        (Reply::error(404, "The API method cannot be found."), "failed", "lacks this endpoint"),
        (Reply::error(403, "No access."), "denied", "No access"),
    ] {
        let (stripe, gateway) = with_stripe("", FORWARDING).await;
        stripe.intercept(move |call| call.url.contains("/cadences/").then(|| reply.clone()));
        for _ in 0..3 {
            gateway
                .accept(&stripe.emit(Happening::new("v2.billing.cadence.created", &unique("bc"))))
                .await;
            gateway.accept(&stripe.emit(customer("cus_1"))).await;
        }
        let lines = gateway.lines(6).await;
        assert_eq!(lines.iter().filter(|message| object_status(message) == status).count(), 3);
        assert_has(&gateway.wait_for_trouble("/v2/billing/cadences").await.to_string(), &[cause]);

        stripe.intercept(|_| None);
        gateway.accept(&stripe.emit(Happening::new("v2.billing.cadence.created", "bc_1"))).await;
        gateway.wait_until_untroubled().await;
    }
}

#[tokio::test]
async fn a_read_is_tried_again_although_stripe_says_not_to() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let mut statuses = vec![500, 429];
    stripe.intercept(move |_| {
        Some(Reply::error(statuses.pop()?, "No.").with_header("stripe-should-retry", "false"))
    });
    gateway.accept(&stripe.emit(customer("cus_1"))).await;
    assert_eq!(object_status(&gateway.lines(1).await[0]), "fetched");
}

#[tokio::test]
async fn an_organizations_key_works_once_the_source_has_a_context() {
    let stripe = Simulator::start().await.unwrap();
    let config =
        |more| source_with_key(&stripe, more).replace("rk_test_", "sk_org_") + OUT + HYDRATE_ALL;
    let gateway = Gateway::start(&config("")).await;
    assert_has(
        &gateway.cli(&["check", "--connect"]).await.failure(1),
        &["FAILED source main", "Add `context"],
    );
    assert_has(&gateway.cli(&["destination", "list"]).await.failure(2), &["Add `context"]);

    gateway.reload(&config("context: acct_1")).await;
    gateway.cli(&["check", "--connect", "--strict"]).await.text();
    gateway.cli(&["destination", "list"]).await.text();
    let event = stripe.emit(customer("cus_1").with("context", "acct_1"));
    let mut listed = parse(&event);
    listed["context"].take();
    stripe.put(false, Some("acct_1"), "/v2/core/events", &json!({"data": [listed]}).to_string());
    gateway.cli(&["backfill", "--since", "1h"]).await.text();
    assert_eq!(gateway.lines(1).await[0]["context"], "acct_1");
    gateway.accept(&stripe.emit(customer("cus_2").with("context", "acct_2"))).await;
    assert!(gateway.lines(2).await.iter().all(|message| object_status(message) == "fetched"));
}

#[tokio::test]
async fn an_old_api_version_gets_its_own_spelling_and_is_named_where_it_cannot_list() {
    let stripe = Simulator::start().await.unwrap();
    let source = source_with_key(&stripe, "").replace("2026-12-16.endive", "2025-09-30.clover");
    let gateway = Gateway::start(&format!("{source}{OUT}{ALL_TO_OUT}")).await;
    let apply = [
        "destination",
        "apply",
        "--url",
        "https://example.com",
        "--events-from",
        "@self,@accounts",
    ];
    gateway.cli(&apply).await.text();
    assert_eq!(stripe.destinations()[0]["events_from"], json!(["self", "other_accounts"]));
    assert_has(&gateway.cli(&apply).await.text(), &["matches the rules"]);
    assert_has(
        &gateway.cli(&["backfill", "--since", "1h"]).await.failure(1),
        &["Raise the source's `api_version`"],
    );
    assert_has(&gateway.cli(&["check", "--connect"]).await.text(), &["too old for backfill"]);
}

#[tokio::test]
async fn a_backfilled_snapshot_keeps_its_account_and_its_version_is_reported() {
    let (stripe, gateway) = with_stripe("payload: snapshot, contexts: acct_1", ALL_TO_OUT).await;
    let listed =
        Happening::new("invoice.paid", "in_1").with("api_version", "2020-08-27").into_json();
    stripe.put(false, Some("acct_1"), "/v1/events", &json!({"data": [listed]}).to_string());
    assert_has(
        &gateway.cli(&["backfill", "--since", "1h"]).await.text(),
        &["1 of them in another API version"],
    );
    assert_eq!(gateway.lines(1).await[0]["account"], "acct_1");
}

#[tokio::test]
async fn connect_finds_a_destination_that_does_not_suit_the_config() {
    let stripe = Simulator::start().await.unwrap();
    let config = |more, types| {
        let source = source_with_key(&stripe, more)
            .replace("rk_test", "rk_live")
            .replace(SECRET, &format!("{SECRET}_that_is_long_enough"));
        format!("{source}{OUT}rules: [{{types: [{types}], hydrate: event, to: out}}]")
    };
    let project = Project::new(&config("", "v1.invoice.paid"));
    let check = async || project.run(&["check", "--connect", "--strict"]).await;
    check().await.text();
    let apply =
        ["destination", "apply", "--url", "https://example.com", "--events-from", "@accounts"];
    assert_has(
        &project.run(&apply).await.text(),
        &["warning: in live mode, a Stripe Connect endpoint"],
    );
    assert_has(&check().await.failure(1), &["warning", "Add `test_api_key`", "1 warning"]);

    project.write(
        "thinbridge.yaml",
        config("test_api_key: sk_test_1", "v1.invoice.paid, v1.charge.*"),
    );
    assert_has(&check().await.failure(1), &["a rule wants `v1.charge.*`", "1 warning"]);
    project.run(&["destination", "disable"]).await.text();
    assert_has(&check().await.failure(1), &["ed_1 is disabled"]);

    project.write("thinbridge.yaml", config("contexts: acct_gone", "v1.invoice.paid"));
    stripe.intercept(|call| {
        call.header("stripe-context").map(|_| Reply::error(403, "No such account."))
    });
    assert_has(
        &check().await.failure(1),
        &["FAILED source main, api_key, acct_gone", "`contexts`"],
    );
}

#[tokio::test]
async fn a_rule_for_test_events_alone_is_noted_to_need_a_test_key() {
    let project = Project::new(
        "
sources: {main: {secrets: whsec_test_secret, api_key: rk_live_a, api_version: 2026-12-16.endive}}
sinks: {out: {type: stdout}}
rules:
  - {types: v1.invoice.paid, when: {livemode: true}, hydrate: related_object, to: out}
  - {types: v1.invoice.paid, when: {livemode: false}, hydrate: related_object, to: out}
",
    );
    assert_has(&project.run(&["check"]).await.text(), &["note:", "Add `test_api_key`"]);
}
