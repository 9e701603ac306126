//! The ways in: Stripe's webhooks, an SQS queue, and Stripe's lists for events that never arrived.

mod accept;
pub mod backfill;
mod commit;
mod intake;
#[cfg(feature = "sqs")]
pub mod queue;
mod reconcile;
mod refusal;
mod settled;
mod webhook;

pub use commit::Committer;
pub use intake::Intake;
pub use reconcile::Reconciler;
pub use settled::Settled;
pub use webhook::WebhookPort;
