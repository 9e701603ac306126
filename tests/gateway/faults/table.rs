//! A table that gets each delivery exactly once, whatever is killed.

use std::time::Duration;

use super::*;

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn kills_of_the_gateway_and_of_the_database_neither_lose_nor_repeat_a_row() {
    let server = OwnServer::start("postgres").await;
    // Its answers are a while on their way, so that kills come between a commit and its record.
    let relay = Relay::before(&server.url, Duration::from_millis(60));
    let (mut gateway, traffic) =
        under_traffic(&Broker::postgres(&relay.url).named("t").sink()).await;
    let (mut table, mut rng) = (Broker::postgres(&server.url).named("t"), rng());
    let (mut kills, mut unrecorded) = (0, 0);
    while kills < 6 * rounds() || unrecorded == 0 {
        assert!(kills < 100 * rounds(), "no kill came between a commit and its record");
        wait_for_confirms(&gateway).await;
        tokio::time::sleep(Duration::from_millis(rng.u64(..300))).await;
        kills += 1;
        if kills % 3 == 0 {
            server.order("kill", &[]).await;
            gateway.wait_for_trouble("PostgreSQL").await;
            server.order("start", &[]).await;
            continue;
        }
        traffic.aim([]);
        gateway.kill().await;
        let recorded = "SELECT count(*) FROM settled WHERE state = 'delivered'";
        let recorded: u32 = gateway.store().query_row(recorded, [], |row| row.get(0)).unwrap();
        unrecorded += table.read_back().await.len() - recorded as usize;
        gateway.restart().await;
        traffic.aim([&gateway]);
    }
    assert_eq!(audit(&gateway, traffic, &mut table).await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer: use tests/run"]
async fn replicas_share_one_database_and_one_pooler_for_their_store_and_their_table() {
    let database = new_database().await;
    let (_pooler, url) = pooler_for(&database).await;
    let (traffic, table) = (Traffic::new().await, Broker::postgres(&url));
    let config = format!(
        "{}{}{}{MIXED_RULES}",
        postgres_store(&url),
        source_with_key(&traffic.stripe, ""),
        table.sink()
    );
    let (mut first, second) = tokio::join!(Gateway::start(&config), Gateway::start(&config));
    traffic.aim([&first, &second]);
    traffic.flow(200).await;
    traffic.aim([&second]);
    first.kill().await;
    traffic.flow(50).await;
    assert_eq!(
        audit(&second, traffic, &mut Broker::postgres(&database).named(&table.name)).await,
        0
    );
    assert!(!(first.log() + &second.log()).contains("PostgreSQL"));
}
