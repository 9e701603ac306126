//! Stripe's API failing in each way that passes.

use std::time::Duration;

use super::*;

#[tokio::test]
async fn every_passing_failure_is_waited_out() {
    let (gateway, traffic) = under_traffic(OUT).await;
    let failures = [
        (Reply::error(401, "Invalid API Key provided: rk_test_dummy"), true),
        (Reply::error(500, "Something went wrong."), false),
        (Reply::new(502, "<html>garbage</html>"), false),
        (Reply::error(429, "Too many requests."), false),
    ];
    for (reply, blocked) in failures.iter().cycle().take(failures.len() * rounds()).cloned() {
        let said = format!("answered {}", reply.status);
        traffic.stripe.intercept(move |_| Some(reply.clone()));
        assert_eq!(gateway.wait_for_trouble(&said).await["blocked"], blocked);
        assert!(
            !(gateway.log() + &gateway.get("/api/v1/events").await.1).contains("rk_test_dummy")
        );
    }
    traffic.stripe.intercept(|_| None);
    assert_eq!(audit(&gateway, traffic, &mut Broker::file()).await, 0);
}

#[tokio::test]
async fn silence_is_timed_out_and_tried_again() {
    let (gateway, traffic) = under_traffic(OUT).await;
    let mut silent = 3 * rounds();
    traffic.stripe.intercept(move |_| {
        silent = silent.checked_sub(1)?;
        Some(Reply { delay: Duration::from_secs(3600), ..Reply::new(200, "{}") })
    });
    let unanswered =
        async || gateway.metric(r#"stripe_requests_total{source="main",status="none"}"#).await;
    wait_until("a call to time out", async || unanswered().await > 0.0).await;
    assert_eq!(audit(&gateway, traffic, &mut Broker::file()).await, 0);
}

#[tokio::test]
async fn an_outage_holds_up_only_what_needs_hydration_and_what_is_behind_it() {
    let stripe = Simulator::start().await.unwrap();
    stripe.intercept(|_| Some(Reply::error(503, "Down.")));
    let gateway =
        Gateway::start(&format!("{}{OUT}{MIXED_RULES}", source_with_key(&stripe, ""))).await;
    let head = gateway.accept(&stripe.emit(Happening::new("v1.invoice.paid", "obj_held"))).await;
    // More than any window holds.
    let behind: Vec<_> = (0..1100).map(|_| body(customer("obj_held"))).collect();
    gateway.burst(&behind).await;
    let free = gateway.accept(&body(customer("obj_free"))).await;
    assert_eq!(ids(&gateway.lines(1).await), [&free]);

    stripe.intercept(|_| None);
    let lines = gateway.lines(behind.len() + 2).await;
    assert_eq!(ids(&lines[..2]), [&free, &head]);
}

#[tokio::test]
async fn objects_that_keep_failing_hold_up_no_other() {
    let (stripe, gateway) =
        with_stripe("list_objects: false", &MIXED_RULES.replace("event, ", "")).await;
    stripe.intercept(|call| call.url.contains("bad").then(|| Reply::error(500, "Broken.")));
    let invoice = |id: &str| stripe.emit(Happening::new("v1.invoice.paid", id));
    gateway.burst(&Vec::from_iter((0..30).map(|n| invoice(&format!("in_bad{n}"))))).await;
    let tried = || {
        stripe.calls().into_iter().map(|call| call.url).collect::<std::collections::HashSet<_>>()
    };
    wait_until("each to have failed", async || tried().len() == 30).await;

    let good = gateway.accept(&invoice("in_good")).await;
    let ahead = stripe.calls().len();
    gateway.wait_for_state(&good, "delivered").await;
    assert!(stripe.calls().iter().position(|call| call.url.contains("good")).unwrap() < ahead + 8);
}

#[tokio::test]
async fn a_fetch_that_has_failed_for_a_day_is_given_up_only_once_others_work() {
    let (stripe, gateway) = with_stripe("", &MIXED_RULES.replace("event, ", "")).await;
    stripe.intercept(|call| call.url.contains("bad").then(|| Reply::error(500, "Broken.")));
    let invoice = |id: &str| stripe.emit(Happening::new("v1.invoice.paid", id));
    let bad = gateway.accept(&invoice("in_bad")).await;
    gateway.store().execute("UPDATE needs SET failing_ms = 86400000", []).unwrap();
    let tries = stripe.calls().len();
    wait_until("two more tries", async || stripe.calls().len() > tries + 1).await;
    gateway.wait_for_state(&bad, "pending").await;

    gateway.accept(&invoice("in_good")).await;
    assert_has(&gateway.wait_for_state(&bad, "dead").await.to_string(), &["24 hours", "Broken"]);
}

#[tokio::test]
async fn when_the_key_works_again_what_waited_for_it_goes_at_once() {
    let (stripe, gateway) = with_stripe("", &MIXED_RULES.replace("event, ", "")).await;
    let invoice = || stripe.emit(Happening::new("v1.invoice.paid", &unique("in")));
    for sign_of_recovery in ["another fetch", "a reload"] {
        stripe.intercept(|_| Some(Reply::error(401, "Invalid API Key provided.")));
        let waiting = gateway.accept(&invoice()).await;
        // An hour away, so that only the recovery can bring it forward.
        let put_off =
            "UPDATE needs SET due_at = due_at + 3600000 WHERE attempts > 0 AND due_at > ?";
        wait_until("the fetch to be waiting for its next try", async || {
            let soon = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64 + 500;
            gateway.store().execute(put_off, [soon]).unwrap() > 0
        })
        .await;
        stripe.intercept(|_| None);
        if sign_of_recovery == "a reload" {
            gateway.reload(&(gateway.project.read("thinbridge.yaml") + "\n")).await;
        } else {
            gateway.accept(&invoice()).await;
        }
        gateway.wait_for_state(&waiting, "delivered").await;
    }
}
