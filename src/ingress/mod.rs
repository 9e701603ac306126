//! The ways in: Stripe's webhooks, an SQS queue, Stripe's lists of events and of objects, and the
//! store's own events.

mod accept;
pub mod backfill;
mod commit;
mod intake;
mod jobs;
mod progress;
#[cfg(feature = "sqs")]
pub mod queue;
mod reconcile;
mod refusal;
pub mod replay;
mod settled;
pub mod sync;
mod webhook;

pub use commit::Committer;
pub use intake::Intake;
pub use jobs::Runner;
pub use progress::JobProgress;
pub use reconcile::Reconciler;
pub use settled::Settled;
pub use webhook::WebhookPort;
