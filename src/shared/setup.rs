//! One version of the config, made ready for use.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::{Semaphore, watch};

use crate::base::{Gauge, Time, blocking, contents};
use crate::config::Config;
use crate::rules::{Facts, Incoming, Route, Router};
use crate::sink::Running;
use crate::store::Target;
use crate::stripe::Event;

/// Bounds threads and connections however many targets a sink has.
const PROBES_AT_ONCE: usize = 16;

/// Bounds the memory that large events take while their conditions are evaluated.
static SLOW_ROUTING: Semaphore = Semaphore::const_new(1);

/// The setup that is in force.
#[derive(Clone)]
pub struct CurrentSetup(watch::Sender<Arc<Setup>>);

impl CurrentSetup {
    pub fn new(config: Config) -> Self {
        Self(watch::Sender::new(Arc::new(Setup::new(config))))
    }

    /// Work that holds on to this is not disturbed by a reload.
    pub fn get(&self) -> Arc<Setup> {
        self.0.borrow().clone()
    }

    /// Tells of each change, and at first of the setup as it is.
    pub fn changes(&self) -> watch::Receiver<Arc<Setup>> {
        let mut changes = self.0.subscribe();
        changes.mark_changed();
        changes
    }

    pub fn reload(&self, config: Config) {
        self.0.send_replace(Arc::new(self.get().reloaded(config)));
    }

    pub fn renew_sink(&self, name: &str) {
        self.0.send_replace(Arc::new(self.get().renewed(name)));
    }
}

pub struct Setup {
    pub config: Config,
    pub router: Router,
    pub outlets: BTreeMap<String, Arc<Outlet>>,
    /// The targets that the rules name whatever the event.
    pub constant_targets: Vec<Target>,
    pub loaded_at: Time,
    /// Settings that the file has changed, and that only a restart applies.
    pub restart_needed: Vec<&'static str>,
}

/// A sink, and what its targets share.
pub struct Outlet {
    pub sink: Running,
    pub busy_targets: Gauge,
    pub probing: Semaphore,
    /// What its credential files held before it was built.
    pub files: Vec<Option<i64>>,
}

impl Setup {
    pub fn new(config: Config) -> Self {
        Self::with_outlets(config, |_, _| None)
    }

    /// An event's deliveries. Conditions that would hold up this thread are evaluated on another.
    pub async fn route(
        self: &Arc<Self>,
        source: &str,
        event: &Event,
        body: &str,
        received_at: Time,
    ) -> Vec<Route> {
        {
            let body = &Facts::quick(body, received_at);
            let routes = self.router.route(Incoming { source, event, body });
            if !body.gave_up() {
                return routes;
            }
        }
        let turn = SLOW_ROUTING.acquire().await;
        let (setup, source, event, body) =
            (self.clone(), source.to_owned(), event.clone(), body.to_owned());
        blocking(move || {
            let _turn = turn;
            setup.router.route(Incoming {
                source: &source,
                event: &event,
                body: &Facts::new(&body, received_at),
            })
        })
        .await
    }

    /// The setup for a changed config. An unchanged sink keeps its connection.
    fn reloaded(&self, mut config: Config) -> Self {
        let old = &self.config;
        let (store, was) = (&mut config.store, &old.store);
        let is_new_login = store.is_same_database(was);
        let restart_needed = [
            ("server.listen", keep(&mut config.server.listen, &old.server.listen)),
            ("admin.listen", keep(&mut config.admin.listen, &old.admin.listen)),
            ("server.tls", keep_on_or_off(&mut config.server.tls, &old.server.tls)),
            ("admin.tls", keep_on_or_off(&mut config.admin.tls, &old.admin.tls)),
            ("store.type", keep(&mut store.kind, &was.kind)),
            ("store.path", keep(&mut store.path, &was.path)),
            ("store.url", !is_new_login && keep(&mut store.url, &was.url)),
            ("store.ca_file", keep(&mut store.ca_file, &was.ca_file)),
            ("store.tls_verify", keep(&mut store.tls_verify, &was.tls_verify)),
            ("store.max_size", keep(&mut store.max_size, &was.max_size)),
        ];
        let setup = Self::with_outlets(config, |name, config| {
            let unchanged = old.sinks.get(name)?.broker == config.sinks.get(name)?.broker;
            self.outlets.get(name).filter(|_| unchanged).cloned()
        });
        let changed = restart_needed.into_iter().filter(|(_, changed)| *changed);
        Self { restart_needed: changed.map(|(name, _)| name).collect(), ..setup }
    }

    /// The same setup, with one sink built anew.
    fn renewed(&self, sink: &str) -> Self {
        let others =
            |name: &str, _: &Config| self.outlets.get(name).filter(|_| name != sink).cloned();
        let (loaded_at, restart_needed) = (self.loaded_at, self.restart_needed.clone());
        Self { loaded_at, restart_needed, ..Self::with_outlets(self.config.clone(), others) }
    }

    fn with_outlets(
        config: Config,
        existing: impl Fn(&str, &Config) -> Option<Arc<Outlet>>,
    ) -> Self {
        let outlets = config.sinks.iter().filter_map(|(name, settings)| {
            let new = || {
                Some(Arc::new(Outlet {
                    files: contents(&settings.described().credential_files),
                    sink: settings.described().build()?,
                    busy_targets: Gauge::default(),
                    probing: Semaphore::new(PROBES_AT_ONCE),
                }))
            };
            Some((name.clone(), existing(name, &config).or_else(new)?))
        });
        let router = config.router();
        let constant = router.constant_targets().into_iter();
        Self {
            outlets: outlets.collect(),
            constant_targets: constant
                .map(|(sink, name)| Target { sink: sink.into(), name })
                .collect(),
            router,
            config,
            loaded_at: Time::now(),
            restart_needed: Vec::new(),
        }
    }
}

/// Puts the old value back, and says whether the new one differed.
fn keep<T: Clone + PartialEq>(new: &mut T, old: &T) -> bool {
    std::mem::replace(new, old.clone()) != *old
}

/// The same for a setting that may change, but not come or go.
fn keep_on_or_off<T: Clone + PartialEq>(new: &mut Option<T>, old: &Option<T>) -> bool {
    new.is_some() != old.is_some() && keep(new, old)
}
