//! The ways in: Stripe's webhooks, an SQS queue, and Stripe's lists for events that never arrived.

mod accept;
pub mod backfill;
mod intake;
#[cfg(feature = "sqs")]
pub mod queue;
pub mod reconcile;
mod refusal;
mod settled;
pub mod webhook;

pub use intake::Intake;
pub use settled::Settled;
