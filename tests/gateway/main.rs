//! Tests of the real binary. They are one program, so that they link once.
//!
//! Those that need a server are ignored by plain `cargo test`; `tests/run` starts the servers.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

/// Runs each test with SQLite and with PostgreSQL. It is given the config's `store` section.
macro_rules! on_both_stores {
    ($($name:ident),+ $(,)?) => {
        mod sqlite {
            $(#[tokio::test]
            async fn $name() {
                super::$name("").await;
            })+
        }
        mod postgres {
            use crate::support::{new_database, postgres_store};
            $(#[tokio::test]
            #[ignore = "needs PostgreSQL: use tests/run"]
            async fn $name() {
                super::$name(&postgres_store(&new_database().await)).await;
            })+
        }
    };
}

mod support;

mod access;
mod acknowledging;
mod addresses;
mod ageing;
mod audit;
mod backfill;
mod backups;
mod balancers;
mod conditions;
mod config;
mod conformance;
mod console;
mod console_history;
mod demo;
mod destinations;
mod erasure;
mod examples;
mod explaining;
mod faults;
mod history;
mod https;
mod hydration;
mod imports;
mod incident;
mod init;
mod intake;
mod interop;
mod late_keys;
mod limits;
mod mistakes;
mod object_lists;
mod operating;
mod plugging_in;
mod queue;
mod queue_access;
mod recipes;
mod refetching;
mod released;
mod reload;
mod renewal;
mod replicas;
mod routing;
mod shaping;
mod shared_database;
mod sinks;
mod store;
mod sync;
mod table;
mod tls_files;
mod tutorial;
mod versions;
