//! Three replicas on one PostgreSQL, through kills, freezes and restarts.

use std::time::Duration;

use super::*;

async fn replicas(database: &str, traffic: &Traffic, broker: &Broker) -> [Gateway; 3] {
    let source = source_with_key(&traffic.stripe, "");
    let config = format!("{}{source}{}{MIXED_RULES}", postgres_store(database), broker.sink());
    let all: [Gateway; 3] =
        tokio::join!(Gateway::start(&config), Gateway::start(&config), Gateway::start(&config))
            .into();
    traffic.aim(&all);
    traffic.flow(30).await;
    all
}

fn others(all: &[Gateway], but: usize) -> impl Iterator<Item = &Gateway> {
    all.iter().enumerate().filter(move |(index, _)| *index != but).map(|(_, gateway)| gateway)
}

#[tokio::test]
#[ignore = "needs PostgreSQL and RabbitMQ: use tests/run"]
async fn kills_and_a_rolling_restart_lose_nothing() {
    let (traffic, mut broker) =
        (Traffic::new().await, Broker::rabbitmq(&service("TEST_AMQP_URL")).await);
    let (mut all, mut rng) = (replicas(&new_database().await, &traffic, &broker).await, rng());
    for signal in ["TERM", "KILL"].repeat(rounds()) {
        for victim in 0..all.len() {
            tokio::time::sleep(Duration::from_millis(rng.u64(..500))).await;
            all[victim].signal(signal).await;
            traffic.aim(others(&all, victim));
            assert_eq!(all[victim].exit_code().await, (signal == "TERM").then_some(0));
            traffic.flow(20).await;
            all[victim].restart().await;
            traffic.aim(&all);
        }
    }
    audit(&all[0], traffic, &mut broker).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and RabbitMQ: use tests/run"]
async fn a_frozen_replicas_work_is_taken_over_and_it_does_no_harm_on_waking() {
    let (traffic, mut broker) =
        (Traffic::new().await, Broker::rabbitmq(&service("TEST_AMQP_URL")).await);
    let url = new_database().await;
    let (all, database) = (replicas(&url, &traffic, &broker).await, postgres(&url).await);
    let holder = async || {
        let sql = "SELECT replica FROM thinbridge.claims WHERE task LIKE 'deliver%'";
        database.query_opt(sql, &[]).await.unwrap().map(|row| row.get::<_, String>(0))
    };
    let names = all.iter().map(async |replica| replica.api("status").await["replica"].take());
    let names = futures_util::future::join_all(names).await;
    for _ in 0..rounds() {
        let (victim, name) =
            wait_for("a replica to be frozen while it holds the claim", async || {
                let name = holder().await?;
                let victim = names.iter().position(|other| *other == name)?;
                all[victim].signal("STOP").await;
                tokio::time::sleep(Duration::from_millis(300)).await;
                if holder().await.as_ref() == Some(&name) {
                    return Some((victim, Some(name)));
                }
                all[victim].signal("CONT").await;
                None
            })
            .await;
        traffic.aim(others(&all, victim));
        wait_until("the takeover", async || holder().await != name).await;
        let confirms = others(&all, victim).map(|other| Box::pin(wait_for_confirms(other)));
        futures_util::future::select_all(confirms).await;
        all[victim].signal("CONT").await;
        traffic.aim([&all[victim]]);
        traffic.flow(30).await;
        traffic.aim(&all);
    }
    audit(&all[0], traffic, &mut broker).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and RabbitMQ: use tests/run"]
async fn while_the_database_is_away_intake_answers_503_and_then_all_resumes() {
    let (traffic, mut broker) =
        (Traffic::new().await, Broker::rabbitmq(&service("TEST_AMQP_URL")).await);
    let database = OwnServer::start("postgres").await;
    let mut all = replicas(&database.url, &traffic, &broker).await;
    for how in ["stop", "kill"].repeat(rounds()) {
        database.order(how, &[]).await;
        traffic.aim(others(&all, 0));
        all[0].restart().await;
        traffic.aim(&all);
        for replica in &all {
            assert_eq!(replica.post(&body(customer("cus_refused"))).await.0, 503);
            assert_eq!(
                (replica.get("/readyz").await.0, replica.get("/healthz").await.0),
                (503, 200)
            );
            assert_eq!(replica.metric("store_up").await, 0.0);
        }
        database.order("start", &[]).await;
        traffic.flow(50).await;
    }
    audit(&all[0], traffic, &mut broker).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL, PgBouncer and RabbitMQ: use tests/run"]
async fn a_pooler_in_transaction_mode_changes_nothing() {
    let (traffic, mut broker) =
        (Traffic::new().await, Broker::rabbitmq(&service("TEST_AMQP_URL")).await);
    let (_pooler, url) = pooler_for(&new_database().await).await;
    let all = replicas(&url, &traffic, &broker).await;
    traffic.flow(200).await;
    assert_eq!(traffic.refusals(), 0);
    assert_eq!(audit(&all[0], traffic, &mut broker).await, 0);
    assert!(all.iter().all(|replica| !replica.log().contains("PostgreSQL")));
}
