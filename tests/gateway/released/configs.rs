//! Each release's example configs, as they are. Variables point them at the test servers.

use crate::support::broker::aws;
use crate::support::*;

/// How many of an invoice's, an account's and a payout's events each sink gets.
type Expected = &'static [(&'static str, usize)];

const IN_BOTH: [(&str, Expected); 5] = [
    ("minimal", &[("stdout out", 3)]),
    ("kafka", &[("kafka stream", 1)]),
    ("rabbitmq", &[("rabbitmq jobs", 1)]),
    ("eventbridge", &[("eventbridge bus", 1)]),
    ("compose", &[("kafka stream", 3), ("rabbitmq jobs", 3)]),
];

#[tokio::test]
#[ignore = "needs Kafka, RabbitMQ and an AWS emulator: use tests/run"]
async fn the_examples_of_0_1_deliver_to_each_of_their_sinks() {
    let full: Expected = &[("kafka stream", 1), ("rabbitmq jobs", 1), ("eventbridge bus", 1)];
    for (example, expected) in IN_BOTH.into_iter().chain([("full", full)]) {
        delivers(&format!("0.1.0/{example}"), expected).await;
    }
}

#[tokio::test]
#[ignore = "needs each kind of broker: use tests/run"]
async fn the_examples_of_0_2_deliver_to_each_of_their_sinks() {
    let full: Expected = &[
        ("kafka stream", 1),
        ("rabbitmq jobs", 2),
        ("eventbridge bus", 1),
        ("http app", 1),
        ("sqs queue", 1),
        ("sns fan", 1),
        ("nats jet", 1),
        ("redis cache", 1),
    ];
    let own: [(&str, Expected); 6] = [
        ("full", full),
        ("http", &[("http billing", 1), ("http crm", 0)]),
        ("sqs", &[("sqs queue", 1)]),
        ("sns", &[("sns topic", 1)]),
        ("nats", &[("nats stream", 1)]),
        ("redis", &[("redis stream", 1)]),
    ];
    for (example, expected) in IN_BOTH.into_iter().chain(own) {
        delivers(&format!("0.2.0/{example}"), expected).await;
    }
}

/// To run, it would need MSK itself.
#[tokio::test]
async fn the_example_of_0_2_for_msk_passes_a_strict_check() {
    let project = Project::new(&repository_file("tests/configs/0.2.0/msk.yaml"));
    assert_has(&project.run(&["check", "--strict"]).await.text(), &["is good"]);
}

/// `expected` names each sink by its type and its name.
async fn delivers(example: &str, expected: Expected) {
    let stripe = Simulator::start().await.unwrap();
    let mut project = Project::new(&repository_file(&format!("tests/configs/{example}.yaml")))
        .env("STRIPE_API_KEY", "rk_live_dummy")
        .env("ADMIN_TOKEN", "trial")
        .env("AMQP_URL", &service("TEST_AMQP_URL"))
        .env("THINBRIDGE_SOURCES__MAIN__API_BASE", &stripe.url())
        .env("STRIPE_WEBHOOK_SECRET", SECRET);
    for secret in ["APP_WEBHOOK_SECRET", "BILLING_SECRET", "CRM_SECRET"] {
        project = project.env(secret, APP_SECRET);
    }
    project.run(&["check"]).await.text();

    let mut brokers = Vec::new();
    for (kind, sink) in expected.iter().map(|(sink, _)| sink.split_once(' ').unwrap()) {
        let (broker, settings) = broker(kind).await;
        for (key, value) in settings {
            project =
                project.env(&format!("THINBRIDGE_SINKS__{sink}__{key}").to_uppercase(), &value);
        }
        brokers.push(broker);
    }

    let mut gateway = Gateway::start_in(project).await;
    gateway.token = Some("trial".into());
    let large = json!({"amount_paid": 25000, "metadata": {"app": "shop"}, "lines": null});
    for happening in [
        Happening::new("v1.invoice.paid", "in_1").setting(large),
        Happening::new("v2.core.account.updated", "acct_1"),
        Happening::new("v1.payout.paid", "po_1"),
    ] {
        gateway.accept(&stripe.emit(happening.with("livemode", true))).await;
    }
    for ((sink, count), broker) in expected.iter().zip(&mut brokers) {
        assert_eq!(broker.settled(&gateway).await.len(), *count, "{example}: {sink}");
    }
}

/// A new target, and the settings that lead a sink to it.
async fn broker(kind: &str) -> (Broker, Vec<(&'static str, String)>) {
    let aws = ("endpoint", service("TEST_EVENTBRIDGE_ENDPOINT"));
    let (broker, target, server) = match kind {
        "kafka" => {
            let brokers = service("TEST_KAFKA_BROKERS");
            (Broker::kafka(&brokers, &unique("topic"), &[]), "topic", ("brokers", brokers))
        }
        "rabbitmq" => {
            let url = service("TEST_AMQP_URL");
            (Broker::rabbitmq(&url).await, "exchange", ("url", url))
        }
        "nats" => {
            let url = service("TEST_NATS_URL");
            (Broker::nats(&url).created().await, "subject", ("url", url))
        }
        "redis" => {
            let url = service("TEST_REDIS_URL");
            (Broker::redis(&url), "stream", ("url", url))
        }
        "eventbridge" => (Broker::eventbridge().await, "bus", aws),
        "sqs" => (Broker::sqs(".fifo").created().await, "queue_url", aws),
        "sns" => (Broker::sns("").created().await, "topic_arn", aws),
        "http" => {
            let broker = Broker::http().await;
            let url = broker.handler().url.clone();
            return (broker, vec![("url", url)]);
        }
        _ => return (Broker::stdout(), Vec::new()),
    };
    let name = match kind {
        "nats" => format!("{}.{{type}}", broker.name),
        "sqs" => aws::queue_url(&broker.name),
        "sns" => aws::arn("sns", &broker.name),
        _ => broker.name.clone(),
    };
    (broker, vec![(target, name), server])
}
