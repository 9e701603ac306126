//! What a sink can say of a message or a target.

use std::time::Duration;

use crate::base::Fault;

/// What has come of a call to a broker.
pub type Outcome<T = ()> = Result<T, Failure>;

/// What became of one message.
pub type Published = Outcome<Confirm>;

/// A broker's word that it holds a message. See [`CONFIRMED`].
#[derive(Clone, Debug, PartialEq)]
pub struct Confirm {
    /// Shown by `events show` and the console.
    pub(crate) http_status: Option<u16>,
}

/// Return this only once the broker has said that it holds the message, which a client library's
/// success may not mean. The gateway will not send the message again.
pub const CONFIRMED: Confirm = Confirm { http_status: None };

/// Why a message or a target has failed, and what the gateway is to do about it.
///
/// Operators and viewers read its cause and advice, so they must hold no secret and no payload.
#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    pub(crate) nature: Nature,
    pub(crate) fault: Fault,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Nature {
    Retry(Extent),
    /// The receiver has asked not to be sent this message again for so long.
    Deferred(Duration),
    Blocked(Extent),
    /// The message's source, named here, has left the config. No sink says this.
    Orphaned(String),
    Rejected,
    Suspect,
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
    /// The target has failed in a way that may pass, as with a lost connection or throttling. Its
    /// messages wait until a probe passes.
    pub fn retry(cause: impl Into<String>, advice: impl Into<String>) -> Self {
        Nature::Retry(Extent::Target).because(Fault::new(cause, advice))
    }

    /// The set-up is wrong, as with bad credentials or a missing topic. The target's messages wait in
    /// the same way, and the gateway is unhealthy until an operator has fixed it.
    pub fn blocked(cause: impl Into<String>, advice: impl Into<String>) -> Self {
        Nature::Blocked(Extent::Target).because(Fault::new(cause, advice))
    }

    /// This message can never go there, as when it is too large. It becomes a dead letter.
    pub fn rejected(cause: impl Into<String>, advice: impl Into<String>) -> Self {
        Nature::Rejected.because(Fault::new(cause, advice))
    }

    /// Makes it a failure that may be the fault of only one message, such as the refusal of a whole
    /// batch. Each message is sent again by itself, while others go on. One that keeps failing
    /// like this for an hour, while others succeed, becomes a dead letter.
    #[must_use]
    pub fn suspect(self) -> Self {
        Nature::Suspect.because(self.fault)
    }

    /// Narrows one that is about the whole target.
    pub(crate) fn of(self, extent: Extent) -> Self {
        match self.nature {
            Nature::Retry(_) => Nature::Retry(extent).because(self.fault),
            Nature::Blocked(_) => Nature::Blocked(extent).because(self.fault),
            _ => self,
        }
    }

    pub(crate) fn extent(&self) -> Extent {
        match self.nature {
            Nature::Retry(extent) | Nature::Blocked(extent) => extent,
            Nature::Orphaned(_) => Extent::Shard,
            Nature::Deferred(_) | Nature::Rejected | Nature::Suspect => Extent::Message,
        }
    }

    pub(crate) fn is_blocked(&self) -> bool {
        matches!(self.nature, Nature::Blocked(_) | Nature::Orphaned(_))
    }

    /// `limit` says whose limit it is over.
    pub(crate) fn too_large(limit: impl std::fmt::Display) -> Self {
        let advice =
            "Make it smaller with `keep`, `redact` or less hydration, then use `replay --move`.";
        Self::rejected(format!("the message is too large: over {limit}"), advice)
    }

    /// Puts some words before its cause.
    pub(crate) fn after(mut self, words: &str) -> Self {
        self.fault.cause.insert_str(0, words);
        self
    }

    /// For a refusal that hit several messages, and may be about only one.
    pub(crate) fn suspect_unless_of_target(self) -> Self {
        if self.extent() == Extent::Target { self } else { self.suspect() }
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.fault.fmt(f)
    }
}

impl Nature {
    pub fn because(self, fault: Fault) -> Failure {
        Failure { nature: self, fault }
    }
}
