//! Tests of the real binary. They are one program, so that they link once.
//!
//! Those that need a server are ignored by plain `cargo test`; `tests/run` starts the servers.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod support;

mod acknowledging;
mod backfill;
mod balancers;
mod conditions;
mod config;
mod conformance;
mod console;
mod demo;
mod destinations;
mod examples;
mod explaining;
mod faults;
mod hydration;
mod intake;
mod interop;
mod limits;
mod object_lists;
mod operating;
mod queue;
mod refetching;
mod released;
mod reload;
mod replicas;
mod routing;
mod shaping;
mod sinks;
mod slips;
mod store;
