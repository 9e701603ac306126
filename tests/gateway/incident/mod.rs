//! An incident from start to end: seeing what was sent, sending it again, pausing, and confirming.

mod confirming;
mod console;
mod pausing;
mod replaying;
mod runbook;
mod seeing;

use crate::support::*;

/// A gateway with tokens, used as the operator, whose sink `out` is a handler.
async fn with_handler(settings: &str) -> (Simulator, Broker, Gateway) {
    let (stripe, broker) = (Simulator::start().await.unwrap(), Broker::http().await);
    let config = format!("{TOKENS}{}{}{settings}", source_with_key(&stripe, ""), broker.sink());
    (stripe, broker, as_operator(&config).await)
}

async fn as_operator(config: &str) -> Gateway {
    let mut gateway = Gateway::start(config).await;
    gateway.token = Some(OPERATOR.into());
    gateway
}

fn kept(broker: &Broker) -> Vec<Received> {
    broker.handler().state().kept.clone()
}

async fn edit(gateway: &Gateway, old: &str, new: &str) {
    let config = gateway.project.read("thinbridge.yaml");
    assert_has(&config, &[old]);
    gateway.reload(&config.replace(old, new)).await;
}

async fn count(gateway: &Gateway, query: &str) -> usize {
    gateway.api(&format!("events?limit=1000&{query}")).await["events"].as_array().unwrap().len()
}

async fn ended(gateway: &Gateway, job: &Value) -> Value {
    let path = format!("jobs/{}", job["id"].as_str().unwrap());
    wait_for("the job to end", async || {
        Some(gateway.api(&path).await).filter(|job| job["state"] != "running")
    })
    .await
}

/// Leaves 3 dead letters, and 20 older deliveries that are failing and will die.
async fn with_more_about_to_die(store: &str) -> (Broker, Gateway) {
    let (_, broker, gateway) = with_handler(&format!("{store}{ALL_TO_OUT}")).await;
    broker.handler().answer(|own| if own.body.contains("invoice") { 503 } else { 413 });
    gateway.burst(&bodies("v1.invoice.paid", 20)).await;
    gateway.burst(&bodies("v1.customer.updated", 3)).await;
    wait_until("3 dead letters", async || count(&gateway, "state=dead").await == 3).await;
    (broker, gateway)
}

async fn let_them_die(broker: &Broker, gateway: &Gateway) {
    broker.handler().answer(|_| 413);
    wait_until("23 dead letters", async || count(gateway, "state=dead").await == 23).await;
}
