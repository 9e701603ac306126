//! `sync`: sending the objects that exist now through one rule.
//!
//! An `order` says what to list. A `listing` decides which page to ask for next, over `ranges` of the
//! list, and makes `events` of the answers. None of those does any I/O. The `lister` makes the calls,
//! for a job, which stores the events, or for a `dry_run`, which only counts.

mod dry_run;
mod events;
mod lister;
mod listing;
mod order;
mod ranges;

pub use dry_run::{Forecast, forecast};
pub use lister::Lister;
#[cfg(test)]
pub use listing::Call;
pub use listing::Listing;
pub use order::{Order, SyncRequest};
