//! Connecting to PostgreSQL, which the store and the sink do alike: the URL, TLS, and the hosts.

mod hosts;
mod parts;
mod tls;
mod url;

pub use hosts::Hosts;
pub use tls::is_about_tls;
pub use url::{Access, PostgresUrl};

/// Leaves out the server's detail, which can quote a row.
pub fn describe(error: &tokio_postgres::Error) -> String {
    error.as_db_error().map_or_else(|| super::root_cause(error), |error| error.message().to_owned())
}
