//! The HTTP sink's own bytes, and answers that no HTTP library would write.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::*;

/// Sends an event to a handler that answers with this head. Returns the request and the event's id.
async fn exchange(settings: &str, head: &str) -> (Gateway, String, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let sink = format!("type: http, url: '{url}', secret: {APP_SECRET}, {settings}");
    let gateway = gateway_to(&format!("sinks: {{out: {{{sink}}}}}\n")).await;
    let event = body(customer("cus_1"));
    let id = gateway.accept(&event).await;
    let head = head.to_owned();
    let request = answer(&listener, &event, &head).await;
    // A retry must meet the same answer, and not whichever test is given the port next.
    tokio::spawn(async move {
        loop {
            answer(&listener, &event, &head).await;
        }
    });
    (gateway, request, id)
}

/// Answers the next request for an event, and returns it.
async fn answer(listener: &TcpListener, event: &str, head: &str) -> String {
    loop {
        // The probe's connection carries nothing.
        let ((mut stream, _), mut request) = (listener.accept().await.unwrap(), Vec::new());
        while stream.read_buf(&mut request).await.is_ok_and(|length| length > 0) {
            if request.ends_with(event.as_bytes()) {
                stream.write_all(format!("{head}\r\n\r\n").as_bytes()).await.unwrap();
                return String::from_utf8(request).unwrap();
            }
        }
    }
}

#[tokio::test]
async fn headers_are_spelt_as_the_signatures_own_sender_spells_them() {
    let (_, request, _) = exchange("", "HTTP/1.1 200 OK").await;
    assert_has(&request, &["\nStripe-Signature: t=", "\nContent-Type: ", "\nUser-Agent: "]);
    let (_, request, _) = exchange("signature: standard_webhooks", "HTTP/1.1 200 OK").await;
    assert_has(&request, &["\nwebhook-id: ", "\nwebhook-timestamp: ", "\nwebhook-signature: "]);
}

#[tokio::test]
async fn a_200_is_a_200_however_untidy_its_headers() {
    for headers in [
        "Access-Control-Allow-Origin : *",
        "X-Policy: one\r\n\ttwo",
        "PHP Notice: Undefined index",
        "no colon at all",
        "X-Name: caf\u{e9}\u{1}",
        "Content-Length: 100",
        &["Set-Cookie: a=b"; 110].join("\r\n"),
    ] {
        let (gateway, _, id) = exchange("", &format!("HTTP/1.1 200 OK\r\n{headers}")).await;
        let story = gateway.wait_for_state(&id, "delivered").await;
        assert_eq!(story["deliveries"][0]["attempts"], 1, "{headers}");
    }
}

#[tokio::test]
async fn an_answer_that_is_not_http_is_called_that() {
    let (gateway, _, id) = exchange("", "-ERR unknown command").await;
    let story = async || gateway.wait_for_state(&id, "pending").await.to_string();
    wait_until("the failure", async || story().await.contains("is not HTTP")).await;
}
