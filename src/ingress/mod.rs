//! The ways in: Stripe's webhooks, an SQS queue, and Stripe's lists of events and of objects.

mod accept;
pub mod backfill;
mod commit;
mod intake;
#[cfg(feature = "sqs")]
pub mod queue;
mod reconcile;
mod refusal;
mod settled;
pub mod sync;
mod webhook;

pub use commit::Committer;
pub use intake::Intake;
pub use reconcile::Reconciler;
pub use settled::Settled;
pub use webhook::WebhookPort;
