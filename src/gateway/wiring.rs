//! Starting each of the gateway's tasks, with the handles that it uses.

use anyhow::Result;
use tokio::net::TcpListener;
use tokio::sync::watch;

use super::listener::{Listener, Port};
use super::reload::Reloader;
use super::{
    Certificate, ConfigWatch, Gateway, activity, ageing, certificate, neighbours, notices, renewal,
    silence, survey, upkeep,
};
use crate::admin::{AdminPort, Backfills, JobControl, Operations, Overview};
use crate::base::{Gauge, Memory, Time};
use crate::config::{Config, ListenerTls};
use crate::delivery::{Decider, Lanes, Reporting};
use crate::hydrate::{Apis, Guests, Hydrator};
use crate::ingress::backfill::Backfill;
use crate::ingress::{Committer, Intake, Reconciler, Runner, Settled, WebhookPort};
use crate::shared::Readiness;
use crate::store::Store;

impl Gateway {
    pub(super) fn start_tasks(
        &mut self,
        webhooks: TcpListener,
        admin: TcpListener,
        watch: Option<ConfigWatch>,
    ) -> Result<()> {
        let Self { store, setup, troubles, shutdown, .. } = &*self;
        let readiness = Readiness::new(store.inbox.clone(), troubles.clone(), shutdown.clone());
        let (apis, guests) = Apis::new(setup.clone());
        let backfill = Backfill {
            apis,
            committer: self.committer(),
            setup: setup.clone(),
            shutdown: shutdown.clone(),
        };
        self.start_intake(webhooks, readiness.clone())?;
        self.start_pipeline(guests);
        self.start_jobs(backfill.apis.clone());
        self.start_chores(backfill.clone(), watch);
        self.start_admin(admin, readiness, backfill)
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
        let listener =
            Listener { socket, router: endpoint.router(), port: Port::Webhooks, certificate };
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

    fn start_jobs(&mut self, apis: Apis) {
        let runner = Runner {
            jobs: self.store.jobs.clone(),
            history: self.store.history.clone(),
            leases: self.store.leases.clone(),
            committer: self.committer(),
            setup: self.setup.clone(),
            signals: self.signals.clone(),
            troubles: self.troubles.clone(),
            shutdown: self.shutdown.clone(),
            apis,
        };
        self.tasks.spawn("jobs", runner.run());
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
        tasks.chore("notices", notices::run(store.notices.clone(), troubles.clone()));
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
                notices: store.notices.clone(),
                pauses: store.pauses.clone(),
                jobs: store.jobs.clone(),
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
                pauses: store.pauses.clone(),
                notices: store.notices.clone(),
                upkeep: store.upkeep.clone(),
                troubles: troubles.clone(),
                setup: setup.clone(),
                signals: self.signals.clone(),
            },
            jobs: JobControl {
                jobs: store.jobs.clone(),
                actions: store.actions.clone(),
                apis: backfill.apis.clone(),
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
        let listener = Listener { socket, router: admin.router(), port: Port::Admin, certificate };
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
