//! Intake, hydration and delivery together on a simulated clock: hours of faults in seconds.
//!
//! The rules, the store, the fetcher, the schedulers and the rendering are the real ones, with the
//! limits that they have in production. Stripe, the brokers and the operator follow a seeded `plan`.
//! What they have seen is then held against the `promises`.

mod broker;
mod consumer;
mod everything;
mod fetching;
mod lanes;
mod operator;
mod plan;
mod promises;
mod publishing;
mod stripe;
mod syncer;
mod syncing;
mod time;
mod world;
