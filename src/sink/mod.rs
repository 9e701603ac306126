//! Brokers. A sink takes a batch and says what became of each message; `delivery` does the rest.
//!
//! To add one, write its file and name it in [`Settings`].

#[cfg(feature = "eventbridge")]
mod eventbridge;
mod file;
#[cfg(feature = "kafka")]
mod kafka;
mod message;
#[cfg(feature = "rabbitmq")]
mod rabbitmq;
mod stdout;

use std::sync::Arc;

use async_trait::async_trait;
use schemars::JsonSchema;
use serde::Deserialize;

pub use message::Message;

use crate::base::Fault;
use crate::rules::Addressing;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Settings {
    Stdout(stdout::Settings),
    File(file::Settings),
    #[cfg(feature = "kafka")]
    Kafka(kafka::Settings),
    #[cfg(feature = "rabbitmq")]
    RabbitMq(rabbitmq::Settings),
    #[cfg(feature = "eventbridge")]
    EventBridge(eventbridge::Settings),
}

impl Settings {
    pub fn kind(&self) -> &dyn Kind {
        match self {
            Self::Stdout(settings) => settings,
            Self::File(settings) => settings,
            #[cfg(feature = "kafka")]
            Self::Kafka(settings) => settings,
            #[cfg(feature = "rabbitmq")]
            Self::RabbitMq(settings) => settings,
            #[cfg(feature = "eventbridge")]
            Self::EventBridge(settings) => settings,
        }
    }
}

/// What the settings of every kind of sink can do.
pub trait Kind {
    /// The sink's `type` in a config.
    fn name(&self) -> &'static str;

    fn addressing(&self) -> Addressing {
        Addressing::default()
    }

    /// What is wrong with the settings, each under its key.
    fn problems(&self) -> Vec<(String, Fault)> {
        Vec::new()
    }

    /// Makes the sink without touching the network, so that a broker may be down at start-up.
    fn build(&self) -> Arc<dyn Sink>;
}

/// One broker connection.
///
/// Both calls end within a bounded time, connect when they need to, and may be dropped midway.
/// Several targets are served at once, but each by one call at a time.
#[async_trait]
pub trait Sink: Send + Sync {
    /// Tries the target without publishing. Called before first use, and after a batch in which
    /// nothing was confirmed.
    async fn probe(&self, target: &str) -> Outcome;

    /// Returns one outcome for each message, in their order.
    async fn publish(&self, target: &str, messages: &[Message]) -> Vec<Outcome>;

    /// Whether a message can only arrive after all those before it in its batch. If not, a batch
    /// never holds two messages with one key.
    fn keeps_batch_order(&self) -> bool {
        false
    }
}

/// `Ok` means that the broker has confirmed that it holds the message, and nothing less.
pub type Outcome = Result<(), Failure>;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(
    not(any(feature = "kafka", feature = "rabbitmq", feature = "eventbridge")),
    allow(dead_code, reason = "only a broker rejects a message")
)]
pub enum Failure {
    /// May pass by itself: a timeout, a lost connection, throttling, a nack.
    Retry(Fault),
    /// The set-up is wrong: credentials, or a missing topic, exchange or bus.
    Blocked(Fault),
    /// This message can never go there: too large, unroutable, invalid.
    Rejected(Fault),
}

impl Failure {
    pub fn retry(cause: impl Into<String>, advice: &str) -> Self {
        Self::Retry(Fault::new(cause, advice))
    }

    pub fn blocked(cause: impl Into<String>, advice: &str) -> Self {
        Self::Blocked(Fault::new(cause, advice))
    }

    #[cfg(any(feature = "kafka", feature = "rabbitmq", feature = "eventbridge"))]
    pub fn rejected(cause: impl Into<String>, advice: &str) -> Self {
        Self::Rejected(Fault::new(cause, advice))
    }

    pub fn fault(&self) -> &Fault {
        let (Self::Retry(fault) | Self::Blocked(fault) | Self::Rejected(fault)) = self;
        fault
    }
}

/// Brokers refuse a whole batch for one bad message. Sends each suspect again by itself, so that
/// only the guilty one stays rejected.
#[cfg(any(feature = "kafka", feature = "rabbitmq", feature = "eventbridge"))]
async fn isolate_rejected<'a, F: Future<Output = Vec<Outcome>>>(
    messages: &'a [Message],
    mut outcomes: Vec<Outcome>,
    send: impl Fn(&'a [Message]) -> F,
) -> Vec<Outcome> {
    // Once the broker is in trouble, waiting for a timeout on each suspect would tell nothing.
    let mut outage = None;
    for (message, outcome) in messages.iter().zip(&mut outcomes) {
        if messages.len() == 1 || !matches!(outcome, Err(Failure::Rejected(_))) {
            continue;
        }
        if let Some(failure) = &outage {
            *outcome = Err(Failure::clone(failure));
        } else if let Some(alone) = send(std::slice::from_ref(message)).await.pop() {
            outage = alone.clone().err().filter(|failure| !matches!(failure, Failure::Rejected(_)));
            *outcome = alone;
        }
    }
    outcomes
}
