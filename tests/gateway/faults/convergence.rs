//! A consumer's table ends equal to Stripe, through two replicas that are killed in turn.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::*;

const OBJECTS: usize = 24;
const RULES: &str = "rules:
  - {types: v1.invoice.paid, hydrate: related_object, expand: customer, to: out}
  - {types: v1.invoice.updated, hydrate: [event, related_object], to: out}";

#[tokio::test]
#[ignore = "needs PostgreSQL, RabbitMQ and Python: use tests/run"]
async fn the_manuals_consumer_ends_with_stripes_state_and_no_message_goes_backwards() {
    let (stripe, mut rng) = (Simulator::start().await.unwrap(), rng());
    let mut broker = Broker::rabbitmq(&service("TEST_AMQP_URL")).await;
    // The simulator cannot delete an object from its lists.
    let (store, source) =
        (postgres_store(&new_database().await), source_with_key(&stripe, "list_objects: false"));
    let config = format!("{store}{source}{}{RULES}", broker.sink());
    let mut pair: [Gateway; 2] =
        tokio::join!(Gateway::start(&config), Gateway::start(&config)).into();

    // For each object's URL, how often it has changed, or nothing once it is deleted.
    let truth = Arc::new(Mutex::new(BTreeMap::<String, Option<u64>>::new()));
    let (known, mut luck) = (truth.clone(), rng.fork());
    stripe.set_latency(Duration::from_millis(40));
    stripe.intercept(move |call| match known.lock().unwrap().get(call.path()) {
        _ if luck.u8(..8) == 0 => Some(Reply::error(500, "Broken.")),
        Some(None) => Some(Reply::error(404, "No such invoice.")),
        _ => None,
    });
    for round in 0..4 * rounds() {
        for _ in 0..40 {
            let id = format!("in_{}", rng.usize(..OBJECTS));
            let (url, deletes) = (format!("/v1/invoices/{id}"), rng.u8(..30) == 0);
            let Some(changes) = *truth.lock().unwrap().entry(url.clone()).or_insert(Some(0)) else {
                continue;
            };
            truth.lock().unwrap().insert(url, (!deletes).then_some(changes + 1));
            let event =
                Happening::new(["v1.invoice.paid", "v1.invoice.updated"][rng.usize(..2)], &id);
            pair[rng.usize(..2)].accept(&stripe.emit(event)).await;
        }
        let calls = stripe.calls().len();
        // On a slow machine the fetches keep up with the events, and few are left.
        wait_until("fetches to be under way, or done", async || {
            stripe.calls().len() > calls + 5
                || pair[0].api("status").await["sources"][0]["pending_fetches"] == 0
        })
        .await;
        pair[round % 2].kill().await;
        pair[round % 2].restart().await;
    }
    let messages = broker.settled(&pair[0]).await;

    let (mut seen, mut last) = (HashSet::new(), HashMap::new());
    for message in messages.iter().map(|message| parse(&message.body)) {
        let part = &message["hydration"]["related_object"];
        let state = if part["deleted"] == true {
            u64::MAX
        } else {
            fetched(&message)["version"].as_u64().unwrap()
        };
        let read = (part["version"].as_u64().unwrap(), state);
        if seen.insert(message["id"].clone()) {
            let before = last.insert(message["related_object"]["id"].clone(), read).unwrap_or(read);
            assert!(before.0 <= read.0 && before.1 <= read.1, "after {before:?}: {message}");
        }
    }
    let mut bodies = Vec::from_iter(messages.iter().map(|message| message.body.as_str()));
    rng.shuffle(&mut bodies);
    let table = table_from(bodies).await;
    let states =
        table.as_object().unwrap().iter().map(|(url, own)| (url.clone(), own["version"].as_u64()));
    let truth = truth.lock().unwrap();
    assert_eq!(BTreeMap::from_iter(states), *truth);
    assert!(truth.values().any(Option::is_none) && truth.values().any(Option::is_some));
}
