//! Brokers. A sink publishes messages and says what became of each; `delivery` does the rest.
//!
//! To add one, write its file and name it in [`Settings`].

#![cfg_attr(
    not(feature = "default"),
    allow(dead_code, unused_imports, reason = "each sink uses only some of what they share")
)]

// One for each type of sink.
#[cfg(feature = "eventbridge")]
mod eventbridge;
mod file;
mod http;
#[cfg(feature = "kafka")]
mod kafka;
#[cfg(feature = "nats")]
mod nats;
#[cfg(feature = "rabbitmq")]
mod rabbitmq;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "sns")]
mod sns;
#[cfg(feature = "sqs")]
mod sqs;
mod stdout;

// What they share.
#[cfg(feature = "aws")]
pub mod aws;
mod connection;
mod contract;
mod message;
mod outcome;
mod tls;

use schemars::JsonSchema;
use serde::Deserialize;

pub use contract::{Capacity, Kind, Mode, Sink};
pub use message::{Address, Message};
pub use outcome::{CONFIRMED, Confirm, Extent, Failure, Outcome, Published};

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
    Http(http::Settings),
    #[cfg(feature = "sqs")]
    Sqs(sqs::Settings),
    #[cfg(feature = "sns")]
    Sns(sns::Settings),
    #[cfg(feature = "nats")]
    Nats(nats::Settings),
    #[cfg(feature = "redis")]
    Redis(redis::Settings),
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
            Self::Http(settings) => settings,
            #[cfg(feature = "sqs")]
            Self::Sqs(settings) => settings,
            #[cfg(feature = "sns")]
            Self::Sns(settings) => settings,
            #[cfg(feature = "nats")]
            Self::Nats(settings) => settings,
            #[cfg(feature = "redis")]
            Self::Redis(settings) => settings,
        }
    }
}
