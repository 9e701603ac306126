//! thinbridge receives Stripe events, verifies and stores them, fetches what a thin event leaves
//! out, and publishes them to message brokers and webhook handlers.
//!
//! It is a program, and has no library API. `docs/architecture.md` is the map of the code.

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

#[cfg(test)]
mod mutations;

#[cfg(test)]
mod simulation;

#[doc(hidden)]
pub use cli::main;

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
