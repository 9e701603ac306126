//! The running gateway. This is the one place that holds every handle, and it gives each task
//! those that it uses.

mod activity;
mod ageing;
mod certificate;
mod connections;
mod drain;
mod listener;
mod neighbours;
mod reload;
mod renewal;
mod silence;
mod survey;
mod tasks;
#[cfg(test)]
mod tests;
mod upkeep;

use std::net::SocketAddr;

use anyhow::Result;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::timeout;

pub use certificate::Certificate;
pub use reload::ConfigWatch;

use crate::admin::{AdminPort, Backfills, Operations, Overview};
use crate::base::{Gauge, Memory, Time};
use crate::config::{Config, ListenerTls};
use crate::delivery::{Decider, Lanes, Reporting};
use crate::hydrate::{Apis, Guests, Hydrator};
use crate::ingress::backfill::Backfill;
use crate::ingress::{Committer, Intake, Reconciler, Settled, WebhookPort};
use crate::shared::{
    Confirms, CurrentSetup, Metrics, Readiness, Shutdown, Signals, Traffic, Troubles,
};
use crate::store::{History, Store};
use drain::Drain;
use listener::Listener;
use reload::Reloader;
use tasks::{IntakeThread, Tasks};

const ADMIN_CONNECTIONS: usize = 64;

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

        let Self { store, setup, troubles, shutdown, .. } = &gateway;
        let readiness = Readiness::new(store.inbox.clone(), troubles.clone(), shutdown.clone());
        let (apis, guests) = Apis::new(setup.clone());
        let backfill = Backfill {
            apis,
            committer: gateway.committer(),
            setup: setup.clone(),
            shutdown: shutdown.clone(),
        };
        gateway.start_intake(webhooks, readiness.clone())?;
        gateway.start_pipeline(guests);
        gateway.start_chores(backfill.clone(), watch);
        gateway.start_admin(admin, readiness, backfill)?;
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

    fn committer(&self) -> Committer {
        Committer {
            inbox: self.store.inbox.clone(),
            signals: self.signals.clone(),
            troubles: self.troubles.clone(),
            metrics: self.metrics.clone(),
        }
    }

    fn start_intake(&mut self, socket: TcpListener, readiness: Readiness) -> Result<()> {
        let committer = self.committer();
        let certificate = self.certificate("server.tls", |config| config.server.tls.clone())?;
        let Self { store, setup, signals, troubles, traffic, metrics, shutdown, tasks, .. } = self;
        let (settled, looks) = Settled::new(
            store.inbox.clone(),
            self.confirms.clone(),
            signals.clone(),
            troubles.clone(),
        );
        tasks.chore("acknowledging", looks);
        #[cfg(feature = "sqs")]
        {
            let consumers = crate::ingress::queue::Consumers {
                committer: committer.clone(),
                settled: settled.clone().outlasting_outages(),
                setup: setup.clone(),
                troubles: troubles.clone(),
                traffic: traffic.clone(),
                metrics: metrics.clone(),
                shutdown: shutdown.clone(),
            };
            tasks.spawn("queues", consumers.run());
        }
        let (intake, commits) = Intake::new(committer, setup.clone(), shutdown.clone());
        tasks.spawn_on_intake("intake", commits);
        let endpoint = WebhookPort {
            intake,
            settled,
            readiness,
            setup: setup.clone(),
            traffic: traffic.clone(),
            metrics: metrics.clone(),
            shutdown: shutdown.clone(),
            in_flight: self.in_flight.clone(),
            body_bytes: Gauge::default(),
            refusals: Default::default(),
        };
        let listener = Listener {
            socket,
            router: endpoint.router(),
            max_connections: |config| config.server.max_connections,
            certificate,
        };
        let task = listener.serve(setup.clone(), metrics.clone(), shutdown.clone());
        tasks.spawn_on_intake("webhook", task);
        Ok(())
    }

    /// The stages that work from the store, and the survey that wakes them.
    fn start_pipeline(&mut self, guests: Guests) {
        let Self { store, setup, signals, troubles, metrics, shutdown, tasks, .. } = self;
        let memory = Memory::default();
        let hydration = Hydrator {
            fetches: store.fetches.clone(),
            metrics: metrics.clone(),
            memory: memory.clone(),
            leases: store.leases.clone(),
            setup: setup.clone(),
            signals: signals.clone(),
            troubles: troubles.clone(),
            shutdown: shutdown.clone(),
        };
        let decider = Decider {
            queues: store.queues.clone(),
            leases: store.leases.clone(),
            setup: setup.clone(),
            signals: signals.clone(),
            troubles: troubles.clone(),
            metrics: metrics.clone(),
            shutdown: shutdown.clone(),
        };
        let lanes = Lanes {
            queues: store.queues.clone(),
            leases: store.leases.clone(),
            setup: setup.clone(),
            signals: signals.clone(),
            shutdown: shutdown.clone(),
            memory,
            reporting: Reporting {
                troubles: troubles.clone(),
                metrics: metrics.clone(),
                confirms: self.confirms.clone(),
            },
        };
        tasks.spawn("hydration", hydration.run(guests));
        tasks.spawn("conditions", decider.run());
        tasks.spawn("delivery", lanes.run());
        tasks.chore("survey", survey::run(store.queues.clone(), signals.clone(), troubles.clone()));
    }

    /// What is done on a schedule.
    fn start_chores(&mut self, backfill: Backfill, watch: Option<ConfigWatch>) {
        let Self { store, setup, troubles, traffic, metrics, shutdown, tasks, .. } = self;
        let Store { inbox, history, actions, leases, upkeep, .. } = store;
        let task = upkeep::run(
            upkeep.clone(),
            leases.clone(),
            setup.clone(),
            troubles.clone(),
            shutdown.clone(),
        );
        tasks.spawn("upkeep", task);
        let task = silence::run(
            leases.clone(),
            setup.clone(),
            traffic.clone(),
            troubles.clone(),
            shutdown.clone(),
        );
        tasks.spawn("silence", task);
        tasks.spawn("activity", activity::run(upkeep.clone(), metrics.clone(), shutdown.clone()));
        tasks.chore("ageing", ageing::run(history.clone(), setup.clone(), troubles.clone()));
        tasks.chore("sinks' renewal", renewal::of_sinks(setup.clone()));
        let task = renewal::of_store(upkeep.clone(), setup.clone(), troubles.clone());
        tasks.chore("store's renewal", task);
        if leases.is_shared() {
            tasks.chore("floors", upkeep::raise_floors(upkeep.floors(), troubles.clone()));
            let task = neighbours::run(leases.clone(), setup.clone(), troubles.clone());
            tasks.chore("neighbours", task);
        }
        let reconcile = Reconciler {
            backfill,
            inbox: inbox.clone(),
            leases: leases.clone(),
            setup: setup.clone(),
            troubles: troubles.clone(),
            metrics: metrics.clone(),
        };
        tasks.chore("reconcile", reconcile.run());
        if let Some(watch) = watch {
            let reloader = Reloader {
                watch,
                setup: setup.clone(),
                troubles: troubles.clone(),
                traffic: traffic.clone(),
                metrics: metrics.clone(),
                actions: actions.clone(),
                replica: leases.replica().into(),
            };
            tasks.chore("reload", reloader.run());
        }
    }

    fn start_admin(
        &mut self,
        socket: TcpListener,
        readiness: Readiness,
        backfill: Backfill,
    ) -> Result<()> {
        let certificate = self.certificate("admin.tls", |config| config.admin.tls.clone())?;
        let Self { store, setup, troubles, metrics, shutdown, tasks, .. } = self;
        let admin = AdminPort {
            readiness,
            overview: Overview {
                history: store.history.clone(),
                upkeep: store.upkeep.clone(),
                setup: setup.clone(),
                troubles: troubles.clone(),
                traffic: self.traffic.clone(),
                metrics: metrics.clone(),
                shutdown: shutdown.clone(),
                replica: store.leases.replica().into(),
                started_at: Time::now(),
            },
            operations: Operations {
                actions: store.actions.clone(),
                history: store.history.clone(),
                setup: setup.clone(),
                signals: self.signals.clone(),
            },
            backfills: Backfills {
                backfill,
                actions: store.actions.clone(),
                upkeep: store.upkeep.clone(),
                troubles: troubles.clone(),
            },
        };
        let listener = Listener {
            socket,
            router: admin.router(),
            max_connections: |_| ADMIN_CONNECTIONS,
            certificate,
        };
        tasks.spawn("admin", listener.serve(setup.clone(), metrics.clone(), shutdown.clone()));
        Ok(())
    }

    /// Reads a listener's certificate, if it has one, and keeps it up to date.
    fn certificate(
        &mut self,
        setting: &'static str,
        files: fn(&Config) -> Option<ListenerTls>,
    ) -> Result<Option<watch::Receiver<Certificate>>> {
        let Some(first) = files(&self.setup.get().config) else { return Ok(None) };
        let (current, reader) = watch::channel(Certificate::read(setting, &first)?);
        let (setup, troubles) = (self.setup.clone(), self.troubles.clone());
        self.tasks.chore(setting, certificate::renew(setup, troubles, setting, files, current));
        Ok(Some(reader))
    }
}
