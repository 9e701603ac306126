//! Taking a source's events from an SQS queue, where Stripe's EventBridge destination puts them.

mod consumer;
mod policy;
mod review;
mod sqs;

pub use consumer::Consumers;
pub use review::review;
