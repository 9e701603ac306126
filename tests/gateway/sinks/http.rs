//! The HTTP sink.

use std::collections::BTreeSet;
use std::time::{Duration, Instant, SystemTime};

use super::*;

fn tries_of(handler: &Handler, id: &str) -> Vec<(Instant, Received)> {
    let all = handler.state().requests.clone().into_iter();
    all.filter(|(_, request)| request.headers["stripe-event-id"] == id).collect()
}

#[tokio::test]
async fn a_request_is_a_post_with_the_usual_headers() {
    let meta = identity_at(Broker::http().await).await;
    assert_eq!([&meta["method"], &meta["uri"]], ["POST", "/stripe"]);
}

#[tokio::test]
async fn the_story_has_the_status_of_the_last_failure_and_of_the_success() {
    let (broker, mut statuses) = (Broker::http().await, [500, 502].into_iter());
    broker.handler().answer(move |_| statuses.next().unwrap_or(202));
    let gateway = gateway_to(&broker.sink()).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(gateway.wait_for_state(&id, "delivered").await["deliveries"][0]["http_status"], 202);
    let story = gateway.cli(&["events", "show", &id]).await.text();
    let words = Vec::from_iter(story.split_whitespace()).join(" ");
    assert_has(&words, &["answered 502 Bad Gateway", "answered 202"]);
}

#[tokio::test]
#[ignore = "needs Python: use tests/run"]
async fn stripes_sdk_and_the_standard_webhooks_library_verify_it_with_either_secret() {
    let secrets = [APP_SECRET, "whsec_YW5vdGhlciBkdW1teSBrZXkgdG8gcm9sbA"];
    for scheme in ["stripe", "standard_webhooks"] {
        let (stripe, broker) = (Simulator::start().await.unwrap(), Broker::http().await);
        let sink = broker.sink_with(&format!("signature: {scheme}"));
        let sink = sink.replace(APP_SECRET, &json!(secrets).to_string());
        let gateway =
            Gateway::start(&format!("{}{sink}{HYDRATE_ALL}", source_with_key(&stripe, ""))).await;
        let mut sent = Vec::new();
        for event in [customer("cus_1"), Happening::new("invoice.paid", "in_1").with("note", "é")]
        {
            sent.push(gateway.accept(&stripe.emit(event)).await);
            gateway.settle().await;
        }
        let kept = broker.handler().state().kept.clone();
        let requests = kept.iter().map(|request| json!([request.body, request.meta])).collect();
        for secret in secrets {
            assert_eq!(python("verify.py", &[scheme, secret], &requests).await, json!(sent));
        }
        let refused = python("verify.py", &[scheme, "whsec_d3Jvbmc="], &requests).await;
        assert_eq!(refused, json!([null, null]));
    }
}

#[tokio::test]
async fn retry_after_is_waited_out_and_the_next_try_is_signed_afresh_with_the_same_id() {
    let broker = Broker::http().await;
    let mut seen = std::collections::HashSet::new();
    broker.handler().answer(move |request| {
        let date = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(4));
        let (status, wait) =
            if request.body.contains("cus_date") { (503, date) } else { (429, "3".into()) };
        let is_first = seen.insert(id_of(&request.body));
        Answer { header: Some(("retry-after", wait)), ..if is_first { status } else { 200 }.into() }
    });
    let gateway = gateway_to(&broker.sink_with("signature: standard_webhooks")).await;
    let events = [body(customer("cus_date")), body(invoice("in_1", json!({})))];
    gateway.burst(&events).await;
    gateway.settle().await;
    for event in events {
        let [(first_at, first), (second_at, second)] =
            &tries_of(broker.handler(), &id_of(&event))[..]
        else {
            panic!("not two tries")
        };
        assert!(*second_at - *first_at > Duration::from_millis(2900));
        assert_eq!(first.meta["webhook-id"], second.meta["webhook-id"]);
        assert_ne!(first.meta["webhook-timestamp"], second.meta["webhook-timestamp"]);
    }
}

#[tokio::test]
async fn a_long_retry_after_outlasts_a_restart_and_still_shows() {
    let broker = Broker::http().await;
    broker
        .handler()
        .answer(|_| Answer { header: Some(("retry-after", "99999".into())), ..429.into() });
    let mut gateway = gateway_to(&broker.sink()).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    // `held_by` has the cause too, but from memory, before the store has it.
    let is_stored = async || gateway.delivery(&id).await["waiting_for"] == "retry";
    wait_until("the failure to be stored", is_stored).await;
    gateway.restart().await;
    gateway.wait_for_trouble("as long as its receiver has asked").await;
    assert_eq!(broker.handler().state().requests.len(), 1);
}

#[tokio::test]
async fn a_slow_handler_gets_as_many_requests_at_once_as_allowed_and_no_more() {
    let broker = Broker::http().await;
    broker.handler().answer(|_| Answer::slow(Duration::from_millis(1200)));
    let gateway = gateway_to(&broker.sink_with("concurrency: 10")).await;
    gateway.burst(&bodies("v1.customer.updated", 40)).await;
    gateway.settle().await;
    let state = broker.handler().state();
    assert_eq!((state.most_at_once, state.requests.len()), (10, 40));
}

#[tokio::test]
async fn an_event_that_hangs_or_fails_holds_up_only_its_key() {
    let mut broker = Broker::http().await;
    broker.handler().answer(|request| match parse(&request.body)["fate"].as_str() {
        Some("hangs") => Answer::slow(10 * PATIENCE),
        Some(_) => Answer { body: "hunter2 ".repeat(1 << 20), ..500.into() },
        None => 200.into(),
    });
    let gateway = gateway_to(&broker.sink_with("concurrency: 4, timeout: 3s")).await;
    let (mut bad, mut behind) = (Vec::new(), Vec::new());
    for fate in ["hangs", "fails"] {
        bad.push(gateway.accept(&body(customer(fate).with("fate", fate))).await);
        behind.push(gateway.accept(&body(customer(fate))).await);
    }
    for (id, cause) in
        bad.iter().zip(["did not answer `v1.customer.updated` within 3s", "answered 500"])
    {
        let story = async || gateway.cli(&["events", "show", id]).await.text();
        wait_until(cause, async || story().await.contains(cause)).await;
    }
    gateway.burst(&bodies("v1.customer.updated", 100)).await;
    gateway.wait_for_delivered(100).await;
    assert!(behind.iter().all(|id| tries_of(broker.handler(), id).is_empty()));
    assert!(!gateway.log().contains("hunter2"));

    broker.handler().answer(|_| 200);
    // With so short a timeout, a request can be handled and still be sent again.
    let kept = received_ids(&broker.settled(&gateway).await);
    assert_eq!(BTreeSet::from_iter(kept).len(), 104);
}

#[tokio::test]
async fn a_wrong_address_or_secret_blocks_and_no_redirect_is_followed() {
    for status in [302, 401, 403, 404, 410] {
        let (broker, elsewhere) = (Broker::http().await, Handler::start().await);
        let location = Some(("location", elsewhere.url.clone()));
        broker.handler().answer(move |_| Answer { header: location.clone(), ..status.into() });
        let sink = broker.sink_with("headers: {Authorization: Bearer hunter2}");
        let gateway = gateway_to(&sink.replace("/stripe", "/stripe?token=hunter2")).await;
        let id = blocked_by(&gateway, &format!("answered {status}")).await;
        broker.handler().answer(|_| 200);
        resumes(&gateway, &id).await;
        assert_eq!(broker.handler().state().kept[0].meta["authorization"], "Bearer hunter2");
        assert!(elsewhere.state().requests.is_empty());
    }
}

#[tokio::test]
async fn a_404_among_successes_is_only_failing_and_a_413_is_a_dead_letter() {
    let broker = Broker::http().await;
    broker.handler().answer(|request| match &request.body {
        body if body.len() > 100_000 => 413,
        body if body.contains("cus_unknown") => 404,
        _ => 200,
    });
    let gateway = gateway_to(&broker.sink()).await;
    assert_has(&reason_for_oversized(&gateway, 100_001).await, &["answered 413"]);
    gateway.accept(&body(customer("cus_unknown"))).await;
    wait_until("a trouble that is not blocked", async || {
        gateway.accept(&body(customer("cus_1"))).await;
        gateway.wait_for_trouble("answered 404").await["blocked"] == false
    })
    .await;
}

#[tokio::test]
#[ignore = "needs certificates: use tests/run"]
async fn tls_blocks_until_both_sides_trust_each_other() {
    let broker = Broker::http().await;
    let proxy = TlsProxy::before(&broker.handler().url, true).await;
    let sink = |tls: &str| broker.sink_with(tls).replace(&broker.handler().url, &proxy.url);
    assert_has(&connect(&sink("")).await.failure(1), &["TLS with the handler", "tls.ca_file"]);
    let anonymous = gateway_to(&sink(&format!("tls: {{ca_file: {}}}", tls_file("ca.pem")))).await;
    blocked_by(&anonymous, "tls.cert_file").await;

    let gateway = gateway_to(&sink(&mutual_tls().replace(&tls_file("ca.pem"), "late.pem"))).await;
    let id = blocked_by(&gateway, "cannot read late.pem").await;
    gateway.project.write("late.pem", std::fs::read(tls_file("ca.pem")).unwrap());
    resumes(&gateway, &id).await;
}
