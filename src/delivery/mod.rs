//! From the store to the brokers. Each target has a lane of its own, so that a fault stays small.

mod decide;
mod guard;
mod lane;
mod publish;
mod render;
mod report;
mod scheduler;

pub use decide::{Decider, decide};
pub use lane::Lanes;
pub use render::{adopt_settings, before_trimming, render};
pub use report::Reporting;
#[cfg(test)]
pub use scheduler::{Action, Label, Scheduler, Settings, Ticket, Verdict, Visited};
