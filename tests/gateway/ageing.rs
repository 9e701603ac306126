//! A backlog that keeps getting older while nothing fails.

use std::time::Duration;

use crate::support::*;

/// Makes what is pending a minute older.
fn age(gateway: &Gateway) {
    gateway.store().execute("UPDATE queue SET queued_at = queued_at - 60000", []).unwrap();
}

#[tokio::test]
async fn a_sink_that_confirms_too_slowly_is_a_trouble_until_it_has_caught_up() {
    let broker = Broker::http().await;
    broker.handler().answer(|_| Answer::slow(Duration::from_secs(1)));
    let gateway = gateway_to(&broker.sink()).await;
    gateway.burst(&Vec::from_iter((0..200).map(|_| body(customer("cus_1"))))).await;
    age(&gateway);
    let trouble = gateway.wait_for_trouble("keeps getting older").await;
    assert_has(&trouble.to_string(), &["sink out (backlog)", "ordering key"]);
    assert_eq!(gateway.metric(r#"sink_falling_behind{sink="out"}"#).await, 1.0);
    let status = gateway.api("status").await;
    assert_eq!(
        [&status["healthy"], &status["sinks"][0]["state"]],
        [&json!(false), &json!("failing")]
    );

    broker.handler().answer(|_| 200);
    gateway.wait_until_untroubled().await;
}

#[tokio::test]
async fn a_backlog_that_waits_for_the_rate_limit_says_so() {
    let (stripe, gateway) = with_stripe("rate_limit: 1, list_objects: false", HYDRATE_ALL).await;
    let events = (0..200).map(|n| stripe.emit(customer(&format!("cus_{n}"))));
    gateway.burst(&Vec::from_iter(events)).await;
    age(&gateway);
    assert_has(&gateway.wait_for_trouble("fetch from Stripe").await.to_string(), &["`rate_limit`"]);
}
