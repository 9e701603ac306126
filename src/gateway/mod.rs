//! The running gateway, from its start to its drain. It is the one place that holds every handle.

mod activity;
mod ageing;
mod certificate;
mod connections;
mod drain;
mod listener;
mod neighbours;
mod notices;
mod reload;
mod renewal;
mod silence;
mod survey;
mod tasks;
#[cfg(test)]
mod tests;
mod upkeep;
mod wiring;

use std::net::SocketAddr;

use anyhow::Result;
use tokio::time::timeout;

pub use certificate::Certificate;
pub use reload::ConfigWatch;

use crate::base::Gauge;
use crate::config::Config;
use crate::shared::{Confirms, CurrentSetup, Metrics, Shutdown, Signals, Traffic, Troubles};
use crate::store::{History, Store};
use drain::Drain;
use tasks::{IntakeThread, Tasks};

pub struct Gateway {
    pub webhooks: SocketAddr,
    pub admin: SocketAddr,
    pub setup: CurrentSetup,
    pub troubles: Troubles,
    store: Store,
    signals: Signals,
    confirms: Confirms,
    traffic: Traffic,
    metrics: Metrics,
    shutdown: Shutdown,
    /// The verified requests that have yet to be answered.
    in_flight: Gauge,
    tasks: Tasks,
}

impl Gateway {
    pub async fn start(config: Config, watch: Option<ConfigWatch>) -> Result<Self> {
        let store = Store::open(&config.store).await?;
        let intake = IntakeThread::start()?;
        let webhooks = {
            // A socket is watched by the thread whose runtime it was made in.
            let _within = intake.runtime.enter();
            listener::bind("server.listen", config.server.listen)?
        };
        let admin = listener::bind("admin.listen", config.admin.listen)?;
        let (metrics, traffic, troubles) =
            (Metrics::new(), Traffic::default(), Troubles::default());
        metrics.expect(&config);
        traffic.configure(None, &config);
        troubles.review_store(&store.upkeep);
        // With no API key there can be no backfill, so the trouble ends with this process.
        let has_key = config.sources.values().any(|source| source.keys().count() > 0);
        if !has_key && store.upkeep.loss().is_some() {
            store.upkeep.forget_loss().await?;
        }
        let shutdown = Shutdown::default();
        let mut gateway = Self {
            webhooks: webhooks.local_addr()?,
            admin: admin.local_addr()?,
            setup: CurrentSetup::new(config),
            signals: Signals::default(),
            confirms: Confirms::default(),
            in_flight: Gauge::default(),
            tasks: Tasks::new(shutdown.stopping.clone(), intake),
            store,
            troubles,
            traffic,
            metrics,
            shutdown,
        };

        gateway.start_tasks(webhooks, admin, watch)?;
        Ok(gateway)
    }

    pub fn history(&self) -> History {
        self.store.history.clone()
    }

    /// Runs until `shutdown` comes, and drains. Fails at once if a task ends first, because a
    /// process that exits is restarted and one that limps on looks healthy.
    pub async fn run_until(mut self, shutdown: impl Future<Output = ()>) -> Result<()> {
        let drain = Drain {
            in_flight: self.in_flight,
            is_shared: self.store.leases.is_shared(),
            history: self.store.history,
            queues: self.store.queues,
            troubles: self.troubles,
        };
        let drained = async {
            shutdown.await;
            let deadline = self.setup.get().config.server.drain_timeout.0;
            tracing::info!("draining");
            self.shutdown.draining.cancel();
            if timeout(deadline, drain.finished()).await.is_err() {
                tracing::warn!("the drain ran out of time; what is pending stays in the store");
            }
        };
        tokio::select! {
            () = drained => {}
            failure = self.tasks.failure() => return Err(failure),
        }
        self.tasks.stop().await;
        tracing::info!("stopped");
        Ok(())
    }
}
