//! An object's state never goes backwards, and its `version` says which read is the newer.

use crate::support::*;

const TWO_WAYS: &str = "rules:
  - {types: v1.customer.created, hydrate: related_object, expand: tax, to: out}
  - {types: v1.customer.updated, hydrate: related_object, to: out}";

/// Makes each customer count its reads, in the field that the simulator's own count their changes in.
/// The calls that `fails` picks, given the count, get a 500.
fn count_reads(stripe: &Simulator, fails: fn(&Call, u64) -> bool) {
    let mut reads = 0;
    stripe.intercept(move |call| {
        if call.header("authorization") == Some("Bearer revoked") {
            return None;
        } else if fails(call, reads) {
            return Some(Reply::error(500, "Broken."));
        }
        reads += 1;
        Some(Reply::new(200, &json!({"version": reads}).to_string()))
    });
}

#[track_caller]
fn assert_never_backwards(messages: &[Value]) {
    let states =
        Vec::from_iter(messages.iter().map(|own| fetched(own)["version"].as_u64().unwrap()));
    assert!(states.len() > 1 && states.is_sorted(), "{states:?}");
    let version = |own: &Value| own["hydration"]["related_object"]["version"].as_u64().unwrap();
    assert!(messages.iter().map(version).is_sorted(), "{messages:?}");
}

fn created(object: &str) -> Happening {
    Happening::new("v1.customer.created", object)
}

async fn with_handler(rules: &str) -> (Simulator, Broker, Gateway) {
    let (stripe, broker) = (Simulator::start().await.unwrap(), Broker::http().await);
    let gateway =
        Gateway::start(&format!("{}{}{rules}", source_with_key(&stripe, ""), broker.sink())).await;
    (stripe, broker, gateway)
}

fn kept(broker: &Broker) -> Vec<Value> {
    broker.handler().state().kept.iter().map(|request| parse(&request.body)).collect()
}

/// Sends an event that its handler refuses for good, and then one that it takes. Retries the first.
async fn retry_after_a_newer_one(
    broker: &Broker,
    gateway: &Gateway,
    event: impl Fn(usize) -> String,
) -> String {
    let mut first = Some(413);
    broker.handler().answer(move |_| first.take().unwrap_or(200));
    let dead = gateway.accept(&event(0)).await;
    gateway.wait_for_state(&dead, "dead").await;
    gateway.deliver(&event(1)).await;
    gateway.cli(&["retry"]).await.text();
    gateway.settle().await;
    dead
}

#[tokio::test]
async fn two_rules_that_expand_differently_take_turns_at_reading() {
    let (stripe, gateway) = with_stripe("", TWO_WAYS).await;
    count_reads(&stripe, |_, _| false);
    let both = |_| [created("cus_1"), customer("cus_1")].map(|event| stripe.emit(event));
    let calls = hydrate_backlog(&stripe, &gateway, &Vec::from_iter((0..6).flat_map(both))).await;
    assert_never_backwards(&gateway.lines(12).await);
    assert!(calls.len() <= 14, "{} calls", calls.len());
}

#[tokio::test]
async fn a_fetch_that_fails_at_first_is_not_followed_by_an_older_one() {
    let (stripe, gateway) = with_stripe("", TWO_WAYS).await;
    count_reads(&stripe, |call, reads| reads == 0 && call.url.contains("expand"));
    gateway.accept(&stripe.emit(created("cus_1"))).await;
    gateway.accept(&stripe.emit(customer("cus_1"))).await;
    assert_never_backwards(&gateway.lines(2).await);
}

#[tokio::test]
async fn a_page_does_not_pass_over_a_fetch_that_is_backing_off() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    stripe.intercept(|call| call.url.contains("/in_1").then(|| Reply::error(500, "Broken.")));
    let change = |object: &str| stripe.emit(invoice(object, json!({})));
    gateway.accept(&change("in_1")).await;
    let put_off = "UPDATE needs SET due_at = due_at + 3600000 WHERE attempts > 3";
    wait_until("the fetch to back off", async || gateway.store().execute(put_off, []).unwrap() > 0)
        .await;
    let others = |_| change(&unique("other"));
    gateway.burst(&Vec::from_iter((0..80).map(others).chain([change("in_1")]))).await;
    gateway.lines(80).await;

    change("in_1");
    stripe.intercept(|_| None);
    gateway.reload(&(gateway.project.read("thinbridge.yaml") + "\n")).await;
    let mut messages = gateway.lines(82).await;
    messages.retain(|message| message["related_object"]["id"] == "in_1");
    assert_never_backwards(&messages);
}

#[tokio::test]
async fn a_dead_letter_that_is_retried_after_a_newer_message_is_read_again() {
    let (stripe, broker, gateway) = with_handler(HYDRATE_ALL).await;
    count_reads(&stripe, |_, _| false);
    retry_after_a_newer_one(&broker, &gateway, |_| stripe.emit(customer("cus_1"))).await;
    assert_never_backwards(&kept(&broker));
}

#[tokio::test]
async fn a_condition_is_decided_on_the_read_that_is_sent() {
    let rules = "rules:
      - {types: v1.customer.created, hydrate: related_object, if: \"object.name == 'first'\", to: out}
      - {types: v1.customer.updated, hydrate: related_object, to: out}";
    let (stripe, broker, gateway) = with_handler(rules).await;
    let event = |n: usize| {
        stripe.emit(
            [created, customer][n]("cus_1").setting(json!({"name": (["first", "second"][n])})),
        )
    };
    let retried = retry_after_a_newer_one(&broker, &gateway, event).await;
    assert_eq!(
        Vec::from_iter(kept(&broker).iter().map(|own| fetched(own)["name"].clone())),
        ["second"]
    );
    gateway.wait_for_state(&retried, "filtered").await;
}

#[tokio::test]
async fn a_version_is_also_a_header_and_rises_across_a_restart_with_the_clock_put_back() {
    let (stripe, broker, mut gateway) = with_handler(HYDRATE_ALL).await;
    let micros = || std::time::UNIX_EPOCH.elapsed().unwrap().as_micros() as u64;
    let (started, ahead) = (micros(), micros() + 3_600_000_000);
    gateway.deliver(&stripe.emit(customer("cus_1"))).await;
    gateway.kill().await;
    // As if the clock had been an hour ahead until now.
    gateway
        .store()
        .execute("UPDATE cursors SET value = ? WHERE name = 'version'", [ahead as i64])
        .unwrap();
    gateway.restart().await;
    gateway.deliver(&stripe.emit(customer("cus_1"))).await;

    let requests = broker.handler().state().kept.clone();
    let [first, last] = [0, requests.len() - 1].map(|n| {
        let version =
            parse(&requests[n].body)["hydration"]["related_object"]["version"].as_u64().unwrap();
        assert_eq!(requests[n].headers["thinbridge-object-version"], version.to_string());
        version
    });
    assert!((started - 1000..micros()).contains(&first) && last > ahead, "{first} {last}");
}

#[tokio::test]
async fn deleted_goes_by_stripes_answer_and_only_a_read_of_the_object_has_a_version() {
    let rules = "rules: [{types: '*', hydrate: related_object, if_unavailable: forward, keep: [], to: out}]";
    let (stripe, gateway) = with_stripe("", rules).await;
    stripe.intercept(|call| match call.path().rsplit('/').next()? {
        "stub" => Some(Reply::new(200, r#"{"id":"stub","deleted":true}"#)),
        "nested" => Some(Reply::new(200, r#"{"customer":{"deleted":true},"deleted":false}"#)),
        "gone" => Some(Reply::error(404, "No such object.")),
        "forbidden" => Some(Reply::error(403, "No access.")),
        _ => None,
    });
    let cases = [
        (Happening::new("v1.customer.subscription.deleted", "sub_1"), true, Value::Null),
        (customer("stub"), true, json!(true)),
        (customer("nested"), true, Value::Null),
        (customer("gone"), true, json!(true)),
        (customer("gone").with("type", "v1.account.application.deauthorized"), false, Value::Null),
        (customer("forbidden"), false, Value::Null),
    ];
    for (sent, (event, has_version, deleted)) in cases.into_iter().enumerate() {
        gateway.accept(&stripe.emit(event)).await;
        let part = gateway.lines(sent + 1).await[sent]["hydration"]["related_object"].take();
        assert_eq!((part["version"].is_u64(), &part["deleted"]), (has_version, &deleted), "{part}");
        assert!(part["fetched_at"].is_string(), "{part}");
    }
}

#[tokio::test]
async fn keep_leaves_the_id_of_an_events_snapshot_twin() {
    let (stripe, gateway) =
        with_stripe("", "rules: [{types: '*', hydrate: event, keep: [], to: out}]").await;
    gateway.accept(&stripe.emit(customer("cus_1").with("snapshot_event", "evt_twin"))).await;
    assert_eq!(gateway.lines(1).await[0]["snapshot_event"], "evt_twin");
}
