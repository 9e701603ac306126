//! Traffic that behaves as Stripe does, and the obligations that it leaves behind.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::support::*;

const KEYS: usize = 12;
/// How many events one key may have on record, for each round of faults.
const EVENTS_PER_KEY: usize = 2000;

/// Rules under which the traffic's invoice events are hydrated and its customer events are not,
/// while both share keys.
pub const MIXED_RULES: &str = "rules:
  - {types: v1.invoice.*, hydrate: [event, related_object], to: out}
  - {types: v1.customer.*, to: out}
";

/// Seeds every random choice. `FAULT_SEED` names another run.
pub fn rng() -> fastrand::Rng {
    fastrand::Rng::with_seed(std::env::var("FAULT_SEED").map_or(1, |seed| seed.parse().unwrap()))
}

/// How many times each scenario strikes. `FAULT_ROUNDS` makes a longer run.
pub fn rounds() -> usize {
    std::env::var("FAULT_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap())
}

#[derive(Default)]
struct Book {
    /// Where to post. Each request picks one.
    urls: Vec<String>,
    /// The body of every event that was posted at all.
    sent: HashMap<String, String>,
    /// For each key, the events that got a 200, each before the next was sent.
    owed: BTreeMap<String, Vec<String>>,
    refusals: usize,
}

pub struct Traffic {
    pub stripe: Arc<Simulator>,
    book: Arc<Mutex<Book>>,
    stop: CancellationToken,
    senders: JoinSet<()>,
}

impl Traffic {
    /// Nothing is sent until it is aimed.
    pub async fn new() -> Self {
        let stripe = Arc::new(Simulator::start().await.unwrap());
        let mut traffic = Self {
            stripe,
            book: Arc::default(),
            stop: CancellationToken::new(),
            senders: JoinSet::new(),
        };
        let mut rng = rng();
        for key in 0..KEYS {
            let (stripe, book, stop) =
                (traffic.stripe.clone(), traffic.book.clone(), traffic.stop.clone());
            traffic.senders.spawn(send(format!("obj_{key}"), stripe, book, stop, rng.fork()));
        }
        traffic
    }

    pub fn aim<'a>(&self, gateways: impl IntoIterator<Item = &'a Gateway>) {
        self.book.lock().unwrap().urls =
            gateways.into_iter().map(|gateway| gateway.url("main")).collect();
    }

    pub fn accepted(&self) -> usize {
        self.book.lock().unwrap().owed.values().map(Vec::len).sum()
    }

    /// How many requests did not get a 200.
    pub fn refusals(&self) -> usize {
        self.book.lock().unwrap().refusals
    }

    /// Waits until this many more events have been accepted.
    pub async fn flow(&self, events: usize) {
        let goal = self.accepted() + events;
        wait_until("events to be accepted", async || self.accepted() >= goal).await;
    }

    /// Ends the traffic once every event that was begun has its 200.
    pub async fn finish(&mut self) {
        self.stop.cancel();
        while let Some(ended) =
            tokio::time::timeout(PATIENCE, self.senders.join_next()).await.unwrap()
        {
            ended.unwrap();
        }
    }

    /// Checks that each accepted event arrived, unaltered and in its key's order, and nothing else
    /// did. Returns the number of repeats.
    pub fn audit(&self, received: &[Received]) -> usize {
        let book = self.book.lock().unwrap();
        let (mut seen, mut first_seen) = (HashSet::new(), BTreeMap::<String, Vec<String>>::new());
        for message in received {
            let (id, mut body) = (id_of(&message.body), parse(&message.body));
            let sent = book.sent.get(&id).unwrap_or_else(|| panic!("invented: {body}"));
            if let Some(hydration) = body.as_object_mut().unwrap().shift_remove("hydration") {
                let data =
                    body.as_object_mut().unwrap().shift_remove("data").expect("the fetched event");
                let object = &hydration["related_object"]["object"];
                assert_eq!(body, parse(sent), "altered");
                assert!(
                    object["version"].as_u64() >= data["version"].as_u64(),
                    "stale: {}",
                    message.body
                );
                assert_eq!(object["id"], body["related_object"]["id"]);
            } else if message.meta["jsonb"] == true {
                assert_eq!(body, parse(sent), "altered");
            } else {
                assert_eq!(message.body, *sent, "altered");
            }
            if seen.insert(id.clone()) {
                first_seen
                    .entry(body["related_object"]["id"].as_str().unwrap().into())
                    .or_default()
                    .push(id);
            }
        }
        let lost: Vec<_> = book.owed.values().flatten().filter(|id| !seen.contains(*id)).collect();
        assert!(
            lost.is_empty(),
            "{} accepted events were lost, among them {}",
            lost.len(),
            lost[0]
        );
        assert!(first_seen == book.owed, "a key's events arrived out of order");
        received.len() - seen.len()
    }
}

async fn send(
    key: String,
    stripe: Arc<Simulator>,
    book: Arc<Mutex<Book>>,
    stop: CancellationToken,
    mut rng: fastrand::Rng,
) {
    let http = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .timeout(Duration::from_secs(10))
        .build()
        .unwrap();
    for _ in 0..EVENTS_PER_KEY * rounds() {
        let kind = if rng.u8(..4) == 0 { "v1.invoice.updated" } else { "v1.customer.updated" };
        let body = stripe.emit(Happening::new(kind, &key).with("amount", rng.u32(..)));
        book.lock().unwrap().sent.insert(id_of(&body), body.clone());
        loop {
            tokio::time::sleep(Duration::from_millis(rng.u64(..200))).await;
            let Some(url) = rng.choice(book.lock().unwrap().urls.clone()) else { continue };
            let request = http.post(url).header("stripe-signature", sign(SECRET, body.as_bytes()));
            match request.body(body.clone()).send().await {
                Ok(response) if response.status() == 200 => break,
                _ => book.lock().unwrap().refusals += 1,
            }
        }
        book.lock().unwrap().owed.entry(key.clone()).or_default().push(id_of(&body));
        if stop.is_cancelled() {
            return;
        }
    }
}
