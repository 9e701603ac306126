//! Held against other people's code: Stripe's Python SDK, each broker's own client, and the
//! CloudEvents SDK. The Python half is in `tests/interop`.

use std::collections::BTreeMap;

use crate::support::*;

fn fixtures() -> Vec<Happening> {
    let reason = json!({"type": "request", "request": {"id": "req_1", "idempotency_key": "k"}});
    vec![
        customer("cus_1").with("reason", reason),
        Happening::new("v2.core.account[identity].updated", "acct_1")
            .with("context", "acct_0/acct_1")
            .with("reason", Value::Null),
        Happening::new("v1.billing.meter.no_meter_found", "").with("context", Value::Null),
        Happening::new("v1.balance.available", ""),
        customer("cus_2").with("type", "v2.not.yet.invented"),
    ]
}

async fn sdk_signs_and_parses(envelope: &str) {
    let stripe = Simulator::start().await.unwrap();
    let brokers = BTreeMap::from([
        ("kafka", Broker::kafka(&service("TEST_KAFKA_BROKERS"), &unique("topic"), &[])),
        ("rabbitmq", Broker::rabbitmq(&service("TEST_AMQP_URL")).await),
        ("eventbridge", Broker::eventbridge().await),
        ("sqs", Broker::sqs("").created().await),
        ("sns", Broker::sns("").created().await),
        ("nats", Broker::nats(&service("TEST_NATS_URL")).created().await),
        ("redis", Broker::redis(&service("TEST_REDIS_URL"))),
    ]);
    let sink =
        |(name, broker): (_, &Broker)| format!("  {name}: {{{}, {envelope}}}\n", broker.settings());
    let (sinks, to) =
        (String::from_iter(brokers.iter().map(sink)), json!(Vec::from_iter(brokers.keys())));
    let rules = format!("rules: [{{types: '*', hydrate: [event, related_object], to: {to}}}]");
    let gateway =
        Gateway::start(&format!("{}sinks:\n{sinks}{rules}", source_with_key(&stripe, ""))).await;

    let bodies: Vec<_> = fixtures().into_iter().map(|event| stripe.emit(event)).collect();
    for (signature, body) in
        python("sign.py", &[SECRET], &json!(bodies)).await.as_array().unwrap().iter().zip(&bodies)
    {
        assert_eq!(gateway.post_signed("main", signature.as_str().unwrap(), body).await.0, 200);
    }
    gateway.settle().await;

    let told = |body: &String| {
        (id_of(body), json!([parse(body)["type"], "fetched", !envelope.is_empty()]))
    };
    let expected: Value = bodies.iter().map(told).collect();
    let targets = brokers.iter().map(|(name, broker)| (*name, broker.name.as_str())).collect();
    let everywhere: Value = brokers.keys().map(|name| (*name, expected.clone())).collect();
    assert_eq!(python("consume.py", &[], &targets).await, everywhere);
}

#[tokio::test]
#[ignore = "needs Python and every broker: use tests/run"]
async fn stripes_sdk_signs_what_goes_in_and_parses_what_comes_out() {
    sdk_signs_and_parses("").await;
}

#[tokio::test]
#[ignore = "needs Python and every broker: use tests/run"]
async fn the_cloudevents_sdk_reads_the_envelope() {
    sdk_signs_and_parses("envelope: cloudevents").await;
}

#[tokio::test]
#[ignore = "needs Python: use tests/run"]
async fn stripes_sdk_parses_a_made_up_event_of_every_thin_type() {
    let thin: Vec<_> = known_types().filter(|name| name.starts_with('v')).collect();
    let events = thin.iter().map(|name| body(Happening::new(name, "obj_1")));
    assert_eq!(python("parse.py", &[], &events.collect()).await, json!(thin));
}

#[tokio::test]
#[ignore = "needs Python: use tests/run"]
async fn stripes_sdk_parses_what_keep_leaves_of_every_type() {
    let gateway =
        Gateway::start(&format!("{SOURCE}{OUT}rules: [{{types: '*', keep: [], to: out}}]")).await;
    let reason = json!({"type": "request", "request": {"id": "req_1", "idempotency_key": "k"}});
    let event = |name| {
        Happening::new(name, "obj_1")
            .with("reason", reason.clone())
            .setting(json!({"email": "a@b"}))
    };
    gateway.burst(&Vec::from_iter(known_types().map(event).map(body))).await;
    let lines = gateway.lines(known_types().count()).await;
    assert!(!json!(lines).to_string().contains("req_1") && !json!(lines).to_string().contains('@'));
    let types: Value = lines.iter().map(|line| line["type"].clone()).collect();
    assert_eq!(python("parse.py", &[], &lines.iter().map(Value::to_string).collect()).await, types);
}

#[tokio::test]
#[ignore = "needs Python: use tests/run"]
async fn lists_are_asked_for_as_stripes_sdk_asks() {
    let rules = "rules: [{types: '*', hydrate: related_object, expand: customer, complete: items, to: out}]";
    let (stripe, gateway) = with_stripe("", rules).await;
    let emit = |n: usize| {
        let status = if n < 20 { "canceled" } else { "active" };
        let fields = json!({"status": status, "items": items(if n == 0 { 15 } else { 1 })});
        stripe.emit(
            Happening::new("v1.customer.subscription.updated", &format!("sub_{n:03}"))
                .setting(fields),
        )
    };
    let ours = hydrate_backlog(&stripe, &gateway, &Vec::from_iter((0..150).map(emit))).await;
    let before = stripe.calls().len();
    assert_eq!(
        python("lists_of_sdk.py", &[&stripe.url()], &Value::Null).await,
        json!([130, 150, 15])
    );
    let theirs = Vec::from_iter(stripe.calls()[before..].iter().map(essence));
    let lists =
        Vec::from_iter(ours.iter().filter(|call| call.query("limit").is_some()).map(essence));
    assert!(
        lists.len() >= 3 && lists.iter().all(|own| theirs.contains(own)),
        "{lists:#?}\n{theirs:#?}"
    );
}

/// What matters about a request, with times left out but their form kept.
fn essence(call: &Call) -> Value {
    let shape = |value: String| value.replace(|c: char| c.is_ascii_digit(), "0");
    let query: Value = call
        .pairs()
        .into_iter()
        .map(
            |(name, value)| {
                if name.starts_with("created") { (name, shape(value)) } else { (name, value) }
            },
        )
        .collect();
    let headers = ["authorization", "stripe-version", "stripe-context", "stripe-request-trigger"]
        .map(|name| call.header(name));
    json!([
        call.method,
        call.path(),
        query,
        headers,
        call.header("idempotency-key").is_some(),
        call.body
    ])
}

#[tokio::test]
#[ignore = "needs Python: use tests/run"]
async fn requests_are_those_that_stripes_sdk_makes() {
    let (ours, theirs) = (Simulator::start().await.unwrap(), Simulator::start().await.unwrap());
    let event = Happening::new("v2.core.account.updated", "acct_1").with("context", "acct_0");
    let body = [&ours, &theirs].map(|stripe| stripe.emit(event.clone()))[0].clone();
    let config = |more, types| {
        format!(
            "{}{OUT}rules: [{{types: [{types}], hydrate: [event, related_object], to: out}}]",
            source_with_key(&ours, more)
        )
    };
    let gateway = Gateway::start(&config("", "v2.core.account.updated")).await;
    gateway.accept(&body).await;
    gateway.settle().await;
    let (url, backfill) = (gateway.url("main"), ["backfill", "--since", "1h"]);
    gateway.cli(&backfill).await.text();
    gateway.cli(&["destination", "apply", "--url", &url]).await.text();
    gateway
        .reload(&config("", "v2.core.account.created").replace(SECRET, "'${file:main.whsec}'"))
        .await;
    for command in [
        &["apply"][..],
        &["disable"],
        &["enable"],
        &["ping", "--timeout", "60s"],
        &["delete", "--yes"],
    ] {
        gateway.cli(&[&["destination"], command].concat()).await.text();
    }
    let queue = format!("sqs: {{queue_url: '{}/123456789012/q', region: eu-west-1}}", theirs.url());
    let on_aws = Project::new(&config(&queue, "v2.core.account.updated"));
    on_aws.run(&["destination", "apply", "--type", "amazon_eventbridge"]).await.text();
    gateway.reload(&config("payload: snapshot", "invoice.paid")).await;
    gateway.cli(&backfill).await.text();
    python("requests_of_sdk.py", &[&theirs.url(), &url], &json!(body)).await;

    let [ours, theirs] =
        [ours, theirs].map(|stripe| stripe.calls().iter().map(essence).collect::<Vec<_>>());
    for (some, others, whose) in [(&ours, &theirs, "the SDK"), (&theirs, &ours, "thinbridge")] {
        let odd: Vec<_> =
            some.iter().filter(|request| !others.contains(request)).map(Value::to_string).collect();
        assert!(odd.is_empty(), "{whose} made no request like {odd:#?}\nbut {}", json!(others));
    }
}
