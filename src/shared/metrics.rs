//! Counters and histograms. Labels are names from the config or from fixed lists, never from an
//! event. Gauges are worked out from the status when they are scraped.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};

use crate::base::lock;
use crate::config::Config;
use crate::store::Totals;

type Labels<const N: usize> = [(&'static str, String); N];

#[derive(Clone)]
pub struct Metrics {
    pub registry: Arc<Registry>,
    webhooks: Family<Labels<2>, Counter>,
    misdirected: Counter,
    failed_handshakes: Counter,
    ack: Histogram,
    deliveries: Family<Labels<2>, Counter>,
    end_to_end: Family<Labels<1>, Histogram, fn() -> Histogram>,
    stripe_requests: Family<Labels<2>, Counter>,
    missed: Family<Labels<1>, Counter>,
    totals: Arc<Mutex<Totals>>,
}

impl Metrics {
    pub fn new() -> Self {
        let end_to_end: fn() -> Histogram =
            || Histogram::new([0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 600.0, 3600.0]);
        let ack = Histogram::new([0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0]);
        let mut registry = Registry::with_prefix("thinbridge");
        let all = &mut registry;
        Self {
            webhooks: listed(all, "webhooks", "Webhook requests by result", Family::default()),
            misdirected: listed(
                all,
                "misdirected_webhooks",
                "Requests that look like Stripe's, to a path that is no source's",
                Counter::default(),
            ),
            failed_handshakes: listed(
                all,
                "failed_handshakes",
                "TLS handshakes that failed, on either port",
                Counter::default(),
            ),
            ack: listed(all, "ack_duration_seconds", "Time from a request to its 200", ack),
            deliveries: listed(
                all,
                "deliveries",
                "Delivery attempts by outcome",
                Family::default(),
            ),
            end_to_end: listed(
                all,
                "delivery_duration_seconds",
                "Time from queueing a delivery to the broker's confirm",
                Family::new_with_constructor(end_to_end),
            ),
            stripe_requests: listed(
                all,
                "stripe_requests",
                "Calls to Stripe's API by status",
                Family::default(),
            ),
            missed: listed(
                all,
                "missed_webhooks",
                "Events that only reconcile found",
                Family::default(),
            ),
            totals: Arc::default(),
            registry: Arc::new(registry),
        }
    }

    /// Starts the series that alerts watch at zero, or their first rise would go unseen.
    pub fn expect(&self, config: &Config) {
        for source in config.sources.keys() {
            self.missed_webhooks(source, 0);
            for result in ["accepted", "bad_signature", "unavailable"] {
                self.webhooks
                    .get_or_create(&[("source", source.clone()), ("result", result.into())])
                    .get();
            }
        }
        for sink in config.sinks.keys() {
            for outcome in ["confirmed", "retry", "blocked", "rejected", "filtered"] {
                self.attempts(sink, outcome, 0);
            }
        }
    }

    /// `source` is empty when the request named none that exists.
    pub fn webhook(&self, source: &str, result: &'static str) {
        self.webhooks.get_or_create(&[("source", source.into()), ("result", result.into())]).inc();
    }

    pub fn misdirected_webhook(&self) {
        self.misdirected.inc();
    }

    pub fn failed_handshake(&self) {
        self.failed_handshakes.inc();
    }

    pub fn stored(&self, events: usize) {
        lock(&self.totals).accepted += events as u64;
    }

    pub fn acknowledged(&self, after: Duration) {
        self.ack.observe(after.as_secs_f64());
    }

    pub fn confirmed(&self, sink: &str, ages: &[Duration]) {
        let histogram = self.end_to_end.get_or_create(&[("sink", sink.into())]);
        ages.iter().for_each(|age| histogram.observe(age.as_secs_f64()));
        self.attempts(sink, "confirmed", ages.len());
        lock(&self.totals).delivered += ages.len() as u64;
    }

    pub fn attempts(&self, sink: &str, outcome: &'static str, count: usize) {
        self.deliveries
            .get_or_create(&[("sink", sink.into()), ("outcome", outcome.into())])
            .inc_by(count as u64);
        if !matches!(outcome, "confirmed" | "filtered") {
            lock(&self.totals).failed += count as u64;
        }
    }

    pub fn stripe_request(&self, source: &str, status: Option<u16>) {
        let status = status.map_or("none".to_owned(), |status| status.to_string());
        self.stripe_requests.get_or_create(&[("source", source.into()), ("status", status)]).inc();
        lock(&self.totals).stripe_requests += 1;
    }

    pub fn missed_webhooks(&self, source: &str, count: usize) {
        self.missed.get_or_create(&[("source", source.into())]).inc_by(count as u64);
    }

    /// What this process has done since it started.
    pub fn totals(&self) -> Totals {
        *lock(&self.totals)
    }
}

fn listed<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(name, help, metric.clone());
    metric
}
