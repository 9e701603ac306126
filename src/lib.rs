//! thinbridge receives Stripe events, verifies and stores them, fetches what a thin event leaves
//! out, and publishes them to message brokers and webhook handlers.
//!
//! It is a program first. As a library, it lets you build that program with more types of sink:
//! implement [`SinkSettings`] and [`Sink`], and name your type in [`Program`]. What is documented here
//! keeps working in every later version. A whole program looks like this:
//!
//! ```no_run
#![doc = include_str!("../docs/spool.rs")]
//! ```
//!
//! `docs/plugging-in.md` is the guide, and `docs/architecture.md` is the map of the code.

#![warn(missing_docs)]

// Each module uses only those above it.
mod base;

mod stripe;

mod rules;

mod sink;

mod config;

mod store;

mod shared;

mod hydrate;

mod delivery;

mod ingress;

mod admin;

mod gateway;

/// Visible only so that this package's tests and benchmarks can use it. It may change at any time.
#[doc(hidden)]
pub mod simulator;

mod cli;

mod program;

#[cfg(test)]
mod mutations;

#[cfg(test)]
mod simulation;

pub use base::Fault;
pub use program::{Program, main};
pub use rules::TemplateSetting;
pub use sink::{
    CONFIRMED, Capacity, Confirm, Failure, Message, Outcome, Sink, SinkSettings, Starter,
};

/// Property tests try the same cases on every run, unless `PROPTEST_RNG_SEED` names others.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
