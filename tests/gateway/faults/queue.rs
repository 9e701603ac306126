//! A source's queue while the gateway, its store or its sink fails. Where a queue allows only one
//! receive, any message that is given back ends among its dead letters.

use std::time::Duration;

use super::*;

/// Longer than the visibility timeout of [`patient`].
const LONG_ENOUGH_TO_REAPPEAR: Duration = Duration::from_secs(14);
const NONE: [String; 0] = [];

/// A source whose messages stay hidden through a stall of the machine.
fn patient(queue: &SourceQueue) -> String {
    queue.source().replace("visibility_timeout: 6s", "visibility_timeout: 12s")
}

fn assert_all_arrived(sent: &[String], received: &[Received]) {
    let arrived = received_ids(received);
    assert!(sent.iter().all(|event| arrived.contains(&id_of(event))), "events were lost");
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn sigkill_loses_nothing_and_under_ack_delivered_neither_does_losing_the_store() {
    for ack in ["stored", "delivered"] {
        let (queue, mut broker, mut rng) =
            (SourceQueue::new(100).await, Broker::http().await, rng());
        broker.handler().answer(|_| Answer::slow(Duration::from_millis(300)));
        let config =
            format!("server: {{ack: {ack}}}\n{}{}{ALL_TO_OUT}", queue.source(), broker.sink());
        let (mut gateway, mut sent) = (Gateway::start(&config).await, Vec::new());
        for _ in 0..3 * rounds() {
            let more = bodies("v1.customer.updated", 40);
            queue.put(&more).await;
            sent.extend(more);
            wait_until("events to be stored", async || {
                gateway.api("status").await["totals"]["accepted"] != 0
            })
            .await;
            tokio::time::sleep(Duration::from_millis(rng.u64(..100))).await;
            gateway.kill().await;
            if ack == "delivered" {
                std::fs::remove_dir_all(gateway.project.path("data")).unwrap();
            }
            gateway.restart().await;
        }
        assert_eq!(queue.emptied().await, NONE);
        assert_all_arrived(&sent, &broker.settled(&gateway).await);
    }
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn under_ack_delivered_a_message_stays_hidden_until_its_sink_has_it() {
    let (queue, mut broker) = (SourceQueue::new(1).await, Broker::http().await);
    broker.handler().answer(|request| match &request.body {
        body if body.contains("cus_dead") => 413,
        body if body.contains("v1.invoice.paid") => 503,
        _ => 200,
    });
    let config = format!(
        "server: {{ack: delivered, ack_timeout: 1s}}\n{}{}{ALL_TO_OUT}",
        patient(&queue),
        broker.sink()
    );
    let gateway = Gateway::start(&config).await;
    let (dead, sent) = (
        body(customer("cus_dead")),
        [bodies("v1.invoice.paid", 15), bodies("v1.customer.updated", 15)].concat(),
    );
    queue.put(std::slice::from_ref(&dead)).await;
    queue.put(&sent).await;
    wait_until("only the waiting ones to be left", async || queue.counts().await == [0, 15]).await;
    tokio::time::sleep(LONG_ENOUGH_TO_REAPPEAR).await;
    assert_eq!(queue.counts().await, [0, 15]);

    broker.handler().answer(|_| 200);
    assert_eq!(queue.emptied().await, [dead]);
    assert_all_arrived(&sent, &broker.read(&gateway).await);
}

#[tokio::test]
#[ignore = "needs an AWS emulator and PostgreSQL: use tests/run"]
async fn while_the_store_fails_one_batch_is_held_and_no_more_is_received() {
    let (queue, database) = (SourceQueue::new(1).await, Proxy::before(&new_database().await).await);
    let config = format!("{}{}{OUT}{ALL_TO_OUT}", postgres_store(&database.url), patient(&queue));
    let gateway = Gateway::start(&config).await;
    queue.put(&bodies("v1.customer.updated", 1)).await;
    queue.emptied().await;
    database.set(Link::Cut);
    let sent = bodies("v1.customer.updated", 30);
    queue.put(&sent).await;
    tokio::time::sleep(LONG_ENOUGH_TO_REAPPEAR).await;
    let [waiting, hidden] = queue.counts().await;
    assert!((1..=10).contains(&hidden) && waiting + hidden == 30, "{waiting} and {hidden}");

    database.set(Link::Open);
    assert_eq!(queue.emptied().await, NONE);
    assert_all_arrived(&sent, &Broker::file().settled(&gateway).await);
}

#[tokio::test]
#[ignore = "needs an AWS emulator and PostgreSQL: use tests/run"]
async fn under_ack_delivered_an_outage_of_the_store_gives_no_waiting_message_back() {
    let (queue, database) = (SourceQueue::new(1).await, Proxy::before(&new_database().await).await);
    let (store, mut broker) = (postgres_store(&database.url), Broker::http().await);
    broker.handler().answer(|_| 503);
    let config = format!(
        "server: {{ack: delivered}}\n{store}{}{}{ALL_TO_OUT}",
        patient(&queue),
        broker.sink()
    );
    let (gateway, sent) = (Gateway::start(&config).await, bodies("v1.customer.updated", 5));
    queue.put(&sent).await;
    gateway.wait_for_trouble("answered 503").await;
    database.set(Link::Cut);
    tokio::time::sleep(LONG_ENOUGH_TO_REAPPEAR).await;
    database.set(Link::Open);
    broker.handler().answer(|_| 200);
    assert_eq!(queue.emptied().await, NONE);
    assert_all_arrived(&sent, &broker.read(&gateway).await);
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn under_ack_delivered_receiving_pauses_visibly_when_too_many_wait() {
    let (queue, broker) = (SourceQueue::new(100).await, Broker::http().await);
    broker.handler().answer(|_| 503);
    queue.put(&bodies("v1.customer.updated", 520)).await;
    let config =
        format!("server: {{ack: delivered}}\n{}{}{ALL_TO_OUT}", queue.source(), broker.sink());
    let gateway = Gateway::start(&config).await;
    gateway.wait_for_trouble("no more is received").await;
    assert!(gateway.api("status").await["totals"]["accepted"].as_u64() < Some(520));
    broker.handler().answer(|_| 200);
    gateway.wait_for_delivered(520).await;
}

#[tokio::test]
#[ignore = "needs an AWS emulator: use tests/run"]
async fn a_gateway_whose_store_is_full_receives_nothing() {
    let queue = SourceQueue::new(1).await;
    queue.put(&bodies("v1.customer.updated", 5)).await;
    let config = format!("{}{OUT}{ALL_TO_OUT}", queue.source());
    let mut gateway = Gateway::start(&format!("store: {{max_size: 1KB}}\n{config}")).await;
    gateway.wait_for_trouble("max_size").await;
    gateway.signal("TERM").await;
    assert_eq!((gateway.exit_code().await, queue.counts().await), (Some(0), [5, 0]));

    gateway.project.write("thinbridge.yaml", config);
    gateway.restart().await;
    assert_eq!(queue.emptied().await, NONE);
    gateway.lines(5).await;
}
