//! `replay`: choosing the further deliveries of stored events, at once or at a pace.

mod afresh;
mod pacer;
mod rate;

pub use afresh::Reach;
pub use pacer::{PacedReplay, Pacer};
pub use rate::Rate;
