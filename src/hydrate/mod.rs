//! Fetching what thin events leave out, on as few API calls as will do.
//!
//! Hydration works from the store and ahead of delivery. For each API key a `fetcher` decides whose
//! turn it is, and its `retrievals` what to ask Stripe and what the answers mean. Neither does any
//! I/O. The `hydrator` carries out their calls, and their `errands` in the store.

mod api;
mod errands;
mod fetched;
mod fetcher;
mod hydrator;
mod retrievals;

pub use api::{Api, Apis, Guests, Listed, Reply};
pub use fetched::{Fetched, Status};
pub use hydrator::Hydrator;
#[cfg(test)]
pub use {
    errands::{Errand, Errands, Found},
    fetcher::{Action, Fetcher, Purpose, RetrievalId, Settings},
    retrievals::{Now, SourceSettings},
};
