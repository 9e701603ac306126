//! From the store to the brokers. Each target has a lane of its own, so that a fault stays small.

mod decide;
mod decider;
mod final_plan;
mod guard;
mod lane;
mod order_wait;
mod publish;
mod render;
mod report;
mod scheduler;

pub use decide::decide;
pub use decider::Decider;
pub use final_plan::{adopt_settings, complete_plan};
pub use lane::Lanes;
pub use render::{before_trimming, render};
pub use report::Reporting;
#[cfg(test)]
pub use {
    decider::judge,
    order_wait::OrderWait,
    scheduler::{Action, Label, Scheduler, Settings, Ticket, Verdict, Visited},
};
