//! The ways in: Stripe's webhooks, and Stripe's lists for events that never arrived.

pub mod backfill;
mod intake;
pub mod reconcile;
mod refusal;
mod settled;
pub mod webhook;

pub use intake::Intake;
pub use settled::Settled;
