//! The Redis sink.

use super::*;
use crate::support::broker::streams::redis;

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn an_entry_has_the_body_and_the_headers_as_its_fields() {
    assert!(identity_at(Broker::redis(&service("TEST_REDIS_URL"))).await["id"].is_string());
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn a_key_of_another_type_blocks_its_own_stream_and_no_other() {
    let (url, name) = (service("TEST_REDIS_URL"), unique("stream"));
    let key = format!("{name}:v1.customer.updated");
    let gateway = gateway_to(&format!(
        "sinks: {{out: {{type: redis, url: '{url}', stream: '{name}:{{type}}'}}}}\n"
    ))
    .await;
    resumes(&gateway, &gateway.accept(&body(customer("cus_1"))).await).await;
    let () = redis(&url, &["SET", &key, "text"]).await;
    let id = blocked_by(&gateway, "Delete that key").await;
    gateway.deliver(&body(invoice("in_1", json!({})))).await;
    let () = redis(&url, &["DEL", &key]).await;
    resumes(&gateway, &id).await;
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn a_full_server_is_waited_for_and_an_oversized_message_is_a_dead_letter() {
    let server = OwnServer::start_with("redis", &["maxmemory 1", "proto-max-bulk-len 1mb"]).await;
    let gateway = gateway_to(&Broker::redis(&server.url).sink()).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(gateway.wait_for_trouble("OOM").await["blocked"], false);
    let () = redis(&server.url, &["CONFIG", "SET", "maxmemory", "0"]).await;
    resumes(&gateway, &id).await;
    assert_has(&reason_for_oversized(&gateway, (1 << 20) + 1).await, &["proto-max-bulk-len"]);
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn a_server_that_confirms_what_it_may_not_keep_gets_a_warning() {
    let server = OwnServer::start("redis").await;
    let sink = Broker::redis(&server.url).sink();
    connect(&sink).await.text();
    for (setting, value, warning) in [
        ("appendfsync", "everysec", "a power loss loses"),
        ("appendonly", "no", "a crash loses"),
        ("maxmemory-policy", "allkeys-lru", "evicts any key"),
    ] {
        let () = redis(&server.url, &["CONFIG", "SET", setting, value]).await;
        assert_has(&connect(&sink).await.failure(1), &[warning]);
    }
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn a_cluster_of_one_shard_passes_the_check_and_works() {
    // The cluster's own port would otherwise be 10,000 higher, where it may be taken.
    let settings = ["cluster-enabled yes", "cluster-port @spare@"];
    let server = OwnServer::start_with("redis", &settings).await;
    let () = redis(&server.url, &["CLUSTER", "ADDSLOTSRANGE", "0", "16383"]).await;
    let is_up = async || redis::<String>(&server.url, &["CLUSTER", "INFO"]).await.contains(":ok");
    wait_until("the cluster", is_up).await;
    let mut broker = Broker::redis(&server.url);
    connect(&broker.sink()).await.text();
    let gateway = gateway_to(&broker.sink()).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(received_ids(&broker.settled(&gateway).await), [id]);
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn a_stream_with_a_limit_keeps_at_least_its_newest_entries() {
    let mut broker = Broker::redis(&service("TEST_REDIS_URL"));
    let (gateway, mut sent) = (gateway_to(&broker.sink_with("max_length: 50")).await, Vec::new());
    for _ in 0..300 {
        sent.push(gateway.accept(&body(customer("cus_1"))).await);
    }
    let held = received_ids(&broker.settled(&gateway).await);
    assert!((50..150).contains(&held.len()) && sent.ends_with(&held), "{}", held.len());
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn a_wrong_password_or_a_missing_permission_blocks_until_the_server_has_it_right() {
    let server = OwnServer::start("redis").await;
    let mut broker = Broker::redis(&format!("{}/2", server.url));
    let gateway = gateway_to(&broker.sink().replace("://", "://bridge:hunter2%2F@")).await;
    blocked_by(&gateway, "cannot authenticate to Redis").await;
    let () = redis(&server.url, &["ACL", "SETUSER", "bridge", "on", ">hunter2/"]).await;
    gateway.wait_for_trouble("+select").await;
    let () = redis(&server.url, &["ACL", "SETUSER", "bridge", "+select"]).await;
    let id = blocked_by(&gateway, "+xadd").await;
    let () =
        redis(&server.url, &["ACL", "SETUSER", "bridge", "+xadd", &format!("~{}", broker.name)])
            .await;
    resumes(&gateway, &id).await;
    assert_eq!(broker.read_back().await.len(), 2);
    assert_has(&gateway.cli(&["check", "--connect"]).await.text(), &["not allowed INFO"]);
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn a_server_without_streams_blocks_and_its_error_shows_no_body() {
    let server = OwnServer::start_with("redis", &["rename-command XADD ''"]).await;
    let gateway = gateway_to(&Broker::redis(&server.url).sink()).await;
    let id = blocked_by(&gateway, "unknown command").await;
    assert!(!gateway.log().contains(&id));
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn it_is_reached_over_mutual_tls_with_a_password() {
    let server = OwnServer::start_with("redis", &["requirepass hunter2"]).await;
    assert_has(&connect(&Broker::redis(&server.url).sink()).await.failure(1), &["NOAUTH"]);
    let broker = Broker::redis(&server.order("ctl", &[]).await.replace("://", "://:hunter2@"));
    blocked_by(&gateway_to(&broker.sink()).await, "tls.ca_file").await;
    let gateway = gateway_to(&broker.sink_with(&mutual_tls())).await;
    resumes(&gateway, &gateway.accept(&body(customer("cus_1"))).await).await;
}
