//! The webhook endpoint.

use crate::support::*;

#[tokio::test]
async fn an_event_passes_through_with_its_bytes_unchanged() {
    let gateway = Gateway::start(&plain_config("")).await;
    let event = r#"{"id":"evt_1", "object":"v2.core.event","type":"v9.new[x].kind","n":1.10,"big":123456789012345678901234567890,"é":null}"#;
    assert_eq!(gateway.post(event).await, (200, json!({"result": "accepted"})));
    gateway.lines(1).await;
    assert_eq!(gateway.project.read("out.jsonl"), format!("{event}\n"));
}

#[tokio::test]
async fn each_source_takes_any_of_its_own_secrets_and_drops_its_own_duplicates() {
    let sources = "sources: {one: {secrets: [whsec_a, whsec_b]}, two: {secrets: whsec_c}}\n";
    let gateway = Gateway::start(&format!("{sources}{OUT}{ALL_TO_OUT}")).await;
    let event = body(customer("cus_1"));
    for (source, secret, status, result) in [
        ("one", "whsec_c", 400, Value::Null),
        ("one", "whsec_b", 200, json!("accepted")),
        ("one", "whsec_a", 200, json!("duplicate")),
        ("two", "whsec_c", 200, json!("accepted")),
    ] {
        let (got, reply) =
            gateway.post_signed(source, &sign(secret, event.as_bytes()), &event).await;
        assert_eq!((got, &reply["result"]), (status, &result), "{source} with {secret}");
    }
    gateway.settle().await;
    assert_eq!(gateway.lines(2).await.len(), 2);
}

#[tokio::test]
async fn repeats_are_dropped_when_they_race_and_after_a_restart() {
    let mut gateway = Gateway::start(&plain_config("")).await;
    let event = body(customer("cus_1"));
    gateway.burst(&vec![event.clone(); 50]).await;
    gateway.settle().await;
    gateway.restart().await;
    assert_eq!(gateway.post(&event).await.1["result"], "duplicate");
    gateway.settle().await;
    assert_eq!(gateway.lines(1).await.len(), 1);
}

#[tokio::test]
async fn a_refused_signature_is_explained_in_the_reply_and_the_log_without_the_header() {
    let gateway = Gateway::start(&plain_config("")).await;
    let event = r#"{"id":"evt_1","object":"v2.core.event"}"#;
    let stale = "t=1700000000,v1=1104f3e6598dde976b7b5982b46784f5482a97098f895f4fc8458a34198f5c77";
    for (header, cause) in [
        ("nonsense", "malformed signature"),
        (stale, "stale signature"),
        (&sign("whsec_other", event.as_bytes()), "no secret of this source matches"),
        ("t=1,v1=1104f3e6,payload=00000000", "the body was altered"),
    ] {
        let (status, reply) = gateway.post_signed("main", header, event).await;
        assert_eq!(status, 400);
        assert_has(reply["error"].as_str().unwrap(), &[cause]);
        assert_has(&gateway.log(), &[cause]);
    }
    let unsigned = http().post(gateway.url("main")).body(event).send().await.unwrap();
    assert_has(&unsigned.text().await.unwrap(), &["missing signature"]);
    assert!(!gateway.log().contains("1104f3e6") && !gateway.log().contains(SECRET));
    assert_eq!(
        gateway.metric(r#"webhooks_total{source="main",result="bad_signature"}"#).await,
        5.0
    );
    assert_eq!(gateway.api("events").await["events"], json!([]));
}

#[tokio::test]
async fn other_mistakes_get_their_own_status() {
    let gateway = Gateway::start(&plain_config("")).await;
    let (status, reply) = gateway.post(r#"{"id":"cus_1","object":"customer"}"#).await;
    assert_eq!(status, 400);
    assert_has(&reply.to_string(), &["not a Stripe event"]);
    assert_eq!(gateway.post_signed("nobody", "", "{}").await.0, 404);
    let wrong_method = http().get(gateway.url("main")).send().await.unwrap();
    assert_eq!(
        (wrong_method.status().as_u16(), wrong_method.headers()["allow"].to_str().unwrap()),
        (405, "POST")
    );
    for path in ["/metrics", "/api/v1/status", "/main.js"] {
        let response =
            http().get(format!("http://{}{path}", gateway.webhooks)).send().await.unwrap();
        assert_eq!(response.status(), 404, "the webhook port serves {path}");
    }
}

#[tokio::test]
async fn event_text_stays_text_in_logs_and_tables() {
    let project = Project::new(&plain_config("")).env("THINBRIDGE_LOG_LEVEL", "debug");
    let gateway = Gateway::start_in(project).await;
    let id = gateway.accept(&body(customer("cus_1").with("type", "a\n\u{1b}[2Jb\0'); --"))).await;
    gateway.settle().await;
    assert!(gateway.log().lines().all(|line| parse(line).is_object()));
    for args in [&["events", "list"][..], &["events", "show", &id]] {
        let text = gateway.cli(args).await.text();
        assert!(text.contains(r"a\n\u{1b}[2Jb") && !text.contains('\u{1b}'), "{text}");
    }
}

#[tokio::test]
async fn webhooks_are_answered_while_a_reload_is_stuck() {
    let gateway = Gateway::start(&plain_config("")).await;
    gateway.project.shell("mkfifo pipe; mv pipe thinbridge.yaml").await;
    gateway.signal("HUP").await;
    // This opens once the gateway is reading the pipe, which it goes on doing while this is open.
    let path = gateway.project.path("thinbridge.yaml");
    let pipe = tokio::fs::OpenOptions::new().write(true).open(path).await.unwrap();

    let id = gateway.accept(&body(customer("cus_1"))).await;
    gateway.project.write("thinbridge.yaml", plain_config(""));
    drop(pipe);
    assert_eq!(ids(&gateway.lines(1).await), [id]);
}
