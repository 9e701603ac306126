//! The NATS sink.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures_util::StreamExt;
use nkeys::KeyPair;
use tokio_util::task::AbortOnDropHandle;

use super::*;
use crate::support::broker::streams::{create_stream, jetstream};

async fn stream_with(settings: Value) -> Broker {
    let (url, broker) = (service("TEST_NATS_URL"), Broker::nats(&service("TEST_NATS_URL")));
    create_stream(&jetstream(&url).await, &broker.name, settings).await;
    broker
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_message_has_its_subject_and_headers() {
    let broker = stream_with(json!({})).await;
    let subject = format!("{}.v2.core.account.identity.updated", broker.name);
    assert_eq!(identity_at(broker).await["subject"], subject);
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn the_stream_drops_another_pods_copy_but_no_other_delivery_of_the_event() {
    let mut broker = stream_with(json!({})).await;
    let (sink, name) = (broker.settings(), &broker.name);
    let config = format!(
        "{SOURCE}sinks: {{out: {{{sink}}}, twin: {{{sink}}}}}
rules: [{{types: '*', to: [out, twin, {{sink: out, subject: {name}.other}}]}}]"
    );
    let event = body(customer("cus_1"));
    for earlier_events in [0, 1] {
        let pod = Gateway::start(&config).await;
        pod.burst(&bodies("v1.invoice.paid", earlier_events)).await;
        pod.accept(&event).await;
        let received = received_ids(&broker.settled(&pod).await);
        assert_eq!(received.iter().filter(|id| **id == id_of(&event)).count(), 3);
    }
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn what_the_server_or_the_stream_cannot_take_is_a_dead_letter() {
    let gateway = gateway_to(&stream_with(json!({"max_msg_size": 10_000})).await.sink()).await;
    assert_has(&reason_for_oversized(&gateway, 10_000).await, &["max_msg_size"]);
    // Its body alone would fit.
    assert_has(&reason_for_oversized(&gateway, (1 << 20) - 50).await, &["max_payload"]);
    for event_type in ["v1..x".into(), "x".repeat(600)] {
        let id = gateway.accept(&body(customer("cus_1").with("type", event_type))).await;
        assert_has(
            &last_error(&gateway.wait_for_state(&id, "dead").await),
            &["not a valid subject"],
        );
    }
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_missing_stream_blocks_and_a_full_one_is_waited_for() {
    let (url, broker) = (service("TEST_NATS_URL"), Broker::nats(&service("TEST_NATS_URL")));
    assert_has(&connect(&broker.sink()).await.failure(1), &["FAIL", "no stream takes the subject"]);
    let gateway = gateway_to(&broker.sink()).await;
    let id = blocked_by(&gateway, "no stream takes the subject").await;
    let server = jetstream(&url).await;
    create_stream(&server, &broker.name, json!({"max_msgs": 1, "discard": "new"})).await;
    resumes(&gateway, &id).await;

    let id = gateway.accept(&body(customer("cus_2"))).await;
    assert_eq!(gateway.wait_for_trouble("maximum messages exceeded").await["blocked"], false);
    server.get_stream(&broker.name).await.unwrap().purge().await.unwrap();
    resumes(&gateway, &id).await;
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_stream_that_confirms_what_it_does_not_keep_gets_a_warning() {
    connect(&stream_with(json!({})).await.sink()).await.text();
    for (settings, warning) in [
        (json!({"retention": "interest"}), "confirms messages and drops them"),
        (json!({"storage": "memory"}), "is kept in memory"),
        (json!({"max_msgs_per_subject": 1}), "only the last messages"),
        (json!({"max_msgs_per_subject": 1, "discard": "new"}), "only the last messages"),
        (json!({"max_msgs": 100}), "drops its oldest messages"),
        (json!({"max_bytes": 1 << 20}), "drops its oldest messages"),
        (json!({"no_ack": true}), "never confirms"),
    ] {
        assert_has(&connect(&stream_with(settings).await.sink()).await.failure(1), &[warning]);
    }
    connect(&stream_with(json!({"max_msgs": 100, "discard": "new"})).await.sink()).await.text();

    let server = OwnServer::start("nats-2.12").await;
    let (broker, settings) = (Broker::nats(&server.url), json!({"persist_mode": "async"}));
    create_stream(&jetstream(&server.url).await, &broker.name, settings).await;
    assert_has(&connect(&broker.sink()).await.failure(1), &["confirms before it writes"]);
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_plain_subscriber_does_not_hide_that_there_is_no_stream_even_if_it_replies() {
    for replies in [false, true] {
        let broker = Broker::nats(&service("TEST_NATS_URL"));
        let client = async_nats::connect(service("TEST_NATS_URL")).await.unwrap();
        let mut subscriber = client.subscribe(format!("{}.>", broker.name)).await.unwrap();
        client.flush().await.unwrap();
        let _listening = AbortOnDropHandle::new(tokio::spawn(async move {
            while let Some(message) = subscriber.next().await {
                if let Some(inbox) = message.reply.filter(|_| replies) {
                    client.publish(inbox, "{}".into()).await.unwrap();
                }
            }
        }));
        blocked_by(&gateway_to(&broker.sink()).await, "no stream takes the subject").await;
    }
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_server_that_wants_the_tls_handshake_first_is_reached() {
    let server = OwnServer::start("nats-2.12").await;
    let broker = Broker::nats(&server.url).created().await;
    let serve = async |first: bool| {
        server.order("stop", &[]).await;
        let files = "cert_file: tls/server.pem, key_file: tls/server.key";
        server.order("start", &[&format!("tls {{{files}, handshake_first: {first}}}")]).await;
    };
    serve(true).await;
    assert_has(&connect(&broker.sink()).await.failure(1), &["`handshake_first` needs `tls://`"]);
    let gateway = gateway_to(&broker.sink_with(&mutual_tls()).replace("nats://", "tls://")).await;
    for first in [true, false] {
        resumes(&gateway, &gateway.accept(&body(customer("cus_1"))).await).await;
        serve(first).await;
    }
    resumes(&gateway, &gateway.accept(&body(customer("cus_1"))).await).await;
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_stream_that_keeps_what_is_wanted_needs_a_consumer_for_the_subject_itself() {
    let (broker, server) = (
        stream_with(json!({"retention": "interest"})).await,
        jetstream(&service("TEST_NATS_URL")).await,
    );
    let name = &broker.name;
    let sink = broker.sink().replace("{type}", "a.b");
    for (filter, is_wanted) in [("a", false), ("a.b.>", false), ("*.c", false), ("*.>", true)] {
        let consumer = json!({"stream_name": name, "config": {"durable_name": "one", "ack_policy": "explicit", "filter_subject": format!("{name}.{filter}")}});
        let reply: Value =
            server.request(format!("CONSUMER.DURABLE.CREATE.{name}.one"), &consumer).await.unwrap();
        assert!(reply["error"].is_null(), "{reply}");
        assert_eq!(connect(&sink).await.code == 0, is_wanted, "{filter}");
    }
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_server_without_jetstream_is_named() {
    let server = OwnServer::start_with("nats", &["jetstream: disabled"]).await;
    let sink = Broker::nats(&server.url).sink();
    assert_has(&connect(&sink).await.failure(1), &["FAIL", "JetStream is off"]);
    blocked_by(&gateway_to(&sink).await, "JetStream is off").await;
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_wrong_password_or_a_missing_permission_blocks_until_the_server_has_it_right() {
    let users = |password: &str, permissions: &str| {
        format!(
            "authorization {{ users: [{{user: admin, password: admin}},
             {{user: bridge, password: '{password}', permissions: {{{permissions}}}}}] }}
             no_auth_user: admin"
        )
    };
    let server = OwnServer::start_with("nats", &[&users("old", "")]).await;
    let broker = Broker::nats(&server.url).created().await;
    let gateway = gateway_to(&broker.sink().replace("://", "://bridge:hunter2%2F@")).await;
    blocked_by(&gateway, "cannot authenticate to NATS").await;
    server.order("ctl", &[&users("hunter2/", "subscribe: other")]).await;
    blocked_by(&gateway, "_INBOX").await;
    let only_invoices = format!("publish: '{}.v1.invoice.>', subscribe: '_INBOX.>'", broker.name);
    server.order("ctl", &[&users("hunter2/", &only_invoices)]).await;
    let id = blocked_by(&gateway, "publish there").await;
    gateway.deliver(&body(invoice("in_1", json!({})))).await;
    assert_has(&gateway.cli(&["check", "--connect"]).await.text(), &["$JS.API.STREAM.NAMES"]);
    server.order("ctl", &[&users("hunter2/", "")]).await;
    resumes(&gateway, &id).await;
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn it_is_reached_over_mutual_tls_with_a_token_at_the_first_url_that_works() {
    let server = OwnServer::start("nats").await;
    let broker = Broker::nats(&server.url).created().await;
    server.order("stop", &[]).await;
    let tls = "tls {cert_file: tls/server.pem, key_file: tls/server.key, ca_file: tls/ca.pem, verify: true}";
    server.order("start", &[tls, "authorization {token: hunter2}"]).await;
    let dead_end = Proxy::before(&server.url).await;
    dead_end.set(Link::Cut);
    let urls = [&dead_end.url, &server.url].map(|url| url.replace("nats://", "tls://hunter2@"));
    let sink = |tls: &str| {
        broker.sink_with(tls).replace(&format!("'{}'", server.url), &json!(urls).to_string())
    };
    blocked_by(&gateway_to(&sink("")).await, "tls.ca_file").await;
    let gateway = gateway_to(&sink(&mutual_tls())).await;
    resumes(&gateway, &gateway.accept(&body(customer("cus_1"))).await).await;
}

/// As NATS's documentation of decentralized authentication describes one.
fn jwt(issuer: &KeyPair, subject: &KeyPair, mut nats: Value) -> String {
    nats["version"] = 2.into();
    let claims =
        json!({"iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "nats": nats});
    let parts = [json!({"typ": "JWT", "alg": "ed25519-nkey"}), claims];
    let signed = parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap()))
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn a_credentials_file_signs_in_once_it_is_there() {
    let (operator, user) = (KeyPair::new_operator(), KeyPair::new_user());
    let [system, account] = [KeyPair::new_account(), KeyPair::new_account()];
    let limits = json!({"subs": -1, "data": -1, "payload": -1, "conn": -1, "disk_storage": -1, "streams": -1});
    let preload =
        |own: &KeyPair, claims| format!("{}: {}", own.public_key(), jwt(&operator, own, claims));
    let config = format!(
        "operator: {}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload: {{\n{}\n{}\n}}",
        jwt(&operator, &operator, json!({"type": "operator"})),
        system.public_key(),
        preload(&system, json!({"type": "account"})),
        preload(&account, json!({"type": "account", "limits": limits})),
    );
    let server = OwnServer::start_with("nats", &[&config]).await;
    let section = |name, text| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n");
    let claims = json!({"type": "user", "subs": -1, "data": -1, "payload": -1});
    let credentials = section("NATS USER JWT", jwt(&account, &user, claims))
        + &section("USER NKEY SEED", user.seed().unwrap());
    let client =
        async_nats::ConnectOptions::with_credentials(&credentials).unwrap().connect(&server.url);
    let broker = Broker::nats(&server.url);
    create_stream(&async_nats::jetstream::new(client.await.unwrap()), &broker.name, json!({}))
        .await;

    let gateway = gateway_to(&broker.sink_with("credentials_file: user.creds")).await;
    let id = blocked_by(&gateway, "cannot use user.creds").await;
    gateway.project.write("user.creds", credentials);
    resumes(&gateway, &id).await;
}
