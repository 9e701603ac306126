//! Tokens and their roles.

use std::collections::BTreeSet;

use reqwest::Method;

use crate::support::*;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Needs {
    Nothing,
    Viewer,
    OperatorToRead,
    Operator,
}

/// Every route of the admin port, as its source writes it.
const ROUTES: [(&str, Needs); 21] = [
    // Each of the console's files.
    ("&path", Needs::Nothing),
    ("/healthz", Needs::Nothing),
    ("/readyz", Needs::Nothing),
    ("/metrics", Needs::Nothing),
    ("/api/v1/status", Needs::Viewer),
    ("/api/v1/activity", Needs::Viewer),
    ("/api/v1/audit", Needs::Viewer),
    ("/api/v1/events", Needs::Viewer),
    ("/api/v1/events/{id}", Needs::Viewer),
    ("/api/v1/events/{id}/sent", Needs::OperatorToRead),
    ("/api/v1/pause", Needs::Operator),
    ("/api/v1/resume", Needs::Operator),
    ("/api/v1/jobs", Needs::Viewer),
    ("/api/v1/jobs/{id}", Needs::Viewer),
    ("/api/v1/jobs/{id}/cancel", Needs::Operator),
    ("/api/v1/sync", Needs::Operator),
    ("/api/v1/retry", Needs::Operator),
    ("/api/v1/discard", Needs::Operator),
    ("/api/v1/replay", Needs::Operator),
    ("/api/v1/erase", Needs::Operator),
    ("/api/v1/backfill", Needs::Operator),
];

fn routes_in_the_source() -> BTreeSet<String> {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/admin")).unwrap();
    let source: String =
        files.filter_map(|file| std::fs::read_to_string(file.unwrap().path()).ok()).collect();
    for other_way in [".nest(", ".nest_service(", ".route_service(", ".fallback_service("] {
        assert!(!source.contains(other_way), "this test cannot find the routes of {other_way}");
    }
    source
        .split(".route(")
        .skip(1)
        .map(|rest| rest.split(',').next().unwrap().trim().replace('"', ""))
        .collect()
}

fn path_of(route: &str, id: &str) -> String {
    route.replace("{id}", id).replace("&path", "/main.js")
}

#[tokio::test]
async fn every_route_answers_each_role_as_it_should() {
    assert_eq!(routes_in_the_source(), ROUTES.iter().map(|(route, _)| route.to_string()).collect());
    let (stripe, gateway) = with_tokens(&HYDRATE_ALL.replace("{types", "{name: all, types")).await;
    let event = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    let sync = json!({"kind": "customer", "rule": "all"});
    let job = gateway.act("sync", sync.clone()).await.1["id"].take();
    let callers = [
        (None, Needs::Nothing),
        (Some(""), Needs::Nothing),
        (Some(&OPERATOR[1..]), Needs::Nothing),
        (Some(VIEWER), Needs::Viewer),
        (Some(OPERATOR), Needs::Operator),
    ];
    for (route, needs) in ROUTES {
        let id = if route.contains("jobs") { job.as_str().unwrap() } else { &event };
        let url = format!("http://{}{}", gateway.admin, path_of(route, id));
        let body = match route {
            "/api/v1/erase" => json!({"mentioning": "cus_2"}),
            "/api/v1/backfill" => json!({"since": "1h"}),
            "/api/v1/sync" => sync.clone(),
            "/api/v1/pause" | "/api/v1/resume" => json!({"sink": "out"}),
            _ => json!({"ids": ["evt_none"]}),
        };
        for (token, has) in callers {
            for method in [Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::DELETE] {
                let reads = matches!(method, Method::GET | Method::HEAD);
                let is_its_method =
                    if needs == Needs::Operator { method == Method::POST } else { reads };
                let expected = match has {
                    Needs::Nothing if needs > has => 401,
                    Needs::Viewer if needs >= has && !reads || needs == Needs::OperatorToRead => {
                        403
                    }
                    _ if is_its_method => 200,
                    _ => 405,
                };
                let mut request = http().request(method.clone(), &url).json(&body);
                if let Some(token) = token {
                    request = request.bearer_auth(token);
                }
                // `/readyz` gives a 503 when an fsync takes over 3 s.
                let status = wait_for("readiness", async || {
                    let status = request.try_clone().unwrap().send().await.unwrap().status();
                    (route != "/readyz" || status != 503).then_some(status)
                })
                .await;
                assert_eq!(status, expected, "{method} {route} with {token:?}");
            }
        }
    }
}

/// All that this gateway's token can read about an event, by any route or command.
async fn all_that_shows(gateway: &Gateway, id: &str) -> String {
    let mut shown = gateway.cli(&["events", "show", id]).await.text();
    shown += &gateway.cli(&["status"]).await.text();
    for (route, _) in ROUTES {
        shown += &gateway.get(&path_of(route, id)).await.1;
    }
    shown
}

#[tokio::test]
async fn a_viewer_sees_states_and_causes_and_no_payload_part_or_key_made_from_one() {
    let rules =
        "rules: [{types: '*', hydrate: [event, related_object], key: '{event.note}', to: out}]";
    let (stripe, mut gateway) = with_tokens(rules).await;
    let event = |object| {
        let event = customer(object).with("note", "private-key").with("more", "private-body");
        stripe.emit(event.setting(json!({"email": "private-object"})))
    };
    let delivered = gateway.accept(&event("cus_1")).await;
    gateway.settle().await;
    stripe.intercept(|call| call.url.contains("cus_2").then(|| Reply::error(403, "Not this key.")));
    let dead = gateway.accept(&event("cus_2")).await;
    gateway.wait_for_state(&dead, "dead").await;
    let shown = all_that_shows(&gateway, &delivered).await;
    assert_has(&shown, &["private-key", "private-body", "private-object"]);

    let config = gateway.project.read("thinbridge.yaml");
    gateway.project.write("thinbridge.yaml", format!("private-slip: 1\n{config}"));
    gateway.wait_for_trouble("private-slip").await;

    gateway.token = Some(VIEWER.into());
    let shown = all_that_shows(&gateway, &delivered).await + &all_that_shows(&gateway, &dead).await;
    assert!(!shown.contains("private-"), "{shown}");
    assert_has(&shown, &["Delivery to out: dead", "Not this key.", "cus_2", "hidden from viewers"]);
    assert_has(&gateway.cli(&["retry"]).await.failure(1), &["a viewer can take no action"]);
}

#[tokio::test]
#[ignore = "needs NATS and Redis: use tests/run"]
async fn a_viewer_sees_no_target_made_from_a_payload_and_cannot_guess_at_one() {
    let sinks = format!(
        "sinks:
  out: {{type: nats, url: '{}', subject: '{name}.{{event.note}}'}}
  cache: {{type: redis, url: '{}', stream: '{name}.{{event.note}}'}}
rules: [{{types: '*', to: [cache, out]}}]",
        service("TEST_NATS_URL"),
        service("TEST_REDIS_URL"),
        name = unique("no_stream"),
    );
    let mut gateway = Gateway::start(&format!("{TOKENS}{SOURCE}{sinks}")).await;
    gateway.token = Some(OPERATOR.into());
    let id = gateway.accept(&body(customer("cus_1").with("note", "private-name"))).await;
    gateway.wait_for_trouble("private-name").await;
    let story = gateway.api(&format!("events/{id}")).await;
    let target = story["events"][0]["deliveries"][0]["target"].as_str().unwrap();
    assert_has(target, &["private-name"]);

    for _waiting_and_then_discarded in 0..2 {
        gateway.token = Some(VIEWER.into());
        let shown = all_that_shows(&gateway, &id).await;
        assert!(!shown.contains("private-"), "{shown}");
        let right_guess = gateway.get(&format!("/api/v1/events?target={target}")).await;
        assert_eq!(right_guess, gateway.get("/api/v1/events?target=wrong").await);
        gateway.token = Some(OPERATOR.into());
        gateway.cli(&["discard", "--target", target]).await.text();
        gateway.cli(&["discard", "--sink", "out"]).await.text();
    }
}

#[tokio::test]
async fn a_token_is_withdrawn_by_a_reload_and_a_command_needs_no_other_secret() {
    let (_stripe, mut gateway) = with_tokens(HYDRATE_ALL).await;
    let caller = json!({"name": "oncall", "role": "operator", "address": "127.0.0.1"});
    assert_eq!(gateway.cli(&["status", "--json"]).await.json()["caller"], caller);
    let config = gateway.project.read("thinbridge.yaml");
    gateway.project.write("oncall.token", "a-new-token-for-whoever-is-on-call\n");
    gateway.reload(&config.replace(OPERATOR, "'${file:oncall.token}'")).await;
    assert_has(&gateway.cli(&["status"]).await.failure(1), &["does not know this token"]);
    gateway.token = None;
    assert_has(&gateway.cli(&["status"]).await.failure(1), &["wants a token", "THINBRIDGE_TOKEN"]);

    std::fs::remove_file(gateway.project.path("oncall.token")).unwrap();
    gateway.token = Some(VIEWER.into());
    assert_eq!(gateway.cli(&["status", "--json"]).await.json()["caller"]["name"], "support");
    gateway.reload(&config.replace(TOKENS, "")).await;
    assert_has(&gateway.log(), &["no admin token any more"]);
    assert!(!gateway.log().contains("token-"));
}

#[tokio::test]
async fn a_token_that_no_header_can_carry_is_named_and_not_shown() {
    let project =
        Project::new(&plain_config("")).env("THINBRIDGE_TOKEN", "first-line\nsecond-line");
    let said = project.run(&["status"]).await.failure(2);
    assert!(said.contains("THINBRIDGE_TOKEN") && !said.contains("-line"), "{said}");
}
