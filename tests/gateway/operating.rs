//! The admin port, and the commands that use it.

use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::*;

const RULES: &str = "rules:
  - {name: customers, types: v1.customer.*, to: out}
  - {name: invoices, types: v1.invoice.*, hydrate: related_object, to: out}
";

/// A gateway with a delivered, a dead and an unrouted event, named so.
async fn with_history() -> (Simulator, Gateway) {
    let stripe = Simulator::start().await.unwrap();
    stripe.intercept(|_| Some(Reply::error(403, "The key lacks invoice_read.")));
    let gateway = Gateway::start(&format!("{}{OUT}{RULES}", source_with_key(&stripe, ""))).await;
    for (id, kind) in [
        ("delivered", "v1.customer.updated"),
        ("dead", "v1.invoice.paid"),
        ("unrouted", "v1.price.created"),
    ] {
        gateway
            .accept(&stripe.emit(Happening::new(kind, &format!("obj_{id}")).with("id", id)))
            .await;
        gateway.wait_for_state(id, id).await;
    }
    (stripe, gateway)
}

async fn listed(gateway: &Gateway, filter: &[&str]) -> Vec<String> {
    let list = gateway.cli(&[&["events", "list", "--json"], filter].concat()).await.json();
    ids(list["events"].as_array().unwrap()).into_iter().map(Into::into).collect()
}

#[tokio::test]
async fn events_are_listed_by_filter_and_by_page() {
    let (_stripe, gateway) = with_history().await;
    for (filter, expected) in [
        (&[][..], &["unrouted", "dead", "delivered"][..]),
        (&["--state", "dead"], &["dead"]),
        (&["--state", "unrouted"], &["unrouted"]),
        (&["--type", "*.p*"], &["unrouted", "dead"]),
        (&["--sink", "out", "--since", "1h"], &["dead", "delivered"]),
        (&["--object", "obj_delivered"], &["delivered"]),
        (&["--since", "2999-01-01"], &[]),
    ] {
        assert_eq!(listed(&gateway, filter).await, expected, "{filter:?}");
    }
    let page = gateway.cli(&["events", "list", "--limit", "2"]).await.text();
    let before = page.split("--before ").nth(1).unwrap().split(' ').next().unwrap();
    assert_eq!(listed(&gateway, &["--before", before]).await, ["delivered"]);
    assert_has(
        &gateway.cli(&["events", "list", "--since", "tuesday"]).await.failure(2),
        &["not a time", "3d"],
    );
}

#[tokio::test]
async fn show_tells_the_story_and_status_says_what_to_do() {
    let (_stripe, gateway) = with_history().await;
    let story = gateway.cli(&["events", "show", "dead"]).await.text();
    assert_has(
        &story,
        &[
            "v1.invoice.paid",
            "Delivery to out: dead",
            "invoices",
            "lacks invoice_read",
            "/v1/invoices/obj_dead",
        ],
    );
    assert_has(
        &gateway.cli(&["events", "show", "unrouted"]).await.text(),
        &["thinbridge replay unrouted"],
    );
    assert_has(&gateway.cli(&["events", "show", "a/b?c"]).await.failure(1), &["no such event"]);
    assert_has(
        &gateway.cli(&["status"]).await.text(),
        &["needs attention", "1 dead letter", "thinbridge retry --sink out"],
    );
    for (series, value) in [
        (r#"dead_letters{sink="out"}"#, 1.0),
        (r#"webhooks_total{source="main",result="accepted"}"#, 2.0),
        (r#"stripe_requests_total{source="main",status="403"}"#, 1.0),
        (r#"delivery_duration_seconds_count{sink="out"}"#, 1.0),
        ("ack_duration_seconds_count", 3.0),
    ] {
        assert_eq!(gateway.metric(series).await, value, "{series}");
    }
}

#[tokio::test]
async fn retry_sends_a_dead_letter_to_the_back_and_a_dry_run_changes_nothing() {
    let (stripe, gateway) = with_history().await;
    stripe.intercept(|_| None);
    let later = gateway.accept(&body(customer("obj_dead"))).await;
    assert_has(
        &gateway.cli(&["retry", "--dry-run"]).await.text(),
        &["Would retry 1 delivery of 1 event"],
    );
    assert_eq!(listed(&gateway, &["--state", "dead"]).await, ["dead"]);
    assert_has(
        &gateway.cli(&["retry", "dead", "typo"]).await.failure(1),
        &["Retried 1 delivery", "no event typo"],
    );
    assert_eq!(ids(&gateway.lines(3).await), ["delivered", &later, "dead"]);
    gateway.settle().await;
    assert_eq!(gateway.cli(&["status", "--json"]).await.json()["healthy"], true);
}

#[tokio::test]
async fn discard_and_replay_need_a_selection_and_a_misspelt_one_selects_nothing() {
    let (_stripe, gateway) = with_history().await;
    for command in ["discard", "replay"] {
        assert_has(&gateway.cli(&[command]).await.failure(2), &["nothing is selected"]);
        let request = http().post(format!("http://{}/api/v1/{command}", gateway.admin));
        assert_eq!(
            request.json(&json!({"state": "dead", "snik": "x"})).send().await.unwrap().status(),
            400
        );
    }
    gateway.cli(&["discard", "--state", "delivered"]).await.failure(2);
    assert_eq!(gateway.cli(&["discard", "--all", "--json"]).await.json()["deliveries"], 1);
    assert_eq!(listed(&gateway, &["--state", "discarded"]).await, ["dead"]);
}

#[tokio::test]
async fn replay_goes_by_todays_rules_over_many_steps_and_can_feed_one_new_sink() {
    let gateway =
        Gateway::start(&format!("{SOURCE}{OUT}{RULES}").replace("hydrate: related_object, ", ""))
            .await;
    let bodies: Vec<_> = (0..1100)
        .map(|n| body(Happening::new("v1.price.created", &format!("price_{}", n % 7))))
        .collect();
    gateway.burst(&bodies).await;
    let sinks = "sinks: {out: {type: file, path: out.jsonl}, new: {type: file, path: new.jsonl}}\n";
    gateway.reload(&format!("{SOURCE}{sinks}rules: [{{types: '*', to: [out, new]}}]")).await;
    let all = gateway.cli(&["replay", "--state", "unrouted", "--dry-run", "--json"]).await.json();
    assert_eq!((&all["events"], &all["deliveries"]), (&json!(1100), &json!(2200)));

    assert_has(&gateway.cli(&["replay", "--sink", "new"]).await.text(), &["1100 deliveries"]);
    gateway.settle().await;
    let (written, oldest) =
        (gateway.written("new.jsonl"), gateway.api("events?after=0&limit=1000").await);
    let sent = ids_by_object(&written);
    for (object, oldest) in ids_by_object(oldest["events"].as_array().unwrap()) {
        assert!(sent[object].starts_with(&oldest), "{object} is out of order");
    }
    assert_eq!((written.len(), gateway.written("out.jsonl").len()), (1100, 0));
}

#[tokio::test]
async fn tail_shows_events_as_they_arrive() {
    let (_stripe, gateway) = with_history().await;
    let mut tail =
        gateway.command(&["events", "tail", "--json", "--type", "v1.customer.*"]).spawn().unwrap();
    let mut lines = BufReader::new(tail.stdout.take().unwrap()).lines();
    assert_eq!(id_of(&lines.next_line().await.unwrap().unwrap()), "delivered");
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(id_of(&lines.next_line().await.unwrap().unwrap()), id);
}

#[tokio::test]
async fn send_signs_a_type_or_a_file_and_says_when_nobody_listens() {
    let mut gateway = Gateway::start(&plain_config("")).await;
    assert_has(
        &gateway.cli(&["send", "v1.invoice.paid"]).await.text(),
        &["200 accepted: v1.invoice.paid evt_"],
    );
    gateway
        .project
        .write("event.json", format!("\u{feff}{}", body(customer("cus_1").with("id", "evt_file"))));
    assert_eq!(gateway.cli(&["send", "event.json", "--json"]).await.json()["status"], 200);
    assert_eq!(gateway.lines(2).await[1]["id"], "evt_file");
    assert_has(
        &gateway.cli(&["send", "missing.json"]).await.failure(2),
        &["cannot read missing.json"],
    );
    gateway.kill().await;
    for args in [&["send", "v1.invoice.paid"][..], &["status"]] {
        assert_has(&gateway.cli(args).await.failure(1), &["no gateway answers", "thinbridge run"]);
    }
}

#[tokio::test]
async fn a_token_guards_the_api_and_not_health_or_metrics() {
    let mut gateway = Gateway::start(&plain_config("admin: {token: open-sesame}")).await;
    for token in [None, Some("open-sesam".to_owned())] {
        gateway.token = token;
        for (path, status) in [
            ("/healthz", 200),
            ("/readyz", 200),
            ("/metrics", 200),
            ("/api/v1/status", 401),
            ("/api/v1/retry", 401),
        ] {
            wait_until(path, async || gateway.get(path).await.0 == status).await;
        }
    }
    gateway.token = None;
    let status = gateway.cli(&["status", "--json"]).await.text();
    assert!(!status.contains("open-sesame") && !status.contains(SECRET));
}

#[tokio::test]
async fn without_a_token_the_api_refuses_a_foreign_host_or_origin() {
    let gateway = Gateway::start(&plain_config("")).await;
    let own = format!("http://{}", gateway.admin);
    for (header, value, status) in [
        ("origin", own.as_str(), 200),
        ("host", "localhost:9090", 200),
        ("host", "[::1]:9090", 200),
        ("host", "localhost.example.test", 403),
        ("origin", "http://example.test", 403),
        ("origin", "http://localhost:3000", 403),
        ("origin", "null", 403),
    ] {
        for path in ["/", "/api/v1/status"] {
            let response =
                http().get(format!("{own}{path}")).header(header, value).send().await.unwrap();
            assert_eq!(response.status(), status, "{header}: {value}");
        }
    }
}

#[tokio::test]
async fn without_a_token_the_api_does_not_exist_beyond_loopback() {
    let gateway = Gateway::start_in(
        Project::new(&plain_config("")).env("THINBRIDGE_ADMIN__LISTEN", "0.0.0.0:0"),
    )
    .await;
    for (path, status) in
        [("/healthz", 200), ("/metrics", 200), ("/", 404), ("/api/v1/status", 404)]
    {
        assert_eq!(gateway.get(path).await.0, status, "{path}");
    }
}
