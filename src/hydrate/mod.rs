//! Fetching what thin events leave out, on as few API calls as will do.
//!
//! Hydration works from the store and ahead of delivery. A worker for each source and mode picks
//! what to do next; `single` fetches one URL for everyone who waits for it, `event_pages` and
//! `object_pages` serve a backlog from lists, and `budget` paces every call.

mod absence;
mod api;
mod breaker;
mod budget;
mod complete;
mod event_pages;
mod evidence;
mod fetched;
mod handover;
mod jobs;
mod object_pages;
mod single;
mod streaks;
mod worker;

pub use api::{Api, Apis, Listed};
pub use budget::Priority;
pub use fetched::{Fetched, Status};
pub use handover::Handover;
pub use worker::Hydrator;
