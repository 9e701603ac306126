//! What is to happen in one run, and what became of each event.

use std::ops::Range;

use fastrand::Rng;

use super::broker::{Broker, Outage, Poison};
use super::consumer::Consumer;
use super::stripe::Stripe;
use super::time::Millis;
use crate::sink::Capacity;
use crate::store::State;

/// The sink `out` has the plan's broker, and keys that several objects share. The broker of `mirror`
/// never fails, and has a key for each object, but for the rule `late`.
pub const CONFIG: &str = "
sources:
  main: {secrets: whsec_a, api_key: sk_test_a, api_version: 2026-12-16.endive, contexts: [acct_1, acct_2]}
sinks: {out: {type: stdout}, mirror: {type: stdout}}
rules:
  - {types: v1.plain, key: '{event.key}', to: out}
  - {types: v1.object, key: '{event.key}', hydrate: related_object, to: out}
  - {types: v1.expanded, key: '{event.key}', hydrate: related_object, expand: a, to: out}
  - name: even
    types: v1.conditional
    key: '{event.key}'
    hydrate: related_object
    if: object != null && has(object.even) && object.even
    keep: hydration.related_object.object.state
    to: out
  - {name: late, types: v1.late, key: 'of {object.owner}', order_wait: 3s, hydrate: related_object, to: [out, mirror]}
  - {name: mirrored, types: [v1.object, v1.conditional], hydrate: related_object, to: mirror}
  - {types: v1.expanded, hydrate: [event, related_object], expand: a, to: mirror}
";
pub const SINKS: [&str; 2] = ["out", "mirror"];
pub const OUT: usize = 0;
pub const MIRROR: usize = 1;

/// Which of the rules an event is for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Kind {
    #[default]
    Plain,
    Object,
    Expanded,
    Conditional,
    /// Its key is its object's owner.
    Late,
}

#[derive(Clone, Debug, Default)]
pub struct Event {
    pub accepted_at: Millis,
    pub kind: Kind,
    /// These three apply to the sink `out`.
    pub key: usize,
    pub shard: usize,
    pub poison: Option<Poison>,
    /// Which of Stripe's objects it changes, unless it is plain.
    pub object: usize,
    pub deletes: bool,
    pub is_backfilled: bool,

    /// The rest is filled in by the run. This is the state in which it left its object.
    pub left_state: u64,
    /// These are about its first delivery to `out`.
    pub sent_at: Vec<Millis>,
    pub confirmed_at: Option<Millis>,
    /// How often it may have arrived without the store coming to know.
    pub doubts: usize,
    pub state: Option<State>,
    /// Whether an operator has retried or discarded it.
    pub was_handled: bool,
    /// Whether it has given up its place in a lobby.
    pub stepped_aside: bool,
}

#[derive(Clone, Debug)]
pub enum Incident {
    Crash,
    /// With this `rate_limit`, and new connections for the sinks.
    Reload(u32),
    /// The gateway's time of day jumps by this many milliseconds.
    ClockStep(i64),
    /// Stripe sends an event again.
    Duplicate(usize),
    /// An operator replays these events, discards their deliveries to `out`, or retries all dead
    /// letters once their cause is mended.
    Replay(Range<usize>),
    Discard(Range<usize>),
    Retry,
    /// An operator syncs this kind of object through this rule.
    Sync(&'static str, &'static str),
    /// The chore that forgets which reads have been sent.
    Prune,
}

pub struct Plan {
    /// In the order in which they are accepted.
    pub events: Vec<Event>,
    pub incidents: Vec<(Millis, Incident)>,
    pub stripe: Stripe,
    pub broker: Broker,
    pub capacity: Capacity,
    /// One visit or errand in this many fails, before or after its commit.
    pub store_failures: Option<u32>,
    /// Whether schedulers keep a claim and poll, as they do beside other replicas.
    pub shared: bool,
    /// What has arrived at each sink.
    pub consumers: [Consumer; 2],
}

impl Plan {
    pub fn new(mut events: Vec<Event>, outages: Vec<Outage>, rng: &mut Rng) -> Self {
        events.sort_by_key(|event| event.accepted_at);
        Self {
            events,
            incidents: Vec::new(),
            stripe: Stripe::default(),
            broker: Broker { outages, round_trip: rng.u64(1..20) },
            capacity: Capacity::one_by_one(rng.usize(100..300)),
            store_failures: None,
            shared: false,
            consumers: Default::default(),
        }
    }
}

/// Each seed's generator. A failure's last line of output names its seed. `SIMULATION_SEEDS` gives
/// another count, or a range such as `500..600`.
pub fn seeds(usual: u64) -> impl Iterator<Item = Rng> {
    let text = std::env::var("SIMULATION_SEEDS").unwrap_or(usual.to_string());
    let (first, end) = text.split_once("..").unwrap_or(("0", &text));
    let seeds = first.parse().unwrap()..end.parse().unwrap();
    seeds.inspect(|seed| println!("seed {seed}")).map(Rng::with_seed)
}

/// Plain events at random times, each on the shard that `shard` gives for its key.
pub fn traffic(
    count: usize,
    time: Range<Millis>,
    keys: Range<usize>,
    mut shard: impl FnMut(usize) -> usize,
    rng: &mut Rng,
) -> Vec<Event> {
    let event = |_| {
        let (accepted_at, key) = (rng.u64(time.clone()), rng.usize(keys.clone()));
        Event { accepted_at, key, shard: shard(key), ..Event::default() }
    };
    (0..count).map(event).collect()
}

/// Only a sink with one shard can have atomic batches.
pub fn any_capacity(atomic_batches: bool, rng: &mut Rng) -> Capacity {
    let (in_flight, batch, calls) = (rng.usize(4..100), rng.usize(1..10), rng.usize(1..20));
    Capacity { in_flight, batch, calls, atomic_batches, strict: rng.u8(..3) == 0, time_limit: None }
}
