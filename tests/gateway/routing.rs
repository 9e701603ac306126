//! Rules, as the running gateway follows them and as `explain` tells of them.

use crate::support::*;

const RULES: &str = r#"
sources: {main: {secrets: whsec_test_secret}, other: {secrets: whsec_other}}
sinks:
  a: {type: file, path: a.jsonl}
  b: {type: file, path: b.jsonl}
  out: {type: file, path: out.jsonl}
rules:
  - {name: dropped, types: v1.price.*, stop: true}
  - {name: accounts, types: "v2.core.account*", except: "v2.core.account_link.*", when: {livemode: true}, to: a}
  - {name: connected, types: "*", when: {context: [acct_1*, acct_9], payload: snapshot, related_object: {type: invoice}}, to: b, stop: true}
  - {name: elsewhere, types: "*", when: {source: other}, to: b}
  - {name: identity, types: "v2.core.account[identity].updated", to: [a, out]}
"#;

#[tokio::test]
async fn each_event_reaches_the_sinks_that_its_rules_name_once() {
    let gateway = Gateway::start(RULES).await;
    let live = |name| Happening::new(name, "acct_1").with("livemode", true);
    let invoice = || Happening::new("invoice.paid", "in_1");
    for (event, expected) in [
        (live("v2.core.account.updated"), &["a"][..]),
        (live("v2.core.account.updated").with("livemode", false), &[]),
        (live("v2.core.account_link.returned"), &[]),
        (live("v2.core.account[identity].updated"), &["a", "out"]),
        (live("v1.price.created"), &[]),
        (invoice().with("account", "acct_12"), &["b"]),
        (invoice().with("account", "acct_2"), &[]),
        (invoice(), &[]),
    ] {
        let event = body(event);
        let (_, reply) = gateway.post(&event).await;
        assert_eq!(reply["result"], if expected.is_empty() { "unrouted" } else { "accepted" });
        gateway.settle().await;
        let copies = |sink: &'static str| {
            vec![sink; gateway.project.read(&format!("{sink}.jsonl")).matches(&event).count()]
        };
        assert_eq!(["a", "b", "out"].map(copies).concat(), expected, "{event}");

        gateway.project.write("event.json", &event);
        let explained = gateway.cli(&["explain", "event.json", "--json"]).await.json();
        let sinks: Vec<_> = explained["deliveries"]
            .as_array()
            .unwrap()
            .iter()
            .map(|delivery| &delivery["sink"])
            .collect();
        assert_eq!(sinks, expected);
    }
}

#[tokio::test]
async fn explain_says_why_each_rule_did_or_did_not_match() {
    let project = Project::new(RULES);
    for (args, parts) in [
        (
            &["v2.core.account_link.returned"][..],
            &[
                "`except` has `v2.core.account_link.*`",
                "`when.source` does not hold: it is main",
                "stored as unrouted",
            ][..],
        ),
        (&["v2.core.account.updated"], &["`when.livemode` does not hold: it is false"]),
        (
            &["invoice.paid", "--context", "acct_9"],
            &["not tried, because `connected` stops the search", "To b"],
        ),
        (&["v1.invoice.payd"], &["Did you mean `v1.invoice.paid`?"]),
    ] {
        assert_has(&project.run(&[&["explain"], args].concat()).await.text(), parts);
    }
}

#[tokio::test]
async fn explain_shows_targets_keys_calls_and_redactions_without_any_secret() {
    let project = Project::new(include_str!("../../config/full.yaml"));
    let told = project
        .run(&["explain", "v2.core.account[identity].updated", "--live", "--json"])
        .await
        .json();
    let jobs = &told["deliveries"][1];
    assert_eq!(
        [&jobs["target"], &jobs["routing_key"], &jobs["key"]],
        ["stripe", "accounts.v2.core.account.identity.updated", "obj_sample"]
    );
    assert_eq!(
        jobs["api_calls"][1],
        "GET /v2/core/accounts/obj_sample?include[0]=requirements&include[1]=identity"
    );
    assert_eq!(jobs["redact"], json!(["**.*email*"]));

    let by_context = include_str!("../../config/full.yaml")
        .replace("{object.customer ?? object.id}", "{context}");
    let project = Project::new(&by_context);
    for (context, key) in [(&["--context", "acct_1"][..], "acct_1"), (&[], "obj_sample")] {
        let told = project
            .run(&[&["explain", "v1.invoice.paid", "--json"], context].concat())
            .await
            .json();
        assert_eq!(told["deliveries"][0]["key"], key);
    }
}

#[tokio::test]
async fn rules_that_name_one_delivery_make_one_message_with_all_their_redactions() {
    let stripe = Simulator::start().await.unwrap();
    let rules = "rules:
      - {types: '*', hydrate: related_object, redact: '**.email', to: out}
      - {types: '*', redact: related_object.url, to: out}";
    let gateway = Gateway::start(&format!("{}{OUT}{rules}", source_with_key(&stripe, ""))).await;
    let id = gateway.accept(&stripe.emit(customer("cus_1"))).await;
    let story = gateway.wait_for_state(&id, "delivered").await;
    let [message] = &gateway.written("out.jsonl")[..] else { panic!("not one message") };
    assert_eq!((&fetched(message)["id"], fetched(message).get("email")), (&json!("cus_1"), None));
    assert_eq!(message["related_object"], json!({"id": "cus_1", "type": "customer"}));
    assert_eq!(story["deliveries"][0]["related_object"]["object"]["email"], "buyer@example.com");
}
