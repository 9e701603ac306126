//! What a config says of a table.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use super::table::TableMode;
use crate::Fault;
use crate::base::TlsVerify;
use crate::base::postgres::{Access, PostgresUrl};

#[derive(Clone, Deserialize, JsonSchema)]
pub struct Settings {
    /// A `postgres://USER:PASSWORD@HOST/DATABASE` URL, which is read as the store's is.
    url: String,
    /// The table's exact name, or `SCHEMA.TABLE`.
    pub table: String,
    /// `append` writes a row for each delivery. `latest` keeps one for each fetched object.
    #[serde(default)]
    pub mode: TableMode,
    /// Whether to create the table if it is missing.
    #[serde(default)]
    pub create: bool,
    /// A PEM file with the certificate authority that signed PostgreSQL's certificate.
    ca_file: Option<PathBuf>,
    /// Requires TLS, and says what to check of PostgreSQL's certificate: `full` is its authority and
    /// host name, `ca` only its authority, and `none` nothing.
    tls_verify: Option<TlsVerify>,
}

impl Settings {
    pub fn url(&self) -> Result<PostgresUrl, Fault> {
        let Self { url, ca_file, tls_verify, .. } = self;
        PostgresUrl::of(Access {
            section: "",
            url,
            ca_file: ca_file.as_deref(),
            tls_verify: *tls_verify,
        })
    }
}
