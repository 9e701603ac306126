//! The stated limits, each with its refusal.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

const POST: &str = "POST /webhooks/main HTTP/1.1\r\nhost: x\r\nconnection: close\r\n";

/// Sends these bytes and no more, and reads until the gateway closes.
async fn raw(gateway: &Gateway, request: &str) -> String {
    let mut stream = TcpStream::connect(&gateway.webhooks).await.unwrap();
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut reply = String::new();
    tokio::time::timeout(PATIENCE, stream.read_to_string(&mut reply)).await.unwrap().unwrap();
    reply
}

#[tokio::test]
async fn a_large_body_is_refused_before_it_has_arrived() {
    let gateway = Gateway::start(&plain_config("server: {max_body: 1KiB, read_timeout: 1h}")).await;
    let chunk = format!("transfer-encoding: chunked\r\n\r\n800\r\n{}\r\n", "x".repeat(0x800));
    for rest in ["content-length: 1025\r\n\r\n", &chunk] {
        assert_has(&raw(&gateway, &format!("{POST}{rest}")).await, &["413", "server.max_body"]);
    }
    let event = body(customer("cus_1"));
    gateway.accept(&format!("{event:<1024}")).await;
}

#[tokio::test]
async fn deep_json_and_long_headers_are_refused() {
    let gateway = Gateway::start(&plain_config("")).await;
    let nested = |depth| {
        format!(
            r#"{{"id":"e{depth}","object":"event","type":"t","x":{}{}}}"#,
            "[".repeat(depth),
            "]".repeat(depth)
        )
    };
    gateway.accept(&nested(99)).await;
    for depth in [100, 500_000] {
        let (status, reply) = gateway.post(&nested(depth)).await;
        assert_eq!(
            (status, reply["error"].as_str()),
            (400, Some("not a Stripe event: its JSON depth is over 100"))
        );
    }
    assert_has(&raw(&gateway, &format!("{POST}x: {}\r\n\r\n", "x".repeat(17_000))).await, &["431"]);
}

#[tokio::test]
async fn slow_senders_are_cut_off() {
    let gateway = Gateway::start(&plain_config("server: {read_timeout: 1s}")).await;
    let slow_body = format!("{POST}content-length: 9\r\n\r\n{{");
    let (body, head) = tokio::join!(raw(&gateway, &slow_body), raw(&gateway, POST));
    assert_has(&body, &["408", "read_timeout"]);
    assert_eq!(head, "");
}

#[tokio::test]
async fn connections_past_the_limit_are_refused_and_the_admin_port_still_answers() {
    let gateway =
        Gateway::start(&plain_config("server: {max_connections: 2, read_timeout: 1h}")).await;
    let held = [
        TcpStream::connect(&gateway.webhooks).await.unwrap(),
        TcpStream::connect(&gateway.webhooks).await.unwrap(),
    ];
    assert_eq!(
        gateway.post(&body(customer("cus_1"))).await,
        (503, json!({"error": "too many connections"}))
    );
    assert_eq!(gateway.get("/healthz").await.0, 200);
    drop(held);
    wait_until("room", async || gateway.post(&body(customer("cus_1"))).await.0 == 200).await;
}

#[tokio::test]
async fn requests_in_flight_past_the_limit_are_refused() {
    let config = plain_config("server: {max_in_flight: 1, ack: delivered, ack_timeout: 1h}");
    let (gateway, first) =
        (Gateway::start_blocked(&config, "out.jsonl").await, body(customer("cus_1")));
    tokio::join!(gateway.accept(&first), async {
        wait_until("the first", async || gateway.api("events").await["events"] != json!([])).await;
        let (status, reply) = gateway.post(&body(customer("cus_2"))).await;
        assert!(status == 503 && reply.to_string().contains("overloaded"), "{reply}");
        gateway.unblock("out.jsonl");
    });
}

#[tokio::test]
async fn large_unsigned_bodies_share_a_memory_budget_and_shut_out_no_real_event() {
    let gateway = Gateway::start(&plain_config("server: {read_timeout: 1h}")).await;
    let almost_whole = format!("{POST}content-length: 2000000\r\n\r\n{}", "x".repeat(1_999_999));
    let mut held = Vec::new();
    for _ in 0..12 {
        held.push(TcpStream::connect(&gateway.webhooks).await.unwrap());
        let _ = held.last_mut().unwrap().write_all(almost_whole.as_bytes()).await;
    }
    let refused =
        async || gateway.metric(r#"webhooks_total{source="main",result="unavailable"}"#).await;
    wait_until("the budget to run out", async || refused().await >= 4.0).await;
    gateway.accept(&body(customer("cus_1"))).await;
}

#[tokio::test]
async fn a_flood_of_unsigned_requests_grows_neither_store_log_nor_metrics() {
    let gateway = Gateway::start(&plain_config("")).await;
    let size = gateway.metric("store_size_bytes").await;
    for n in 0..500 {
        assert_eq!(gateway.post_signed("main", "t=1,v1=00", "{}").await.0, 400);
        assert_eq!(gateway.post_signed(&format!("guess{n}"), "", "{}").await.0, 404);
    }
    assert_eq!(gateway.metric("store_size_bytes").await, size);
    assert!(gateway.log().lines().count() < 30);
    assert!(!gateway.get("/metrics").await.1.contains("guess"));
    assert_eq!(gateway.metric(r#"webhooks_total{source="",result="unknown_source"}"#).await, 500.0);
}

#[tokio::test]
async fn sinks_that_hang_on_large_messages_leave_memory_for_one_that_works() {
    let handler = Handler::start().await;
    handler.answer(|_| Answer::slow(2 * PATIENCE));
    let stuck = Vec::from_iter((0..10).map(|n| format!("stuck{n}")));
    let sink = |name| format!("{name}: {{type: http, url: '{}', timeout: 5m}}, ", handler.url);
    let (sinks, stuck) = (String::from_iter(stuck.iter().map(sink)), stuck.join(", "));
    let gateway = Gateway::start(&format!(
        "{SOURCE}sinks: {{{sinks}out: {{type: file, path: out.jsonl}}}}
rules: [{{types: '*', to: [{stuck}, out]}}]"
    ))
    .await;
    for n in 0..8 {
        let event = Happening::new("invoice.paid", &format!("in_{n}"));
        gateway.accept(&body(event.setting(json!({"memo": "x".repeat(1 << 20)})))).await;
        gateway.wait_for_delivered(n + 1).await;
    }
    // The budget of 16 MiB, and at most one message more for each sink.
    assert!(handler.state().requests.len() <= 16 + 10);
}

#[tokio::test]
async fn replies_that_are_too_large_to_be_held_together_all_arrive() {
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let event = |n| stripe.emit(invoice(&format!("in_{n}"), json!({"memo": "x".repeat(3 << 20)})));
    gateway.burst(&Vec::from_iter((0..6).map(event))).await;
    gateway.wait_for_delivered(6).await;
    assert_eq!(stripe.calls().len(), 6);
}

#[tokio::test]
async fn a_connection_that_the_admin_port_refuses_is_not_counted_as_a_webhook() {
    let gateway = Gateway::start(&plain_config("server: {read_timeout: 1h}")).await;
    let mut held = Vec::new();
    for _ in 0..70 {
        held.push(TcpStream::connect(&gateway.admin).await.unwrap());
    }
    let (mut last, mut answer) = (held.pop().unwrap(), String::new());
    last.write_all(b"GET /healthz HTTP/1.0\r\n\r\n").await.unwrap();
    last.read_to_string(&mut answer).await.unwrap();
    assert_has(&answer, &["503", "too many connections"]);
    drop((held, last));
    wait_until("room", async || gateway.get("/healthz").await.0 == 200).await;
    let (status, metrics) = gateway.get("/metrics").await;
    assert_eq!((status, metrics.contains("too_many_connections")), (200, false));
}
