//! What a sink can say of a message or a target.

use std::time::Duration;

use crate::base::Fault;

pub type Outcome<T = ()> = Result<T, Failure>;

/// What became of one message.
pub type Published = Outcome<Confirm>;

/// The broker has confirmed that it holds the message, and nothing less.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Confirm {
    /// Shown by `events show` and the console.
    pub http_status: Option<u16>,
}

/// From a broker that says no more than that.
pub const CONFIRMED: Confirm = Confirm { http_status: None };

#[derive(Clone, Debug, PartialEq)]
pub enum Failure {
    /// May pass by itself: a timeout, a lost connection, throttling, a nack.
    Retry(Extent, Fault),
    /// The receiver has asked not to be sent this message again for so long.
    Deferred(Duration, Fault),
    /// The set-up is wrong: credentials, a permission, or a missing topic, exchange or bus.
    Blocked(Extent, Fault),
    /// The message's source, named here, has left the config. No sink says this.
    Orphaned(String, Fault),
    /// This message can never go there: too large, unroutable, invalid.
    Rejected(Fault),
    /// It failed with others, for what may be another's fault. Sending it alone will tell.
    Suspect(Fault),
}

/// How much a failure is known to affect. It holds up that much and no more.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extent {
    /// At least this message. If those of other keys fail too, its shard counts as failing.
    Message,
    Shard,
    Target,
}

impl Failure {
    /// Of the whole target, unless narrowed with [`Self::of`].
    pub fn retry(cause: impl Into<String>, advice: &str) -> Self {
        Self::Retry(Extent::Target, Fault::new(cause, advice))
    }

    /// Of the whole target, unless narrowed with [`Self::of`].
    pub fn blocked(cause: impl Into<String>, advice: &str) -> Self {
        Self::Blocked(Extent::Target, Fault::new(cause, advice))
    }

    pub fn of(self, extent: Extent) -> Self {
        match self {
            Self::Retry(_, fault) => Self::Retry(extent, fault),
            Self::Blocked(_, fault) => Self::Blocked(extent, fault),
            other => other,
        }
    }

    pub fn extent(&self) -> Extent {
        match self {
            Self::Retry(extent, _) | Self::Blocked(extent, _) => *extent,
            Self::Orphaned(..) => Extent::Shard,
            Self::Deferred(..) | Self::Rejected(_) | Self::Suspect(_) => Extent::Message,
        }
    }

    pub fn fault(&self) -> &Fault {
        let (Self::Retry(_, fault)
        | Self::Deferred(_, fault)
        | Self::Blocked(_, fault)
        | Self::Orphaned(_, fault)
        | Self::Rejected(fault)
        | Self::Suspect(fault)) = self;
        fault
    }

    pub fn is_blocked(&self) -> bool {
        matches!(self, Self::Blocked(..) | Self::Orphaned(..))
    }

    /// `limit` says whose limit it is over.
    pub fn too_large(limit: impl std::fmt::Display) -> Self {
        let advice =
            "Make it smaller with `keep`, `redact` or less hydration, then use `replay --move`.";
        Self::rejected(format!("the message is too large: over {limit}"), advice)
    }

    pub fn rejected(cause: impl Into<String>, advice: &str) -> Self {
        Self::Rejected(Fault::new(cause, advice))
    }

    /// Puts some words before its cause.
    pub fn after(mut self, words: &str) -> Self {
        let (Self::Retry(_, fault)
        | Self::Deferred(_, fault)
        | Self::Blocked(_, fault)
        | Self::Orphaned(_, fault)
        | Self::Rejected(fault)
        | Self::Suspect(fault)) = &mut self;
        fault.cause.insert_str(0, words);
        self
    }

    pub fn suspect(self) -> Self {
        Self::Suspect(self.fault().clone())
    }

    /// For a refusal that hit several messages, and may be about only one.
    pub fn suspect_unless_of_target(self) -> Self {
        if self.extent() == Extent::Target { self } else { self.suspect() }
    }
}
