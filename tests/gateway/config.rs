//! Reading a config, and `check`.

use crate::support::*;

const CLEAN: &str = "\
sources:
  main:
    secrets: whsec_test_secret
sinks:
  out:
    type: kafka
    brokers: 127.0.0.1:1
    topic: events
rules:
  - name: all
    types: \"*\"
    to: out
";

async fn check(config: &str) -> Output {
    Project::new(config).run(&["check"]).await
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let text = CLEAN.replace("all", "café");
    let utf16 = |text: &str, write: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(write).collect::<Vec<_>>()
    };
    let (marked, project) = (format!("\u{feff}{}", text.replace('\n', "\r\n")), Project::new(""));
    for bytes in [
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
    ] {
        project.write("thinbridge.yaml", bytes);
        assert_eq!(
            project.run(&["explain", "a.b", "--json"]).await.json()["deliveries"][0]["rule"],
            "café"
        );
    }
    project.write("thinbridge.yaml", CLEAN.replace("topic: ", "topic:\u{a0}"));
    assert_has(&project.run(&["check"]).await.failure(2), &["line 8 has a no-break space"]);
    project.write("thinbridge.yaml", b"sources:\n# caf\xe9\n");
    assert_has(&project.run(&["check"]).await.failure(2), &["line 2", "Save the file as UTF-8"]);
}

#[tokio::test]
async fn likely_mistakes_get_their_line_and_the_fix() {
    for (from, to, parts) in [
        (
            "secrets:",
            "secret:",
            &[":3: sources.main.secret: unknown key", "Did you mean `secrets`?"][..],
        ),
        ("\"*\"", "*", &[":11:", r#"types: ["*"]"#]),
        ("\"*\"", "[*]", &[":11:", r#"types: ["*"]"#]),
        (
            "\"*\"",
            "[v2.core.account[identity].updated]",
            &[":11:", "Quote a type that holds brackets"],
        ),
        ("topic: events", "topic: {type}", &[":8: sinks.out.topic", r#""{type}""#]),
        ("topic: events", "topic: {type}.x", &[":8:", r#""{type}""#]),
        ("topic: events", "topic: a.{typ}", &[":8:", "Did you mean `type`?"]),
        ("topic: events", "topic: my events", &[":8:", "does not allow ' '"]),
        ("    topic", "\ttopic", &[":8:", "tab"]),
        ("to: out", "to: {sink: out, topic: ''}", &["rules[0].to[0].topic: is empty"]),
        ("to: out", "to: uot", &[":12: rules[0].to[0]", "Did you mean `out`?"]),
        ("to: out", "to: {sink: out, routing_key: x}", &["not a target field", "`topic`"]),
        (
            "to: out",
            "to: out\n    hydrate: event",
            &[":13: rules[0].hydrate", "api_key: ${STRIPE_API_KEY}"],
        ),
        ("to: out", "to: out\n    to: out", &[":13: rules[0].to: duplicate key"]),
        ("to: out", "to: out\n    when: {livemode: yes}", &["not a boolean"]),
        ("to: out", "to: out\n    when: {source: mian}", &["Did you mean `main`?"]),
        ("type: kafka", "type: kafak", &[":6:", "Did you mean `kafka`?"]),
        ("whsec_test_secret", "sk_test_hunter2", &[":3:", "an API key, not a signing secret"]),
        ("whsec_test_secret", "''", &[":3:", "is blank"]),
        ("whsec_test_secret", "[${SECRET}]", &[":3:", r#"["${NAME}"]"#]),
        (
            "whsec_test_secret",
            "whsec_a\n    api_key: rk_test_hunter2",
            &["api_version", "required with an API key"],
        ),
        ("whsec_test_secret", "whsec_a\n    api_key:rk_test_hunter2: x", &["unknown key"]),
        ("whsec_test_secret", "whsec_a\n    tolerance: 300", &[":4:", "a number and a unit"]),
        (
            "topic: events",
            "topic: e\n    properties: {acks: 0}",
            &["properties.acks", "could be lost"],
        ),
        (
            "topic: events",
            "topic: e\n    properties: {security.protocol: hunter2}",
            &["refuses this value"],
        ),
    ] {
        let said = check(&CLEAN.replace(from, to)).await.failure(2);
        assert_has(&said, &[&["has 1 error"], parts].concat());
        assert!(!said.contains("hunter2"), "{said}");
    }
}

#[tokio::test]
async fn errors_of_every_stage_are_reported_together() {
    let config = CLEAN
        .replace("whsec_test_secret", "${NOT_SET}")
        .replace("to: out", "to: nowhere")
        .replace("topic", "topik");
    let said =
        Project::new(&format!("{config}server: {{max_body: lots}}")).run(&["run"]).await.failure(2);
    assert_has(
        &said,
        &["has 4 errors", ":3:", "NOT_SET is not set", ":8:", ":12:", ":13: server.max_body"],
    );
}

#[tokio::test]
async fn references_and_variables_are_text_that_cannot_break_the_file() {
    let config = CLEAN
        .replace("name: all", "name: ${NAME}$${x}")
        .replace("topic: events", "topic: ${TOPIC:-012345678901}");
    let project = Project::new(&config)
        .env("NAME", "a: [\"${b} #")
        .env("THINBRIDGE_PORT", "tcp://10.0.0.1:80");
    let explain = async |project: &Project| {
        project.run(&["explain", "a.b", "--json"]).await.json()["deliveries"][0].take()
    };
    let delivery = explain(&project).await;
    assert_eq!([&delivery["rule"], &delivery["target"]], ["a: [\"${b} #${x}", "012345678901"]);

    std::fs::rename(project.path("thinbridge.yaml"), project.path("other.yaml")).unwrap();
    let project =
        project.env("THINBRIDGE_CONFIG", "other.yaml").env("THINBRIDGE_SINKS__OUT__TOPIC", "1.10");
    assert_eq!(explain(&project).await["target"], "1.10");
    let said = project.env("THINBRIDGE_SERVER__LISTEN", "8080").run(&["check"]).await.failure(2);
    assert_has(&said, &["THINBRIDGE_SERVER__LISTEN: server.listen: not an address"]);
}

#[tokio::test]
async fn anchors_and_merges_work_and_cannot_be_made_to_explode() {
    let merged = CLEAN
        .replace("  out:\n", "  out: &kafka\n")
        .replace("rules:", "  two: {<<: *kafka, topic: other}\nrules:");
    let told = Project::new(&merged.replace("to: out", "to: two"))
        .run(&["explain", "a.b", "--json"])
        .await
        .json();
    assert_eq!(told["deliveries"][0]["target"], "other");
    let bomb: String =
        (1..30).map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}, *a{0}]\n", n - 1)).collect();
    assert_has(&check(&format!("a0: &a0 x\n{bomb}")).await.failure(2), &["aliases expand too far"]);
}

#[tokio::test]
async fn each_likely_mistake_is_a_warning_that_fails_only_when_strict() {
    let source = "sources: {main: {secrets: '${ABSENT}', api_key: '${ABSENT}', api_version: 2026-12-16.endive}}\n";
    for (rules, warning) in [
        ("{types: v1.invoice.payd, to: out}", "Did you mean `v1.invoice.paid`?"),
        ("{types: v1.invoce.*, to: out}", "Did you mean `v1.invoice.*`?"),
        ("{types: invoice.paid, to: out}", "names snapshot events"),
        ("{types: '*', stop: true, to: out}, {types: v1.invoice.paid, to: out}", "can never fire"),
        ("{types: v1.invoice.paid, except: v1.*, to: out}", "can never fire"),
        ("{types: v1.invoice.*, when: {payload: snapshot}, to: out}", "can never fire"),
        ("{types: '*', stop: true}", "no rule uses this sink"),
        (
            "{types: v1.*, to: out}, {types: '*.paid', hydrate: event, to: out}",
            "hydrates differently",
        ),
        (
            "{types: issuing_authorization.request, when: {payload: snapshot}, to: out}",
            "cannot be queued",
        ),
        ("{types: '*', expand: x, to: out}", "have no effect"),
    ] {
        let project = Project::new(&format!("{source}{OUT}rules: [{rules}]"));
        assert_has(&project.run(&["check"]).await.text(), &[warning, "1 warning"]);
        project.run(&["check", "--strict"]).await.failure(1);
    }
}

#[tokio::test]
async fn the_configs_own_tests_are_run() {
    let tests = "tests:
      - {event: {type: a.b, livemode: true, related_object: {id: x}}, reaches: out}
      - {event: event.json, reaches: []}";
    let project = Project::new(&format!("{CLEAN}{tests}"));
    project.write("event.json", body(customer("cus_1")));
    assert_has(
        &project.run(&["check"]).await.failure(1),
        &["ok     test a.b", "FAILED test event.json: reaches [out], and should reach []"],
    );
}

#[tokio::test]
async fn connect_tries_the_store_each_key_and_each_target() {
    let stripe = Simulator::start().await.unwrap();
    let sinks = "sinks: {out: {type: file, path: out.jsonl}, wall: {type: file, path: .}}\n";
    let config = format!(
        "{}{sinks}rules: [{{types: '*', to: [out, wall]}}]",
        source_with_key(&stripe, "test_api_key: revoked")
    );
    let said = Project::new(&config).run(&["check", "--connect"]).await.failure(1);
    assert_has(
        &said,
        &[
            "ok     store",
            "ok     source main, api_key",
            "FAILED source main, test_api_key",
            "replace it",
            "ok     sink out",
            "FAILED sink wall",
        ],
    );
}
