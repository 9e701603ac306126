//! `keep`, `$object`, `api_version` on a rule, and `{event.PATH}` in templates.

use crate::support::*;

#[tokio::test]
async fn keep_leaves_the_named_fields_exactly_and_what_identifies_the_event() {
    let rules = "rules: [{types: '*', hydrate: related_object, redact: '**.b', to: out,
        keep: [hydration.related_object.object.rate, '**.big', hydration.related_object.object.inner]}]";
    let (stripe, gateway) = with_stripe("", rules).await;
    let object = r#"{"id":"cus_1","big":12345678901234567890123,"name":"N","rate":0.10,"inner":{"z":null,"b":1}}"#;
    stripe.put(false, None, "/v1/customers/cus_1", object);
    let head = r#""id":"evt_1","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-20T00:00:00.000Z","livemode":false,"context":null,"related_object":{"id":"cus_1","type":"customer","url":"/v1/customers/cus_1"}"#;
    gateway.accept(&format!(r#"{{{head},"reason":{{"type":"request"}}}}"#)).await;
    let part = gateway.lines(1).await[0]["hydration"]["related_object"].take();
    let object = r#"{"big":12345678901234567890123,"rate":0.10,"inner":{"z":null}}"#;
    let (time, version) = (&part["fetched_at"], &part["version"]);
    let kept = format!(
        r#"{{"status":"fetched","fetched_at":{time},"version":{version},"object":{object}}}"#
    );
    assert_eq!(
        gateway.project.read("out.jsonl").trim_end(),
        format!(r#"{{{head},"hydration":{{"related_object":{kept}}}}}"#)
    );
}

#[tokio::test]
async fn a_field_of_the_body_can_be_the_key() {
    let rules = "rules: [{types: '*', key: '{event.data.object.customer}', to: out}]";
    let gateway = Gateway::start(&format!("{SOURCE}{OUT}{rules}")).await;
    for (customer, key) in
        [(json!("cus_1"), "cus_1"), (Value::Null, "in_1"), (json!("a\0b"), "a?b")]
    {
        let event = Happening::new("invoice.paid", "in_1").setting(json!({"customer": customer}));
        let story = gateway.deliver(&body(event)).await;
        assert_eq!(story["deliveries"][0]["key"], key);
    }
}

fn for_tenant(tenant: &str) -> String {
    body(
        Happening::new("invoice.paid", &unique("in"))
            .setting(json!({"metadata": {"tenant": tenant}})),
    )
}

#[tokio::test]
#[ignore = "needs Kafka: use tests/run"]
async fn a_field_in_a_topics_name_stays_text_and_the_target_is_forgotten_with_its_events() {
    let prefix = unique("topic");
    let mut kafka = Broker::kafka(&service("TEST_KAFKA_BROKERS"), &format!("{prefix}.a_b__"), &[]);
    let topic = format!("'{prefix}.{{event.data.object.metadata.tenant}}'");
    let rules = format!("rules: [{{types: '*', to: {{sink: out, topic: {topic}}}}}]");
    let gateway =
        Gateway::start(&format!("store: {{retention: 2s}}\n{SOURCE}{}{rules}", kafka.sink())).await;
    let id = gateway.accept(&for_tenant("a b/\n")).await;
    assert_eq!(received_ids(&kafka.settled(&gateway).await), [id]);
    let targets =
        || gateway.store().query_row("SELECT count(*) FROM targets", [], |row| row.get(0));
    wait_until("the target to be pruned", async || targets() == Ok(0)).await;
    let id = gateway.accept(&for_tenant("a b/\n")).await;
    assert_eq!(received_ids(&kafka.settled(&gateway).await).pop(), Some(id));
}

#[tokio::test]
async fn targets_past_the_limit_are_dead_letters_that_a_replay_recovers() {
    let config = |exchange: &str| {
        format!(
            "{SOURCE}sinks: {{out: {{type: rabbitmq, url: 'amqp://127.0.0.1:1/%2f', exchange: '{exchange}'}}}}\n{ALL_TO_OUT}"
        )
    };
    let gateway = Gateway::start(&config("t.{event.data.object.metadata.tenant}")).await;
    gateway.burst(&Vec::from_iter((0..1000).map(|n| for_tenant(&n.to_string())))).await;
    let (known, late) =
        (gateway.accept(&for_tenant("7")).await, gateway.accept(&for_tenant("late")).await);
    assert_eq!(gateway.wait_for_state(&known, "pending").await["deliveries"][0]["target"], "t.7");
    assert_has(&gateway.wait_for_state(&late, "dead").await.to_string(), &["1000 targets"]);
    assert_has(&gateway.cli(&["retry"]).await.text(), &["nothing to retry"]);
    gateway.wait_for_trouble("t.999").await;
    assert!(!gateway.get("/api/v1/status").await.1.contains("t.late"), "it was probed");

    gateway.reload(&config("all")).await;
    gateway.cli(&["replay", &late]).await.text();
    assert_eq!(
        gateway.api(&format!("events/{late}")).await["events"][0]["deliveries"][1]["target"],
        "all"
    );
}

#[tokio::test]
async fn a_path_from_the_object_covers_it_wherever_an_event_holds_its_fields() {
    for setting in ["keep: $object.name", "redact: $object.phone"] {
        let rules = format!(
            "rules: [{{types: '*', hydrate: [event, related_object], refetch: true, {setting}, to: out}}]"
        );
        let (stripe, gateway) = with_stripe("", &rules).await;
        let fields = json!({"name": "stays", "phone": "goes"});
        let thin = customer("cus_1").with("changes", json!({"before": fields, "after": fields}));
        let data =
            json!({"object": {"id": "cus_2", "object": "customer"}, "previous_attributes": fields});
        let snapshot = Happening::new("customer.updated", "cus_2").with("data", data);
        for (sent, event) in [thin, snapshot].into_iter().enumerate() {
            gateway.accept(&stripe.emit(event.setting(fields.clone()))).await;
            let text = gateway.lines(sent + 1).await[sent].to_string();
            assert!(
                text.matches("stays").count() == 3 && !text.contains("goes"),
                "{setting}: {text}"
            );
        }
    }
}

#[tokio::test]
async fn each_rule_gets_its_own_api_version_and_those_with_the_same_share_a_fetch() {
    let versions = ["", "2026-12-16.endive", "2024-06-20", "2024-06-20"];
    let (mut sinks, mut rules) = ("sinks:\n".to_owned(), "rules:\n".to_owned());
    for (n, version) in versions.into_iter().enumerate() {
        let setting =
            if version.is_empty() { String::new() } else { format!("api_version: {version}") };
        sinks += &format!("  s{n}: {{type: file, path: s{n}}}\n");
        rules += &format!("  - {{types: '*', hydrate: related_object, to: s{n}, {setting}}}\n");
    }
    let stripe = Simulator::start().await.unwrap();
    stripe.extend(|call| {
        Some(Reply::new(200, &json!({"shape": call.header("stripe-version")}).to_string()))
    });
    let gateway = Gateway::start(&(source_with_key(&stripe, "") + &sinks + &rules)).await;
    gateway.accept(&stripe.emit(customer("cus_1"))).await;
    gateway.settle().await;
    for n in 0..4 {
        let (message, version) = (&gateway.written(&format!("s{n}"))[0], versions[n.max(1)]);
        assert_eq!(
            [&fetched(message)["shape"], &message["hydration"]["api_version"]],
            [version; 2]
        );
    }
    assert_eq!(
        Vec::from_iter(stripe.calls().iter().map(|call| &call.url)),
        ["/v1/customers/cus_1"; 2]
    );
}
