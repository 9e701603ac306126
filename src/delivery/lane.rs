//! One target's loop: probe it, publish a window, record what happened, and wait if need be.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::Notify;
use tokio::time::timeout;

use super::pass::{MAX_BACKOFF, Pass};
use crate::base::{Time, backoff};
use crate::hub::{Hub, Outlet, Setup, Subject, Trouble};
use crate::sink::Failure;
use crate::store::{DeliveryId, Settlement, Target};

/// Longer than any delivery waits for its retry, so a lane outlives its last pending delivery.
const IDLE: Duration = Duration::from_secs(45);
const MAX_PROBE_PAUSE: Duration = Duration::from_secs(5);
/// Short, because the probe has passed and the next deliveries may well go through.
const MAX_RETRY_PAUSE: Duration = Duration::from_secs(2);
/// How lately another message must have been confirmed for a failure to be a message's own.
const RECENT: Duration = Duration::from_secs(300);
const FIRST_WINDOW: usize = 64;
const MAX_WINDOW: usize = 1000;
/// A window has a fixed cost. So once one holds this many, the next is given time to fill.
const UNDER_LOAD: usize = 16;
const GATHER: Duration = Duration::from_millis(15);
/// A window that fails after this long may be more than a slow broker can confirm in time.
const SLOW: Duration = Duration::from_secs(5);
/// Longer than any sink's own timeouts.
const HANGING: Duration = Duration::from_secs(30);

pub struct Lane {
    hub: Arc<Hub>,
    target: Target,
    waker: Arc<Notify>,
    /// The sink on which the target last passed its probe.
    probed: Weak<Outlet>,
    /// Probes and windows in a row that got nowhere.
    failures: u32,
    /// Set by an outage: once it is over, deliveries need not sit out their own backoff.
    catching_up: bool,
    last_confirm: Option<Instant>,
    /// Follows what windows hold, since PostgreSQL sends every row that is asked for.
    window_size: usize,
}

enum Next {
    GoOn,
    /// Go on at this time.
    Gather(Instant),
    Rest,
    BackOff(Duration),
}

impl Lane {
    pub fn new(hub: Arc<Hub>, target: Target, waker: Arc<Notify>) -> Self {
        Self {
            hub,
            target,
            waker,
            probed: Weak::new(),
            failures: 0,
            catching_up: false,
            last_confirm: None,
            window_size: FIRST_WINDOW,
        }
    }

    /// Returns the target once it has had no work for a while.
    pub async fn run(mut self) -> Target {
        let hub = self.hub.clone();
        while !hub.stopping.is_cancelled() {
            let next = self.step().await.unwrap_or_else(|error| {
                hub.store_failed(&error);
                Next::BackOff(MAX_RETRY_PAUSE)
            });
            match next {
                Next::GoOn => continue,
                Next::Gather(until) => {
                    tokio::time::sleep_until(until.into()).await;
                    continue;
                }
                Next::Rest => {}
                Next::BackOff(most) => {
                    self.failures = self.failures.saturating_add(1);
                    hub.pause(backoff(self.failures, most)).await;
                    if hub.setup().constant_targets.contains(&self.target) {
                        continue;
                    }
                }
            }
            let woken = hub.stopping.run_until_cancelled(timeout(IDLE, self.waker.notified()));
            if let Some(Err(_)) = woken.await {
                self.clear_troubles();
                break;
            }
        }
        self.target
    }

    async fn step(&mut self) -> Result<Next> {
        let (hub, setup) = (self.hub.clone(), self.hub.setup());
        let Some(outlet) = setup.outlets.get(&self.target.sink) else {
            let advice = "Put it back, or `discard` its deliveries and `replay` their events.";
            self.report(&Failure::blocked("the sink is no longer in the config", advice));
            return Ok(Next::BackOff(MAX_PROBE_PAUSE));
        };
        if self.probed.as_ptr() != Arc::as_ptr(outlet) {
            let _turn = outlet.probing.acquire().await?;
            let probe = self.watch(outlet.sink.probe(&self.target.name));
            match hub.stopping.run_until_cancelled(probe).await {
                None => return Ok(Next::Rest),
                // A target that nothing can go to rejects its messages one by one.
                Some(Ok(()) | Err(Failure::Rejected(_))) => self.probed = Arc::downgrade(outlet),
                Some(Err(failure)) => {
                    self.report(&failure);
                    self.catching_up = true;
                    return Ok(Next::BackOff(MAX_PROBE_PAUSE));
                }
            }
        }
        let _turn = outlet.publishing.acquire().await?;
        let claim = format!("deliver {}", self.target);
        hub.store.exclusively(&claim, self.deliver(&setup, outlet)).await?.unwrap_or(Ok(Next::Rest))
    }

    async fn deliver(&mut self, setup: &Setup, outlet: &Outlet) -> Result<Next> {
        let due_by = Time::now() + if self.catching_up { MAX_BACKOFF } else { Duration::ZERO };
        let window = self.hub.store.window(&self.target, self.window_size, due_by).await?;
        let read = window.deliveries.len() + window.sifted;
        let filled = read == self.window_size;
        let usual = (self.window_size / 2).max(self.window_size.min(FIRST_WINDOW));
        self.window_size = (read * 2).max(usual).min(MAX_WINDOW);
        self.catching_up &= window.retrying;
        if read == 0 {
            if !window.retrying {
                self.clear_troubles();
            }
            return Ok(Next::Rest);
        }

        let others_confirm = self.last_confirm.is_some_and(|at| at.elapsed() < RECENT);
        let mut pass = Pass::new(&self.hub, setup, &self.target, others_confirm);
        let events: Arc<[_]> = window.deliveries.iter().map(|delivery| delivery.event).collect();
        let started = Instant::now();
        self.watch(pass.publish(&*outlet.sink, window.deliveries)).await;
        let Pass { results, confirmed, failure, removed_sources, .. } = pass;
        if confirmed == 0 && started.elapsed() > SLOW {
            self.window_size = read.div_ceil(4);
        }
        self.record(results).await;
        let _ = self.hub.signals.attempted.send(events);
        // What has just been put off must wait its turn.
        self.catching_up &= failure.is_none() && removed_sources.is_empty();

        if confirmed > 0 {
            (self.failures, self.last_confirm) = (0, Some(Instant::now()));
            // A trouble that is only about retries lasts as long as any are waiting.
            let own = Subject::Target(self.target.clone());
            let over = failure.is_none() && !window.retrying;
            self.hub
                .troubles
                .clear_if(|subject, trouble| *subject == own && (trouble.blocked || over));
        }
        for source in removed_sources {
            let subject = Subject::RemovedSource(source, Some(self.target.clone()));
            self.hub.troubles.report(subject, true, Trouble::removed_source());
        }
        let Some(failure) = failure else {
            let under_load = read >= UNDER_LOAD && !filled;
            return Ok(if under_load { Next::Gather(started + GATHER) } else { Next::GoOn });
        };
        self.report(&failure);
        let blocked = matches!(failure, Failure::Blocked(_));
        if confirmed > 0 && !blocked {
            return Ok(Next::GoOn);
        }
        self.probed = Weak::new();
        Ok(Next::BackOff(if blocked { MAX_PROBE_PAUSE } else { MAX_RETRY_PAUSE }))
    }

    /// Reports a call that hangs, as a write to a pipe or a dead disk can, and waits on.
    async fn watch<T>(&self, call: impl Future<Output = T>) -> T {
        let mut call = std::pin::pin!(call);
        if let Ok(done) = timeout(HANGING, &mut call).await {
            return done;
        }
        self.report(&Failure::retry("the sink is not answering", "Check what it writes to."));
        call.await
    }

    /// Keeps trying, because reading another window first would publish these again.
    async fn record(&self, results: Vec<(DeliveryId, Settlement)>) {
        if results.is_empty() {
            return;
        }
        for failures in 1.. {
            let Err(error) = self.hub.store.settle(&self.target, results.clone()).await else {
                break;
            };
            self.hub.store_failed(&error);
            if !self.hub.pause(backoff(failures, MAX_RETRY_PAUSE)).await {
                return;
            }
        }
    }

    fn report(&self, failure: &Failure) {
        let blocked = matches!(failure, Failure::Blocked(_));
        self.hub.troubles.report(
            Subject::Target(self.target.clone()),
            blocked,
            failure.fault().clone(),
        );
    }

    fn clear_troubles(&self) {
        self.hub.troubles.clear_if(|subject, _| subject.target() == Some(&self.target));
    }
}
