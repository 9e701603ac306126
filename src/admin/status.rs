//! `GET /api/v1/status`: what is stuck, since when, why, and what to do.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use axum::extract::State;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};

use super::{Caller, viewer};
use crate::base::Time;
use crate::config::{Ack, Role, StoreKind};
use crate::shared::{
    CurrentSetup, Metrics, Posting, Setup, Shutdown, Subject, Traffic, Trouble, Troubles, Webhooks,
};
use crate::store::{
    Backlog, History, Jobs, Notices, Pause, Pauses, Target, Totals, Unaddressed, Upkeep,
};

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    /// Names this process, as PostgreSQL also sees it.
    pub replica: String,
    /// Whether there is no trouble and no dead letter.
    pub healthy: bool,
    pub draining: bool,
    pub now: Time,
    pub started_at: Time,
    pub ack: Ack,
    pub config: ConfigStatus,
    pub store: StoreStatus,
    pub sources: Vec<SourceStatus>,
    pub sinks: Vec<SinkStatus>,
    /// The names of the config's rules.
    #[serde(default)]
    pub rules: Vec<String>,
    pub troubles: Vec<Trouble>,
    #[serde(default)]
    pub pauses: Vec<Pause>,
    pub totals: Totals,
    #[serde(skip)]
    pub(super) certificates_ok: bool,
    /// Who has asked.
    #[serde(default)]
    pub caller: Option<Caller>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Health {
    Ok,
    /// Being retried, and may pass by itself.
    Failing,
    /// Waiting for a person.
    Blocked,
}

impl Health {
    pub(super) fn of(trouble: &Trouble) -> Self {
        if trouble.blocked { Self::Blocked } else { Self::Failing }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Failing => "failing",
            Self::Blocked => "blocked",
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct ConfigStatus {
    /// False while the file on disk is refused.
    pub valid: bool,
    pub loaded_at: Time,
    pub restart_needed: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct StoreStatus {
    pub r#type: StoreKind,
    pub state: Health,
    /// Missing if the store did not answer, in which case so are all counts.
    pub size_bytes: Option<u64>,
    pub max_size_bytes: Option<u64>,
    /// Whether its file is damaged, or it has lost events.
    #[serde(skip)]
    pub(super) is_damaged: bool,
}

#[derive(Serialize, Deserialize)]
pub struct SourceStatus {
    pub name: String,
    pub state: Health,
    /// Parts that deliveries are waiting to have fetched.
    pub pending_fetches: u64,
    pub oldest_pending_at: Option<Time>,
    #[serde(flatten)]
    pub webhooks: Webhooks,
    /// Whether it has had no webhook for longer than its `expect_every`.
    #[serde(default)]
    pub silent: bool,
    /// Whether it is blocked for another reason than its webhooks or its queue.
    #[serde(skip)]
    pub(super) cannot_fetch: bool,
    /// Whether anything is wrong with its queue.
    #[serde(skip)]
    pub(super) queue_failing: bool,
}

#[derive(Serialize, Deserialize)]
pub struct SinkStatus {
    pub name: String,
    /// Missing for a sink that has left the config.
    pub r#type: Option<String>,
    pub state: Health,
    pub pending: u64,
    /// Those of them whose key, target or routing key is not known yet.
    #[serde(default)]
    pub unaddressed: Unaddressed,
    pub dead: u64,
    pub oldest_pending_at: Option<Time>,
    pub blocked_targets: usize,
    /// Whether it or any of its targets is paused.
    #[serde(default)]
    pub paused: bool,
    #[serde(skip)]
    pub(super) oldest_unpaused_at: Option<Time>,
    #[serde(skip)]
    pub(super) is_falling_behind: bool,
}

/// What the status is made from.
pub struct Overview {
    pub history: History,
    pub upkeep: Upkeep,
    pub notices: Notices,
    pub pauses: Pauses,
    pub jobs: Jobs,
    pub setup: CurrentSetup,
    pub troubles: Troubles,
    pub traffic: Traffic,
    pub metrics: Metrics,
    pub shutdown: Shutdown,
    pub replica: String,
    pub started_at: Time,
}

type BySubject = BTreeMap<Subject, Trouble>;

/// Whose troubles a status has.
#[derive(PartialEq)]
pub(super) enum TroublesOf {
    ThisProcess,
    AllReplicas,
}

pub async fn get(
    State(overview): State<Arc<Overview>>,
    Extension(caller): Extension<Caller>,
) -> Json<Status> {
    let status = overview.status(caller.role, TroublesOf::AllReplicas).await;
    Json(Status { caller: Some(caller), ..status })
}

impl Overview {
    pub(super) async fn troubles_of_all_replicas(&self) -> BySubject {
        let mut all = self.troubles.all();
        if self.notices.is_shared() {
            // A store that fails is among this one's own.
            Posting::merge(
                &mut all,
                &self.replica,
                &self.notices.of_others().await.unwrap_or_default(),
            );
        }
        all
    }

    /// Answers even when the store does not, since that is when it is needed most.
    pub(super) async fn status(&self, role: Role, of: TroublesOf) -> Status {
        let backlog = self
            .history
            .backlog()
            .await
            .inspect_err(|error| self.troubles.store_failed(error))
            .ok();
        self.traffic.review(&self.setup.get().config, &self.troubles);
        self.troubles.review_store(&self.upkeep);
        let size_bytes = backlog.as_ref().map(|backlog| backlog.size);
        let setup = self.setup.get();
        let valid = !self.troubles.all().contains_key(&Subject::Config);
        let mut troubles = match of == TroublesOf::AllReplicas && backlog.is_some() {
            true => self.troubles_of_all_replicas().await,
            false => self.troubles.all(),
        };
        troubles.retain(|subject, _| {
            backlog.as_ref().is_none_or(|own| still_matters(subject, &setup, own))
        });
        let backlog = backlog.unwrap_or_default();
        add_removed_sources(&mut troubles, &setup, &backlog);
        let (config, sinks) = (&setup.config, sinks(&setup, &backlog, &troubles));
        let of_store = [Subject::Store, Subject::Damage, Subject::Loss];
        let as_seen = |(subject, trouble)| match role {
            Role::Viewer => viewer::trouble(&subject, trouble, &setup, &backlog),
            Role::Operator => trouble,
        };
        let pause_as_seen = |pause| match role {
            Role::Viewer => viewer::pause(pause, &setup, &backlog),
            Role::Operator => pause,
        };
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            replica: self.replica.clone(),
            healthy: troubles.is_empty() && sinks.iter().all(|sink| sink.dead == 0),
            draining: self.shutdown.draining.is_cancelled(),
            now: Time::now(),
            started_at: self.started_at,
            ack: config.server.ack,
            config: ConfigStatus {
                valid,
                loaded_at: setup.loaded_at,
                restart_needed: setup.restart_needed.iter().map(ToString::to_string).collect(),
            },
            store: StoreStatus {
                r#type: config.store.kind,
                state: health(of_store.iter().filter_map(|subject| troubles.get(subject))),
                is_damaged: troubles.contains_key(&Subject::Damage)
                    || troubles.contains_key(&Subject::Loss),
                size_bytes,
                max_size_bytes: config.store.max_size.map(|size| size.0),
            },
            sources: sources(&self.traffic, &setup, &backlog, &troubles),
            sinks,
            certificates_ok: !troubles.keys().any(|own| matches!(own, Subject::Certificate(_))),
            troubles: troubles.into_iter().map(as_seen).collect(),
            rules: config.rules.iter().map(|rule| rule.name.clone()).collect(),
            pauses: backlog.pauses.iter().cloned().map(pause_as_seen).collect(),
            totals: self.metrics.totals(),
            caller: None,
        }
    }
}

/// A paused target may well be down. And a lane reports on a target that the rules do not name for a
/// while after its last delivery has gone.
fn still_matters(subject: &Subject, setup: &Setup, backlog: &Backlog) -> bool {
    let mut flowing = backlog.flowing().map(|own| &own.target);
    match subject {
        Subject::Backlog(sink) => flowing.any(|target| target.sink == *sink),
        Subject::Target(target) if setup.constant_targets.contains(target) => {
            !backlog.is_paused(target)
        }
        _ => subject.target().is_none_or(|target| flowing.any(|own| own == target)),
    }
}

/// No worker serves a removed source, so none is there to report on it.
fn add_removed_sources(troubles: &mut BySubject, setup: &Setup, backlog: &Backlog) {
    for waiting in backlog.sources.iter().filter(|s| !setup.config.sources.contains_key(&s.source))
    {
        let subject = Subject::RemovedSource(waiting.source.clone(), None);
        let trouble = Trouble::new(&subject, true, Trouble::removed_source());
        troubles.insert(subject, Trouble { since: setup.loaded_at, ..trouble });
    }
}

fn health<'a>(troubles: impl IntoIterator<Item = &'a Trouble>) -> Health {
    troubles.into_iter().map(Health::of).max().unwrap_or(Health::Ok)
}

fn sources(
    traffic: &Traffic,
    setup: &Setup,
    backlog: &Backlog,
    troubles: &BySubject,
) -> Vec<SourceStatus> {
    let configured = setup.config.sources.keys().map(String::as_str);
    let names: BTreeSet<_> =
        configured.chain(troubles.keys().filter_map(Subject::source)).collect();
    let status = |name: &str| {
        let waiting = backlog.sources.iter().find(|waiting| waiting.source == name);
        let own = troubles.iter().filter(|(subject, _)| subject.source() == Some(name));
        SourceStatus {
            name: name.to_owned(),
            state: health(own.clone().map(|(_, trouble)| trouble)),
            webhooks: traffic.of(name),
            silent: troubles.contains_key(&Subject::Silent(name.to_owned())),
            cannot_fetch: own
                .clone()
                .any(|(subject, own)| own.blocked && !subject.is_about_arrivals()),
            queue_failing: own.clone().any(|(subject, _)| matches!(subject, Subject::Queue(..))),
            pending_fetches: waiting.map_or(0, |waiting| waiting.waiting),
            oldest_pending_at: waiting.and_then(|waiting| waiting.oldest_waiting),
        }
    };
    names.into_iter().map(status).collect()
}

fn sinks(setup: &Setup, backlog: &Backlog, troubles: &BySubject) -> Vec<SinkStatus> {
    let with_backlog = backlog.targets.iter().map(|waiting| &waiting.target.sink);
    let names: BTreeSet<_> = setup.config.sinks.keys().chain(with_backlog).collect();
    let status = |name: &String| {
        let targets = || backlog.targets.iter().filter(|waiting| waiting.target.sink == *name);
        let is_own = |subject: &Subject| match subject {
            Subject::Target(Target { sink, .. }) | Subject::Backlog(sink) => sink == name,
            _ => false,
        };
        let own =
            || troubles.iter().filter(|(subject, _)| is_own(subject)).map(|(_, trouble)| trouble);
        let kind = setup.config.sinks.get(name).map(|sink| sink.broker.type_name.to_owned());
        SinkStatus {
            name: name.clone(),
            state: if kind.is_some() { health(own()) } else { Health::Blocked },
            r#type: kind,
            pending: targets().map(|waiting| waiting.pending).sum(),
            unaddressed: backlog.unaddressed.get(name).copied().unwrap_or_default(),
            dead: targets().map(|waiting| waiting.dead).sum(),
            oldest_pending_at: targets().filter_map(|waiting| waiting.oldest_pending).min(),
            paused: backlog.pauses.iter().any(|pause| pause.sink == *name),
            oldest_unpaused_at: targets()
                .filter(|own| !backlog.is_paused(&own.target))
                .filter_map(|own| own.oldest_pending)
                .min(),
            is_falling_behind: troubles.contains_key(&Subject::Backlog(name.clone())),
            blocked_targets: own().filter(|trouble| trouble.blocked).count(),
        }
    };
    names.into_iter().map(status).collect()
}
