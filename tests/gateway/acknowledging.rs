//! `ack: delivered`, and what SIGTERM does to requests and deliveries.

use std::time::Duration;

use crate::support::*;

#[tokio::test]
async fn ack_delivered_answers_503_until_every_sink_has_confirmed_and_sends_nothing_twice() {
    let sinks =
        "sinks: {out: {type: file, path: out.jsonl}, late: {type: file, path: late.jsonl}}\n";
    let config = format!(
        "server: {{ack: delivered, ack_timeout: 300ms}}\n{SOURCE}{sinks}rules: [{{types: v1.*, to: [out, late]}}]"
    );
    let (gateway, event) =
        (Gateway::start_blocked(&config, "late.jsonl").await, body(customer("cus_1")));
    for _ in ["first", "repeat"] {
        let (status, reply) = gateway.post(&event).await;
        assert!(status == 503 && reply.to_string().contains("ack_timeout"), "{reply}");
    }
    gateway.reload(&config.replace("300ms", "60s")).await;
    gateway.accept(&body(Happening::new("unrouted.kind", "x"))).await;

    gateway.unblock("late.jsonl");
    gateway.accept(&event).await;
    assert_eq!([gateway.written("out.jsonl").len(), gateway.written("late.jsonl").len()], [1, 1]);
}

#[tokio::test]
async fn under_ack_delivered_a_dead_letter_answers_503_and_a_repeat_retries_it() {
    let stripe = Simulator::start().await.unwrap();
    stripe.intercept(|_| Some(Reply::error(403, "No access.")));
    let server = "server: {ack: delivered, ack_timeout: 60s}\n";
    let gateway =
        Gateway::start(&format!("{server}{}{OUT}{HYDRATE_ALL}", source_with_key(&stripe, "")))
            .await;
    let event = stripe.emit(customer("cus_1"));
    let (status, reply) = gateway.post(&event).await;
    assert!(status == 503 && reply.to_string().contains("dead letter"), "{reply}");
    stripe.intercept(|_| None);
    gateway.accept(&event).await;
    assert_eq!(gateway.written("out.jsonl")[0]["hydration"]["related_object"]["status"], "fetched");
}

#[tokio::test]
async fn sigterm_goes_unready_finishes_what_it_took_and_exits_0() {
    let stripe = Simulator::start().await.unwrap();
    stripe.intercept(|_| Some(Reply::error(503, "Not yet.")));
    let server = "server: {ack: delivered, ack_timeout: 60s, drain_timeout: 60s}\n";
    let mut gateway =
        Gateway::start(&format!("{server}{}{OUT}{HYDRATE_ALL}", source_with_key(&stripe, "")))
            .await;
    let event = stripe.emit(customer("cus_1"));
    tokio::join!(gateway.accept(&event), async {
        wait_until("the fetch to start", async || !stripe.calls().is_empty()).await;
        gateway.signal("TERM").await;
        wait_until("it to go unready", async || gateway.get("/readyz").await.0 == 503).await;
        assert_eq!(
            gateway.post(&body(customer("cus_2"))).await,
            (503, json!({"error": "shutting down"}))
        );
        stripe.intercept(|_| None);
    });
    assert_eq!(gateway.exit_code().await, Some(0));
    assert_eq!(gateway.written("out.jsonl").len(), 1);
}

#[tokio::test]
async fn a_drain_that_cannot_finish_ends_at_its_deadline_and_the_work_resumes_later() {
    let stripe = Simulator::start().await.unwrap();
    stripe.set_latency(Duration::from_secs(3600));
    let config = format!(
        "server: {{drain_timeout: 200ms}}\n{}{OUT}{HYDRATE_ALL}",
        source_with_key(&stripe, "")
    );
    let mut gateway = Gateway::start(&config).await;
    let id = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    gateway.signal("TERM").await;
    assert_eq!(gateway.exit_code().await, Some(0));
    assert_has(&gateway.log(), &["the drain ran out of time"]);
    stripe.set_latency(Duration::ZERO);
    gateway.restart().await;
    assert_eq!(ids(&gateway.lines(1).await), [&id]);
}
