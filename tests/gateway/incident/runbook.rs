//! The runbook's two planned procedures, typed into a shell as they are printed.

use super::*;

/// The commands under a heading, in order.
fn steps(heading: &str) -> Vec<String> {
    let text = section("docs/runbook.md", heading);
    code_blocks(&text).into_iter().flat_map(|(_, script)| commands(&script)).collect()
}

async fn type_in(gateway: &Gateway, line: &str) -> String {
    let (mut shell, binary) = (gateway.project.program("sh"), gateway.project.binary());
    shell
        .args(["-ec", &line.replacen("thinbridge", binary, 1)])
        .env("THINBRIDGE_ADMIN__LISTEN", &gateway.admin);
    finish(shell, "").await.text()
}

async fn start(stripe: &Simulator, broker: &Broker) -> Gateway {
    let rules = "rules:
      - {name: invoices, types: v1.invoice.*, hydrate: related_object, if: object.status == 'open', to: jobs}
      - {name: customers, types: v1.customer.*, to: jobs}";
    Gateway::start(&format!(
        "{}sinks: {{jobs: {{{}}}}}\n{rules}",
        source_with_key(stripe, ""),
        broker.settings()
    ))
    .await
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_consumer_that_had_a_bug_gets_exactly_its_messages_again() {
    let (stripe, mut broker) =
        (Simulator::start().await.unwrap(), Broker::rabbitmq(&service("TEST_AMQP_URL")).await);
    let gateway = start(&stripe, &broker).await;
    let change =
        |n: usize, status| stripe.emit(invoice(&format!("in_{n}"), json!({"status": status})));
    let events = Vec::from_iter((0..30).map(|n| change(n, "open")));
    gateway.burst(&[&events[..], &bodies("v1.customer.created", 5)].concat()).await;
    let first = broker.settled(&gateway).await;
    (0..20).for_each(|n| _ = change(n, "paid"));

    let mut said = String::new();
    for line in steps("A consumer had a bug") {
        said += &type_in(&gateway, &line.replace("EVENT_ID", &id_of(&events[0]))).await;
    }
    assert_has(
        &said,
        &["Sent to jobs", "Would replay 30 deliveries", "is done: 30 deliveries", "healthy"],
    );
    let sorted = |all: &[Received]| {
        let invoices = all.iter().filter(|own| own.headers["thinbridge-rule"] == "invoices");
        std::collections::BTreeSet::from_iter(
            invoices.map(|own| (own.body.clone(), own.meta.to_string())),
        )
    };
    let again = broker.settled(&gateway).await.split_off(35);
    assert_eq!((again.len(), sorted(&again)), (30, sorted(&first)));
}

#[tokio::test]
#[ignore = "needs RabbitMQ: use tests/run"]
async fn a_brokers_maintenance_window_raises_nothing_and_loses_nothing() {
    let (stripe, node) = (Simulator::start().await.unwrap(), OwnServer::start("rabbitmq").await);
    let mut broker = Broker::rabbitmq(&node.url).await;
    let gateway = start(&stripe, &broker).await;
    let mut sent = vec![gateway.accept(&body(customer("cus_1"))).await];
    gateway.settle().await;
    let all = steps("A broker's maintenance window");
    let (before, after) = all.split_at(all.iter().position(|line| line.contains("check")).unwrap());
    for line in before {
        type_in(&gateway, line).await;
    }

    node.order("ctl", &["stop_app"]).await;
    for _ in 0..20 {
        sent.push(gateway.accept(&body(customer("cus_1"))).await);
    }
    let status = gateway.api("status").await;
    assert!(status["healthy"] == true && status["sinks"][0]["pending"] == 20, "{status}");
    node.order("ctl", &["start_app"]).await;
    for line in after {
        type_in(&gateway, line).await;
    }
    assert_eq!(received_ids(&broker.settled(&gateway).await), sent);
}
