//! Everything thinbridge knows about Stripe. Nothing here knows of a store or a broker.

pub mod catalogue;
mod client;
pub mod destination;
mod event;
pub mod fields;
mod key;
pub mod list;
pub mod listable;
pub mod objects;
mod path;
pub mod resources;
pub mod signature;
mod version;

pub use client::{ApiError, Client, Limit, Request};
pub use event::{
    Event, NotAnEvent, Payload, Related, SYNCED, as_notification, reports_lost_access, with_account,
};
pub use key::{ApiKey, mode};
pub use path::{ApiPath, endpoint, event_url, snapshot_url, with_lists, without_query};
pub use version::Version;
