//! PostgreSQL, shared by replicas. Nothing outlives a transaction, neither a setting, a lock nor a
//! prepared statement, so a pooler in transaction mode may stand in between.

mod database;
mod errors;
mod migration;
mod session;

pub use database::Postgres;
