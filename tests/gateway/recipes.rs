//! The configs and code of `docs/recipes.md`, run against real brokers and Stripe's own SDKs.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::support::*;

/// The first block in a language under a heading.
fn recipe(heading: &str, language: &str) -> String {
    let text = section("docs/recipes.md", heading);
    code_blocks(&text).into_iter().find(|(own, _)| *own == language).unwrap().1
}

/// Runs a recipe with its addresses, and no other setting, changed.
async fn start(heading: &str, changes: &[(&str, &str)]) -> (Simulator, Gateway) {
    let stripe = Simulator::start().await.unwrap();
    let mut config = recipe(heading, "yaml");
    for (old, new) in changes {
        assert_has(&config, &[old]);
        config = config.replace(old, new);
    }
    let project = Project::new(&config)
        .env("STRIPE_WEBHOOK_SECRET", SECRET)
        .env("STRIPE_API_KEY", "rk_test_dummy")
        .env("THINBRIDGE_SOURCES__MAIN__API_BASE", &stripe.url());
    (stripe, Gateway::start_in(project).await)
}

async fn start_with_kafka(heading: &str, topic: &str) -> (Simulator, Broker, Gateway) {
    let brokers = service("TEST_KAFKA_BROKERS");
    let kafka = Broker::kafka(&brokers, &unique("topic"), &[]);
    let (stripe, gateway) =
        start(heading, &[("localhost:9092", &brokers), (topic, &kafka.name)]).await;
    (stripe, kafka, gateway)
}

#[tokio::test]
#[ignore = "needs Kafka: use tests/run"]
async fn a_customers_events_are_on_one_partition_in_their_order_of_arrival() {
    let (stripe, mut kafka, mut gateway) =
        start_with_kafka("A customer's events in order", "stripe.billing").await;
    // Fetches end in another order than they start in. None fails twice, which could outlast `order_wait`.
    let (mut luck, mut failed) = (fastrand::Rng::with_seed(1), BTreeSet::new());
    stripe.intercept(move |call| {
        (luck.u8(..5) == 0 && failed.insert(call.url.clone())).then(|| Reply::error(500, "Broken."))
    });
    let mut expected = BTreeMap::<_, Vec<_>>::new();
    for n in 0..60 {
        let owner = format!("cus_{}", n % 4);
        let event = match n % 5 {
            0 => customer(&owner),
            1 => Happening::new("v1.customer.subscription.updated", &unique("sub")),
            2 => Happening::new("v1.payment_intent.succeeded", &unique("pi")),
            _ => Happening::new("v1.invoice.paid", &unique("in")),
        };
        let event = if n % 5 == 0 { event } else { event.setting(json!({"customer": owner})) };
        expected.entry(owner).or_default().push(gateway.accept(&stripe.emit(event)).await);
        if n == 30 {
            gateway.restart().await;
        }
    }
    let (mut found, mut places) = (BTreeMap::<_, Vec<_>>::new(), BTreeSet::new());
    for Received { body, meta, .. } in kafka.settled(&gateway).await {
        let own = found.entry(meta["key"].as_str().unwrap().to_owned()).or_default();
        own.extend(Some(id_of(&body)).filter(|id| !own.contains(id)));
        places.insert(meta.to_string());
    }
    assert_eq!((found, places.len()), (expected, 4));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn each_teams_queue_gets_its_own_payments_from_one_rule() {
    let url = service("TEST_AMQP_URL");
    let exchange = Broker::unbound_rabbitmq(&url);
    let teams = ["shop", "courses", "unclaimed"];
    let queue = |team: &str| format!("{}_{team}", exchange.name);
    for team in teams {
        exchange.bind_queue(&queue(team), &format!("{team}.#"), Default::default()).await;
    }
    let changes =
        [("${AMQP_URL}", &*url), ("exchange: stripe", &format!("exchange: {}", exchange.name))];
    let (stripe, gateway) = start("Many teams from one rule", &changes).await;
    stripe.emit(customer("cus_1").setting(json!({"metadata": {"app": "courses"}})));
    let mut sent = Vec::new();
    for fields in [
        json!({"metadata": {"app": "shop"}, "customer": "cus_1"}),
        json!({"customer": "cus_1"}),
        json!({}),
    ] {
        let payment = Happening::new("v1.payment_intent.succeeded", &unique("pi"));
        sent.push(gateway.accept(&stripe.emit(payment.setting(fields))).await);
    }
    gateway.settle().await;
    for (team, id) in teams.into_iter().zip(sent) {
        let mut own = Broker::unbound_rabbitmq(&url).named(&queue(team));
        assert_eq!(received_ids(&own.read_back().await), [id], "{team}");
    }
}

#[tokio::test]
#[ignore = "needs Kafka and Python: use tests/run"]
async fn a_table_from_a_sync_and_live_events_ends_equal_to_stripe() {
    const HEADING: &str = "A table of subscriptions";
    let (stripe, mut kafka, gateway) = start_with_kafka(HEADING, "stripe.subscriptions").await;
    let change = |n: usize| Happening::new("v1.customer.subscription.updated", &format!("sub_{n}"));
    let mut truth = Vec::from_iter((0..600).map(|n| ["active", "canceled"][n % 2].to_owned()));
    for (n, status) in truth.iter().enumerate() {
        let age = Duration::from_secs(86_400 * n as u64);
        stripe.emit(change(n).ago(age).setting(json!({"status": status, "items": items(1)})));
    }
    stripe.set_latency(Duration::from_millis(300));

    let command = recipe(HEADING, "sh");
    let args = Vec::from_iter(command.split_whitespace().skip(1));
    let (mut luck, mut changes) = (fastrand::Rng::with_seed(1), 0);
    let meanwhile = wait_until("the job to end", async || {
        let n = luck.usize(..truth.len());
        (changes, truth[n]) = (changes + 1, unique("status"));
        gateway.accept(&stripe.emit(change(n).setting(json!({"status": truth[n]})))).await;
        gateway.api("jobs").await["jobs"][0]["state"] == "done"
    });
    tokio::join!(gateway.cli(&args), meanwhile).0.text();

    let messages = kafka.settled(&gateway).await;
    let table = table_from(messages.iter().map(|message| &*message.body).collect()).await;
    let row =
        |n| table[format!("/v1/subscriptions/sub_{n}")]["status"].as_str().unwrap_or_default();
    assert_eq!(Vec::from_iter((0..truth.len()).map(row)), truth);
    assert_eq!(messages.len(), truth.len() + changes);
}

#[tokio::test]
#[ignore = "needs Python and Node.js: use tests/run"]
async fn stripes_sdks_make_typed_objects_of_a_message_with_no_network() {
    const HEADING: &str = "Typed objects with no API call";
    let (stripe, gateway) = with_stripe("", HYDRATE_ALL).await;
    let lines = [700, 3500].map(|amount| json!({"object": "line_item", "amount": amount}));
    gateway.accept(&stripe.emit(invoice("in_1", json!({"lines": lines})))).await;
    let message = gateway.lines(1).await[0].to_string();

    let given = json!({"example": recipe(HEADING, "python"), "body": message});
    assert_eq!(python("typed_object.py", &[], &given).await, json!([700, 3500]));

    // The type checker reads this copy.
    let path = "tests/interop/typed_object.mjs";
    assert_eq!(recipe(HEADING, "js"), repository_file(path));
    let script = format!(
        "(await import('node:net')).Socket.prototype.connect = null;
         const {{ handle }} = await import('{}/{path}');
         console.log(JSON.stringify(await handle(process.argv[1])));",
        env!("CARGO_MANIFEST_DIR")
    );
    let mut node = gateway.project.program("node");
    node.args(["--input-type=module", "--eval", &script, &message]);
    assert_eq!(finish(node, "").await.json(), json!([700, 3500]));
}
