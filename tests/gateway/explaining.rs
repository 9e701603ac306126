//! Conditions in `explain`, `check` and the config's `tests`.

use crate::support::*;

const CHECKED: &str = "\
sources: {main: {secrets: '${A}', api_key: '${B}', api_version: 2026-12-16.endive}}
sinks: {out: {type: stdout}}
rules:
  - name: large
    types: [v1.invoice.paid, invoice.paid]
    hydrate: related_object
    if: object.metadata.app == \"shop\" && object.amount_paid >= 10000
    to: out
";

#[tokio::test]
async fn explain_says_why_a_condition_failed() {
    let project = Project::new(CHECKED);
    for (object, expected) in [
        (r#"{"metadata":{"app":"shop"},"amount_paid":10000}"#, &["`if` is true", "\nTo out"][..]),
        (
            r#"{"metadata":{"app":"shop"},"amount_paid":5}"#,
            &["`if` is false", "`object.amount_paid` is 5", "Filtered"],
        ),
        (r#"{"metadata":{}}"#, &["`object.metadata.app` is null", "Filtered"]),
        (r#"{"metadata":{"app":"shop"}}"#, &["no `object.amount_paid`", "A dead letter for out"]),
    ] {
        project.write("object.json", object);
        for event_type in ["v1.invoice.paid", "invoice.paid"] {
            assert_has(
                &project.run(&["explain", event_type, "--object", "object.json"]).await.text(),
                expected,
            );
        }
    }
    assert_has(
        &project.run(&["explain", "v1.invoice.paid"]).await.text(),
        &["If a condition holds", "--object FILE"],
    );
}

#[tokio::test]
async fn the_configs_tests_take_an_object() {
    let check = async |test: &str| {
        let project = Project::new(&format!("{CHECKED}tests: [{test}]"));
        project.write("object.json", r#"{"metadata":{"app":"blog"}}"#);
        project.run(&["check", "--strict"]).await
    };
    let (thin, large) =
        ("event: {type: v1.invoice.paid}", "object: {metadata.app: shop, amount_paid: 20000}");
    for test in [
        format!("{{{thin}, {large}, reaches: out}}"),
        format!("{{event: {{type: invoice.paid}}, {large}, reaches: out}}"),
        format!("{{{thin}, object: object.json, reaches: []}}"),
        format!("{{{thin}, object: {{amount_paid: 20000}}, reaches: []}}"),
    ] {
        check(&test).await.text();
    }
    for (test, why) in [
        (
            format!("{{{thin}, object: object.json, reaches: out}}"),
            "`object.metadata.app` is \"blog\"",
        ),
        (
            format!("{{{thin}, object: {{metadata: {{app: shop}}}}, reaches: []}}"),
            "no `object.amount_paid`",
        ),
        (format!("{{{thin}, reaches: out}}"), "Give the test an `object`"),
    ] {
        assert_has(&check(&test).await.failure(1), &[why]);
    }
}

#[tokio::test]
async fn a_syntax_error_has_its_line_and_a_caret() {
    let text = CHECKED.replace(
        "if: object.metadata.app == \"shop\" && ",
        "if: |\n      true &&\n      object.paid = 1 && ",
    );
    assert_has(
        &Project::new(&text).run(&["check"]).await.failure(2),
        &[
            "thinbridge.yaml:7: rules[0].if: not valid CEL",
            "\n    | object.paid = 1 && ",
            "\n    |             ^\n",
        ],
    );
}

#[tokio::test]
async fn explain_names_a_key_or_a_path_that_finds_nothing() {
    let more = "keep: ['**.amount_paid', '**.amount_payed']\n    key: '{event.data.object.custmer}'\n    to:";
    let project = Project::new(&CHECKED.replace("to:", more));
    project.write("object.json", r#"{"metadata":{"app":"shop"},"amount_paid":10000}"#);
    let said = project.run(&["explain", "invoice.paid", "--object", "object.json"]).await.text();
    assert_has(&said, &["the default key is used", "`**.amount_payed`, in the `keep`"]);
    assert_eq!(said.matches("matches nothing").count(), 1);
}

#[tokio::test]
async fn rules_that_fetch_differently_and_meet_only_for_some_events_make_a_dead_letter() {
    let project = Project::new(
        "sources: {main: {secrets: '${A}', api_key: '${B}', api_version: 2026-12-16.endive}}
sinks: {out: {type: kafka, brokers: 'localhost:9092', topic: 'x.{mode}'}}
rules:
  - {types: '*', hydrate: related_object, expand: customer, if: event.livemode, to: out}
  - {types: '*', hydrate: related_object, to: {sink: out, topic: x.test}}",
    );
    assert_has(
        &project.run(&["explain", "v1.invoice.paid"]).await.text(),
        &["A dead letter", "fetches differently"],
    );
}

#[tokio::test]
async fn send_says_when_its_event_will_not_arrive() {
    let stripe = Simulator::start().await.unwrap();
    let source = source_with_key(&stripe, "").replace("rk_test", "rk_live");
    let rules = "rules: [{types: v1.invoice.*, hydrate: related_object, to: out}]";
    let gateway = Gateway::start(&format!("{source}{OUT}{rules}")).await;
    let notes = async |args: &[&str]| gateway.cli(&[&["send"], args].concat()).await.stderr;
    assert_has(
        &notes(&["v1.customer.craeted"]).await,
        &["`v1.customer.created`?", "No rule matches"],
    );
    assert_has(&notes(&["v1.invoice.paid"]).await, &["dead letter", "--live"]);
    assert_eq!(notes(&["v1.invoice.paid", "--live"]).await, "");
}

#[tokio::test]
async fn a_made_up_event_leaves_the_gateway_healthy_whatever_reads_its_object() {
    for setting in ["if: object.amount_paid > 100", "key: '{object.customer}'"] {
        let rules = format!(
            "rules: [{{types: v1.invoice.*, hydrate: related_object, {setting}, to: out}}]"
        );
        let (_stripe, gateway) = with_stripe("", &rules).await;
        let is_condition = setting.starts_with("if");
        let said = gateway.cli(&["send", "v1.invoice.paid"]).await;
        assert_eq!(said.stderr.contains("may filter it out"), is_condition, "{said:?}");
        gateway.settle().await;
        let state = gateway.api("events").await["events"][0]["state"].take();
        assert_eq!(state, if is_condition { "filtered" } else { "delivered" });
        gateway.cli(&["status"]).await.text();
    }
}

#[tokio::test]
async fn a_tests_expect_holds_each_message_to_its_route_key_and_fields() {
    let config = CHECKED.split("sinks:").next().unwrap().to_owned()
        + "sinks: {mq: {type: rabbitmq, url: '${C}', exchange: stripe}, out: {type: stdout}}
rules:
  - {types: v1.invoice.paid, hydrate: related_object, key: '{object.customer ?? related_object.id}',
     redact: $object.customer_email, to: {sink: mq, routing_key: \"{object.metadata.app ?? 'none'}\"}}
  - {types: v1.invoice.paid, hydrate: related_object, to: out}";
    let shop = "{customer: cus_1, customer_email: a, metadata: {app: shop}}";
    for (object, expect, failure) in [
        (shop, "{}, {sink: mq, target: stripe, key: cus_1, routing_key: shop}", ""),
        (shop, "{present: $object.customer}, {absent: '**.*email*'}", ""),
        ("deleted", "{routing_key: none, present: hydration.related_object.deleted}, {}", ""),
        (shop, "{sink: mq, routing_key: blog}, {}", "the routing key is `shop` and not `blog`"),
        (shop, "{sink: mq, key: cus_2}, {}", "the key is `cus_1` and not `cus_2`"),
        (shop, "{sink: out, absent: '**.*email*'}, {}", "`**.*email*` is present"),
        (shop, "{sink: mq, present: $object.customer_email}, {}", "is absent"),
        (shop, "{key: cus_1}, {key: cus_1}", "`expect[1]` is not met"),
        (shop, "{sink: mq}", "gives 2 messages, and `expect` has 1"),
    ] {
        let test =
            format!("{{event: {{type: v1.invoice.paid}}, object: {object}, expect: [{expect}]}}");
        let said =
            Project::new(&format!("{config}\ntests: [{test}]")).run(&["check", "--strict"]).await;
        assert_has(&said.failure((!failure.is_empty()).into()), &[failure]);
    }
}
