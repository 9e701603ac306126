//! A handler, SQS, SNS, NATS and Redis dying, vanishing and throttling under traffic.

use super::*;

/// Returns the number of repeats.
async fn survive_kills_of(server: &OwnServer, mut broker: Broker) -> usize {
    let (gateway, traffic) = under_traffic(&broker.sink()).await;
    for _ in 0..2 * rounds() {
        wait_for_confirms(&gateway).await;
        server.order("kill", &[]).await;
        assert_eq!(gateway.wait_for_trouble("cannot reach").await["blocked"], false);
        traffic.flow(20).await;
        server.order("start", &[]).await;
    }
    audit(&gateway, traffic, &mut broker).await
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn killing_nats_loses_and_repeats_nothing() {
    let server = OwnServer::start("nats").await;
    assert_eq!(survive_kills_of(&server, Broker::nats(&server.url).created().await).await, 0);
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn killing_a_redis_that_syncs_each_write_loses_nothing() {
    let server = OwnServer::start("redis").await;
    survive_kills_of(&server, Broker::redis(&server.url)).await;
}

async fn survive_the_network(url: &str, mut broker: Broker, settings: &str) {
    let proxy = Proxy::before(url).await;
    let (gateway, traffic) =
        under_traffic(&broker.sink_with(settings).replace(url, &proxy.url)).await;
    for link in [Link::Cut, Link::BlackHole].repeat(rounds()) {
        wait_for_confirms(&gateway).await;
        gateway.wait_until_untroubled().await;
        proxy.set(link);
        assert_eq!(gateway.wait_for_trouble("sink out").await["blocked"], false);
        proxy.set(Link::Open);
    }
    audit(&gateway, traffic, &mut broker).await;
}

#[tokio::test]
async fn connections_to_a_handler_that_are_cut_or_swallowed_lose_nothing() {
    let broker = Broker::http().await;
    survive_the_network(&broker.handler().url.clone(), broker, "timeout: 2s").await;
}

#[tokio::test]
#[ignore = "needs NATS: use tests/run"]
async fn connections_to_nats_that_are_cut_or_swallowed_lose_nothing() {
    let url = service("TEST_NATS_URL");
    survive_the_network(&url, Broker::nats(&url).created().await, "").await;
}

#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn connections_to_redis_that_are_cut_or_swallowed_lose_nothing() {
    let url = service("TEST_REDIS_URL");
    survive_the_network(&url, Broker::redis(&url), "").await;
}

#[tokio::test]
async fn throttling_and_failed_entries_at_sqs_and_sns_lose_nothing() {
    for (kind, throttled) in [("sqs", "RequestThrottled"), ("sns", "Throttled")] {
        let aws = FakeQueue::start().await;
        let (gateway, mut traffic) = under_traffic(&aws.sink(kind)).await;
        aws.queue().refusal = Some(throttled);
        assert_eq!(gateway.wait_for_trouble(throttled).await["blocked"], false);
        let mut rng = rng();
        aws.queue().entry_fault =
            Some(Box::new(move |_| (rng.u8(..5) == 0).then_some(("InternalError", false))));
        aws.queue().refusal = None;
        gateway.wait_for_trouble("InternalError").await;
        traffic.flow(100 * rounds()).await;
        aws.queue().entry_fault = None;
        traffic.finish().await;
        gateway.settle().await;
        traffic.audit(&aws.queue().kept);
    }
}
