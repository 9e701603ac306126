//! What the tasks of a running gateway share.

mod confirms;
mod metrics;
mod ready;
mod setup;
mod signals;
mod traffic;
mod troubles;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

pub use confirms::Watch;
pub use metrics::Metrics;
pub use setup::{Outlet, Setup};
pub use signals::Signals;
pub use traffic::{Routing, Webhooks};
pub use troubles::{Subject, Trouble};

use crate::base::{Fault, Time};
use crate::config::Config;
use crate::store::{Damaged, Store};
use confirms::Confirms;
use traffic::Traffic;
use troubles::Troubles;

/// How often to look for work that no signal announces: a retry, or another replica's event.
pub const POLL: Duration = Duration::from_millis(200);

pub struct Hub {
    pub store: Store,
    pub signals: Signals,
    pub confirms: Confirms,
    pub troubles: Troubles,
    pub traffic: Traffic,
    pub metrics: Metrics,
    pub started_at: Time,
    /// Cancelled when shutdown begins: nothing new is taken in, and delivery goes on.
    pub draining: CancellationToken,
    /// Cancelled when the drain is over: tasks finish the step that they are in, and end.
    pub stopping: CancellationToken,
    setup: watch::Sender<Arc<Setup>>,
    write_check: ready::WriteCheck,
}

impl Hub {
    pub fn new(config: Config, store: Store) -> Self {
        let (metrics, traffic) = (Metrics::new(), Traffic::default());
        metrics.expect(&config);
        traffic.configure(None, &config, Time::now());
        Self {
            store,
            signals: Signals::default(),
            confirms: Confirms::default(),
            troubles: Troubles::default(),
            traffic,
            metrics,
            started_at: Time::now(),
            draining: CancellationToken::new(),
            stopping: CancellationToken::new(),
            setup: watch::Sender::new(Arc::new(Setup::new(config))),
            write_check: Default::default(),
        }
    }

    /// The current config and sinks. Work that holds on to these is not disturbed by a reload.
    pub fn setup(&self) -> Arc<Setup> {
        self.setup.borrow().clone()
    }

    pub fn reloads(&self) -> watch::Receiver<Arc<Setup>> {
        self.setup.subscribe()
    }

    pub fn reload(&self, config: Config) {
        self.metrics.expect(&config);
        self.traffic.configure(Some(&self.setup().config), &config, Time::now());
        self.setup.send_replace(Arc::new(self.setup().reloaded(config)));
    }

    pub fn renew_sink(&self, name: &str) {
        self.setup.send_modify(|setup| *setup = Arc::new(setup.renewed(name)));
    }

    /// Sleeps, and says whether the gateway is still running afterwards.
    pub async fn pause(&self, duration: Duration) -> bool {
        self.stopping.run_until_cancelled(tokio::time::sleep(duration)).await.is_some()
    }

    /// Brings the troubles that webhooks show up to date.
    pub fn review_traffic(&self) {
        let current = self.traffic.troubles(&self.setup().config, Time::now());
        self.troubles
            .clear_if(|subject, _| subject.is_about_webhooks() && !current.contains_key(subject));
        current.into_iter().for_each(|(subject, fault)| self.troubles.report(subject, true, fault));
    }

    /// Reports what the store has found out about itself, whichever task came upon it.
    pub fn review_store(&self) {
        let found = [(Subject::Damage, self.store.damage()), (Subject::Loss, self.store.loss())];
        for (subject, fault) in found {
            if let Some(fault) = fault {
                self.troubles.report(subject, true, fault);
            }
        }
    }

    pub fn store_is_full(&self) {
        let advice =
            "Fix what holds up delivery, shorten `store.retention`, or raise `store.max_size`.";
        let fault = Fault::new("the store is past `max_size`", advice);
        self.troubles.report(Subject::Store, true, fault);
    }

    /// An error that comes with its own advice is a wrong set-up, which an operator has to fix.
    pub fn store_failed(&self, error: &anyhow::Error) {
        if error.is::<Damaged>() {
            return self.review_store();
        } else if let Some(fault) = error.downcast_ref::<Fault>() {
            return self.troubles.report(Subject::Store, true, fault.clone());
        }
        let advice = "Check the store's disk or database. Work resumes by itself.";
        self.troubles.report(Subject::Store, false, Fault::new(format!("{error:#}"), advice));
    }
}
