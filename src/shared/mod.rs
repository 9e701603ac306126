//! The small things that the tasks of a running gateway share. Most are handles that are cheap to
//! clone, and a task is given only those that it uses.

mod confirms;
mod metrics;
mod postings;
mod readiness;
mod rest;
mod setup;
mod shutdown;
mod signals;
mod traffic;
mod troubles;

pub use confirms::{Awaited, Confirms};
pub use metrics::Metrics;
pub use postings::{POSTED_EVERY, Posting};
pub use readiness::Readiness;
pub use rest::Rest;
pub use setup::{CurrentSetup, Outlet, Setup};
pub use shutdown::Shutdown;
pub use signals::Signals;
pub use traffic::{Routing, Traffic, Webhooks};
pub use troubles::{Subject, Trouble, Troubles};
