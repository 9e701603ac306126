//! `replay`: choosing the further deliveries of stored events, at once or at a pace.

mod pacer;
mod rate;
mod reach;

pub use pacer::{PacedReplay, Pacer};
pub use rate::Rate;
pub use reach::{ReplayReach, as_sent};
