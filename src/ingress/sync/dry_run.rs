//! Saying what a sync would send. It reads all the lists, and stores nothing.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::lister::Lister;
use super::listing::Listing;
use super::order::Order;
use crate::base::{Time, blocking};
use crate::delivery::decide;
use crate::hydrate::Apis;
use crate::ingress::progress::JobProgress;
use crate::rules::Route;
use crate::shared::{CurrentSetup, Setup};
use crate::store::{Arrival, Decision, Delivery, Precedent, Target};

/// How many places are counted by name.
const PLACES: usize = 50;
const ELSEWHERE: &str = "(other places)";

/// The totals so far. All but `objects` and `to_fetch` count deliveries.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Forecast {
    pub objects: u64,
    /// By `SINK/TARGET`, with any routing key after a space.
    pub sent: BTreeMap<String, u64>,
    pub filtered: u64,
    pub dead: u64,
    /// Why the first of those would be a dead letter.
    pub dead_because: Option<String>,
    /// The objects that the list does not give as the rule wants them. Each takes calls of its own.
    pub to_fetch: u64,
    /// The deliveries of those whose fate depends on that fetch.
    pub undecided: u64,
    #[serde(flatten)]
    pub progress: JobProgress,
    pub notes: Vec<String>,
}

/// Reports after each step. The last report has `listed` set.
pub async fn forecast(
    order: Order,
    apis: Apis,
    setup: CurrentSetup,
    mut report: impl FnMut(&Forecast),
) -> Result<()> {
    let mut so_far = Forecast { notes: order.notes(), ..Forecast::default() };
    let listing = Listing::new("job_dry_run".into(), order, fastrand::Rng::new())?;
    let mut lister = Lister::new(listing, apis, setup.clone());
    while !so_far.progress.listed {
        let ((arrivals, _memory), setup) = (lister.next(usize::MAX).await, setup.get());
        so_far.progress.clone_from(&lister.listing.progress);
        so_far = blocking(move || {
            arrivals.iter().for_each(|arrival| so_far.add(&setup, arrival));
            so_far
        })
        .await;
        report(&so_far);
    }
    Ok(())
}

impl Forecast {
    fn add(&mut self, setup: &Setup, arrival: &Arrival) {
        self.objects += 1;
        self.to_fetch += u64::from(arrival.object_part.is_none());
        for route in &arrival.routes {
            if route.candidates.is_empty() {
                self.count_sent(route.into(), &route.routing_key);
            } else if arrival.object_part.is_none() {
                self.undecided += 1;
            } else {
                let delivery = Delivery { received_at: Time::now(), ..arrival.delivery(route) };
                self.add_decision(setup, route, &delivery);
            }
        }
    }

    fn add_decision(&mut self, setup: &Setup, route: &Route, delivery: &Delivery) {
        match decide(setup, &route.sink, delivery, &route.candidates, &Precedent::None) {
            Decision::Send { address, .. } => {
                let route = route.with_address(address);
                self.count_sent((&route).into(), &route.routing_key);
            }
            Decision::Filtered => self.filtered += 1,
            Decision::Dead { reason, .. } => {
                self.dead += 1;
                self.dead_because.get_or_insert(reason);
            }
        }
    }

    fn count_sent(&mut self, target: Target, routing_key: &str) {
        let place = format!("{target} {routing_key}").trim_end().to_owned();
        let has_room = self.sent.len() < PLACES || self.sent.contains_key(&place);
        *self.sent.entry(if has_room { place } else { ELSEWHERE.into() }).or_default() += 1;
    }
}
