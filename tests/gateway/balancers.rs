//! What a load balancer or a proxy needs of the webhook port.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::support::*;

/// Asks for `/healthz` on an open connection, and says whether the answer came.
async fn is_answered(stream: &mut TcpStream) -> bool {
    let mut reply = [0; 1000];
    stream.write_all(b"GET /healthz HTTP/1.1\r\nhost: x\r\n\r\n").await.is_ok()
        && stream.read(&mut reply).await.is_ok()
        && reply.starts_with(b"HTTP/1.1 200")
}

async fn used_connection(gateway: &Gateway) -> TcpStream {
    // A short `read_timeout` can end a connection before its first request.
    wait_for("an answer", async || {
        let mut stream = TcpStream::connect(&gateway.webhooks).await.unwrap();
        is_answered(&mut stream).await.then_some(stream)
    })
    .await
}

async fn wait_until_closed(stream: &mut TcpStream) {
    assert_eq!(timeout(PATIENCE, stream.read(&mut [0])).await.unwrap().unwrap(), 0);
}

#[tokio::test]
async fn health_checks_get_a_status_and_nothing_else() {
    let config = plain_config("server: {ack: delivered, ack_timeout: 1h, drain_timeout: 1h}");
    let gateway = Gateway::start_blocked(&config, "out.jsonl").await;
    let get = async |path| {
        let reply = http().get(format!("http://{}{path}", gateway.webhooks)).send().await.unwrap();
        (reply.status().as_u16(), reply.text().await.unwrap())
    };
    for path in ["/", "/healthz", "/readyz"] {
        wait_until(path, async || get(path).await == (200, String::new())).await;
    }
    assert!(!gateway.log().contains("refused a request"));
    assert_eq!(get("/metrics").await.0, 404);

    // A request that is never answered keeps the drain going.
    let event = body(customer("cus_1"));
    let drain = async {
        wait_until("the event", async || gateway.api("events").await["events"] != json!([])).await;
        gateway.signal("TERM").await;
        wait_until("the drain", async || get("/readyz").await == (503, String::new())).await;
        assert_eq!([get("/").await.0, get("/healthz").await.0], [503, 200]);
    };
    tokio::select! {
        reply = gateway.post(&event) => panic!("{reply:?}"),
        () = drain => {}
    }
}

#[tokio::test]
async fn an_idle_connection_outlasts_the_read_timeout_and_a_slow_second_request_does_not() {
    let gateway = Gateway::start(&plain_config("server: {read_timeout: 1s}")).await;
    let mut idle = used_connection(&gateway).await;
    // Each of these takes the read timeout.
    for _ in 0..2 {
        let mut slow = used_connection(&gateway).await;
        slow.write_all(b"POST /webhooks/main HTTP/1.1\r\n").await.unwrap();
        wait_until_closed(&mut slow).await;
    }
    assert!(is_answered(&mut idle).await);

    gateway.reload(&plain_config("server: {read_timeout: 1h, idle_timeout: 1s}")).await;
    wait_until_closed(&mut used_connection(&gateway).await).await;
}

#[tokio::test]
async fn at_the_limit_the_connection_that_has_been_idle_longest_gives_way() {
    let gateway = Gateway::start(&plain_config("server: {max_connections: 2}")).await;
    let (mut older, mut newer) = (used_connection(&gateway).await, used_connection(&gateway).await);
    gateway.accept(&body(customer("cus_1"))).await;
    wait_until_closed(&mut older).await;
    assert!(is_answered(&mut newer).await);
}

#[tokio::test]
async fn a_signature_may_be_split_over_several_lines() {
    let (gateway, event) = (Gateway::start(&plain_config("")).await, body(customer("cus_1")));
    let mut request = http().post(gateway.url("main"));
    for part in sign(SECRET, event.as_bytes()).split(',') {
        request = request.header("stripe-signature", part);
    }
    assert_eq!(request.body(event).send().await.unwrap().status(), 200);
}

#[tokio::test]
async fn a_refusal_is_logged_with_its_client_and_its_path_escaped() {
    let gateway = Gateway::start(&plain_config("")).await;
    let mut stream = TcpStream::connect(&gateway.webhooks).await.unwrap();
    let request = "POST /a\u{202e}b/whsec_hunter2?token=hunter2 HTTP/1.1\r\nhost: x\r\nconnection: close\r\n\r\n";
    stream.write_all(request.as_bytes()).await.unwrap();
    stream.read_to_end(&mut Vec::new()).await.unwrap();
    let line = parse(gateway.log().lines().find(|line| line.contains("refused")).unwrap());
    assert_eq!([&line["client"], &line["path"]], ["127.0.0.1", "/a\\u{202e}b/whsec_…"]);
}
