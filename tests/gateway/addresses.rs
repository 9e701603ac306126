//! `server.allow_from` and `server.trusted_proxies`.

use std::net::IpAddr;

use crate::support::*;

/// Posts a signed event from a loopback address, with these lines of `X-Forwarded-For`.
async fn status_from(gateway: &Gateway, from: &str, forwarded: &[&str]) -> u16 {
    let (from, event): (IpAddr, _) = (from.parse().unwrap(), body(customer("cus_1")));
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).local_address(from);
    let mut request = client.build().unwrap().post(gateway.url("main"));
    for line in forwarded {
        request = request.header("x-forwarded-for", *line);
    }
    let request = request.header("stripe-signature", sign(SECRET, event.as_bytes())).body(event);
    request.send().await.unwrap().status().as_u16()
}

#[tokio::test]
async fn only_listed_senders_get_in_and_a_forged_header_gains_nothing() {
    let server = "server: {allow_from: [127.0.0.2, 192.0.2.0/24, '2001:db8::/32'], \
                  trusted_proxies: [127.0.0.3, 'fd00::/8']}";
    let (gateway, mut stored) = (Gateway::start(&plain_config(server)).await, 0);
    for (from, forwarded, status) in [
        ("127.0.0.2", &[][..], 200),
        ("127.0.0.2", &["203.0.113.9"], 200),
        ("127.0.0.1", &[], 403),
        ("127.0.0.1", &["192.0.2.1"], 403),
        ("127.0.0.1", &["192.0.2.1, 127.0.0.3"], 403),
        ("127.0.0.3", &[], 403),
        ("127.0.0.3", &["203.0.113.9, 192.0.2.1"], 200),
        ("127.0.0.3", &["192.0.2.1, 203.0.113.9"], 403),
        ("127.0.0.3", &["192.0.2.1", "203.0.113.9"], 403),
        ("127.0.0.3", &["192.0.2.1, unknown"], 403),
        ("127.0.0.3", &["2001:db8::1, fd00::7"], 200),
        ("127.0.0.3", &["2001:db8::1, 2001:db9::1"], 403),
    ] {
        assert_eq!(status_from(&gateway, from, forwarded).await, status, "{from} {forwarded:?}");
        stored += usize::from(status == 200);
    }
    assert_eq!(gateway.api("events").await["events"].as_array().unwrap().len(), stored);
    assert_eq!(gateway.metric(r#"webhooks_total{source="main",result="forbidden"}"#).await, 8.0);
    let url = format!("http://{}/readyz", gateway.webhooks);
    let is_ready = async || http().get(&url).send().await.unwrap().status() == 200;
    wait_until("a 200 for a load balancer, which is not on the list", is_ready).await;
}

#[tokio::test]
async fn a_list_that_shuts_stripe_out_is_a_trouble_that_a_reload_fixes() {
    let gateway = Gateway::start(&plain_config("server: {allow_from: 192.0.2.0/24}")).await;
    for _ in 0..3 {
        let (status, reply) = gateway.post(&body(customer("cus_1"))).await;
        assert_eq!(status, 403);
        assert_has(&reply.to_string(), &["server.allow_from", "server.trusted_proxies"]);
    }
    gateway.wait_for_trouble("allow_from").await;
    assert_has(&gateway.log(), &[r#""client":"127.0.0.1""#]);
    gateway.reload(&plain_config("server: {allow_from: 127.0.0.0/8}")).await;
    gateway.accept(&body(customer("cus_1"))).await;
    gateway.wait_until_untroubled().await;
}
