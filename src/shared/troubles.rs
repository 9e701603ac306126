//! What is wrong right now. Each trouble is logged when it starts and when it ends, and not between.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use crate::base::{Fault, Time, lock};
use crate::store::{Damaged, SourceMode, Target, Upkeep};
use crate::stripe::mode;

const ERASED_IDS_KEPT: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Subject {
    Config,
    Store,
    /// The store's file, for which no later success makes up.
    Damage,
    /// Events that the store lacked when it was opened.
    Loss,
    /// Something that keeps PostgreSQL from removing dead rows.
    Vacuum,
    /// Another deployment that uses the store.
    Neighbour,
    /// A listener's certificate or the store's, by the path of its setting.
    Certificate(String),
    Target(Target),
    /// The sink of a target that is falling behind.
    Backlog(String),
    /// Fetching with a source's key for one mode.
    Hydration(SourceMode),
    /// The same, where Stripe answers and the answers are final.
    Fetches(SourceMode),
    Reconcile(String),
    /// By its id.
    Job(String),
    /// One part of reading a source's queue, such as `receiving`.
    Queue(String, String),
    /// These three are about a source's webhooks.
    Refused(String),
    Unrouted(String),
    Silent(String),
    /// Webhooks that come to no source.
    WrongPath,
    /// A source that has left the config, and the target among whose deliveries it was found.
    RemovedSource(String, Option<Target>),
}

impl Subject {
    pub fn target(&self) -> Option<&Target> {
        match self {
            Self::Target(target) | Self::RemovedSource(_, Some(target)) => Some(target),
            _ => None,
        }
    }

    pub fn source(&self) -> Option<&str> {
        match self {
            Self::Hydration(SourceMode { source, .. })
            | Self::Fetches(SourceMode { source, .. })
            | Self::Reconcile(source)
            | Self::Queue(source, _)
            | Self::Refused(source)
            | Self::Unrouted(source)
            | Self::Silent(source)
            | Self::RemovedSource(source, _) => Some(source),
            Self::Config
            | Self::Store
            | Self::Damage
            | Self::Loss
            | Self::Vacuum
            | Self::Neighbour
            | Self::Certificate(_)
            | Self::Target(_)
            | Self::Backlog(_)
            | Self::Job(_)
            | Self::WrongPath => None,
        }
    }

    /// Whether it keeps events from arriving, and so holds up none that has.
    pub fn is_about_arrivals(&self) -> bool {
        self.is_about_webhooks() || matches!(self, Self::Queue(..))
    }

    pub fn is_about_webhooks(&self) -> bool {
        matches!(self, Self::Refused(_) | Self::Unrouted(_) | Self::Silent(_) | Self::WrongPath)
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Config => write!(f, "config"),
            Self::Store => write!(f, "store"),
            Self::Damage => write!(f, "store (damaged)"),
            Self::Vacuum => write!(f, "store (vacuum)"),
            Self::Loss => write!(f, "store (lost events)"),
            Self::Neighbour => write!(f, "store (shared)"),
            Self::Certificate(setting) => write!(f, "certificate ({setting})"),
            Self::Target(target) => write!(f, "sink {target}"),
            Self::Backlog(sink) => write!(f, "sink {sink} (backlog)"),
            Self::Hydration(SourceMode { source, livemode }) => {
                write!(f, "source {source} ({} key)", mode(*livemode))
            }
            Self::Fetches(SourceMode { source, livemode }) => {
                write!(f, "source {source} ({} fetches)", mode(*livemode))
            }
            Self::Reconcile(source) => write!(f, "source {source} (reconcile)"),
            Self::Job(id) => write!(f, "{id}"),
            Self::Queue(source, part) => write!(f, "source {source} (queue: {part})"),
            Self::Refused(source) => write!(f, "source {source} (webhooks)"),
            Self::Unrouted(source) => write!(f, "source {source} (routing)"),
            Self::Silent(source) => write!(f, "source {source} (silence)"),
            Self::WrongPath => write!(f, "webhook port"),
            Self::RemovedSource(source, None) => write!(f, "source {source}"),
            Self::RemovedSource(source, Some(target)) => {
                write!(f, "source {source} (for {target})")
            }
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trouble {
    pub subject: String,
    /// Whether an operator has to fix it.
    pub blocked: bool,
    pub since: Time,
    #[serde(flatten, with = "crate::base::FaultAsJson")]
    pub fault: Fault,
    /// With a shared store, the replicas that have it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub replicas: Vec<String>,
}

impl Trouble {
    pub fn new(subject: &Subject, blocked: bool, fault: Fault) -> Self {
        Self {
            subject: subject.to_string(),
            blocked,
            since: Time::now(),
            fault,
            replicas: Vec::new(),
        }
    }

    fn erase(&mut self, id: &str) {
        let is_in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
        for text in [&mut self.subject, &mut self.fault.cause, &mut self.fault.advice] {
            if text.contains(id) {
                let words = text.split_inclusive(|c| !is_in_word(c));
                let erased = |word: &str| match word.strip_prefix(id) {
                    Some(end) if !end.starts_with(is_in_word) => format!("(erased){end}"),
                    _ => word.to_owned(),
                };
                *text = words.map(erased).collect();
            }
        }
    }

    pub fn removed_source() -> Fault {
        Fault::new(
            "the source is no longer in the config",
            "Put it back, or `discard` its deliveries.",
        )
    }
}

#[derive(Clone, Default)]
pub struct Troubles {
    all: Arc<Mutex<BTreeMap<Subject, Trouble>>>,
    /// The ids that have lately been erased. Whoever reports a trouble may still hold one.
    erased: Arc<Mutex<VecDeque<String>>>,
}

impl Troubles {
    pub fn report(&self, subject: Subject, blocked: bool, fault: Fault) {
        let mut trouble = Trouble::new(&subject, blocked, fault);
        // It stays locked until the trouble is listed, so that an erasure meanwhile cannot miss it.
        let erased = lock(&self.erased);
        erased.iter().for_each(|id| trouble.erase(id));
        let mut all = lock(&self.all);
        let earlier = all.get(&subject);
        // Each bad edit of the config is news.
        let is_news = earlier.is_none_or(|earlier| {
            blocked && !earlier.blocked
                || subject == Subject::Config && earlier.fault != trouble.fault
        });
        if is_news {
            let Trouble { subject, fault: Fault { cause, advice }, .. } = &trouble;
            let state = if blocked { "blocked" } else { "failing" };
            tracing::warn!(subject, cause, advice, "{state}");
        }
        trouble.since = earlier.map_or(trouble.since, |earlier| earlier.since);
        all.insert(subject, trouble);
    }

    /// For one that another process has had for longer.
    pub fn backdate(&self, subject: &Subject, since: Time) {
        if let Some(trouble) = lock(&self.all).get_mut(subject) {
            trouble.since = trouble.since.min(since);
        }
    }

    /// Takes an id out of the troubles that there are, and of those to come.
    pub fn erase(&self, id: &str) {
        let mut erased = lock(&self.erased);
        if !erased.iter().any(|own| own == id) {
            erased.truncate(ERASED_IDS_KEPT - 1);
            erased.push_front(id.into());
            lock(&self.all).values_mut().for_each(|trouble| trouble.erase(id));
        }
    }

    pub fn clear(&self, subject: &Subject) {
        if let Some(trouble) = lock(&self.all).remove(subject) {
            log_recovery(&trouble);
        }
    }

    pub fn clear_if(&self, over: impl Fn(&Subject) -> bool) {
        let mut all = lock(&self.all);
        all.extract_if(.., |subject, _| over(subject)).for_each(|(_, t)| log_recovery(&t));
    }

    pub fn all(&self) -> BTreeMap<Subject, Trouble> {
        lock(&self.all).clone()
    }

    /// Reports what the store has found out about itself, whichever task came upon it.
    pub fn review_store(&self, store: &Upkeep) {
        for (subject, fault) in [(Subject::Damage, store.damage()), (Subject::Loss, store.loss())] {
            if let Some(fault) = fault {
                self.report(subject, true, fault);
            }
        }
    }

    pub fn store_is_full(&self) {
        let advice =
            "Fix what holds up delivery, shorten `store.retention`, or raise `store.max_size`.";
        self.report(Subject::Store, true, Fault::new("the store is past `max_size`", advice));
    }

    /// An error that comes with its own advice is a wrong set-up, which an operator has to fix.
    /// Damage is left to [`Self::review_store`].
    pub fn store_failed(&self, error: &anyhow::Error) {
        if error.is::<Damaged>() {
            return;
        } else if let Some(fault) = error.downcast_ref::<Fault>() {
            return self.report(Subject::Store, true, fault.clone());
        }
        let advice = "Check the store's disk or database. Work resumes by itself.";
        self.report(Subject::Store, false, Fault::new(format!("{error:#}"), advice));
    }
}

fn log_recovery(trouble: &Trouble) {
    tracing::info!(subject = trouble.subject, after = trouble.since.age(), "recovered");
}
