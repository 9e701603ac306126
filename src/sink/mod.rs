//! Brokers. A sink publishes messages and says what became of each; `delivery` does the rest.
//!
//! To add one, write its file and name it in `registry`.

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
#[cfg(feature = "postgres")]
mod postgres;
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
mod capacity;
mod connection;
mod contract;
mod message;
mod outcome;
mod starter;
mod tls;

// How the rest of the gateway sees them.
mod any_sink;
mod own_thread;
mod registry;
mod running;
mod schema;
mod sink_type;

pub use capacity::Capacity;
use contract::BuiltIn;
pub use contract::{Mode, Sink, SinkSettings};
pub use message::{Address, Message};
pub use outcome::{CONFIRMED, Confirm, Extent, Failure, Nature, Outcome, Published};
pub use registry::{Configured, built_in, missing_feature, register, types};
pub use running::Running;
use schema::schema_of;
pub use schema::tag_of;
pub use sink_type::{Described, SinkType};
pub use starter::Starter;
