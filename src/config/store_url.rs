//! The store's settings as a connection to PostgreSQL.

use std::path::PathBuf;

use super::StoreSettings;
use crate::base::Fault;
use crate::base::postgres::{Access, PostgresUrl};

impl StoreSettings {
    pub fn postgres_url(&self) -> Result<PostgresUrl, Fault> {
        PostgresUrl::of(Access {
            section: "store.",
            url: self.url.as_ref().map_or("", |url| url.expose()),
            ca_file: self.ca_file.as_deref(),
            tls_verify: self.tls_verify,
        })
    }

    /// Whether the two URLs differ in no more than who logs in.
    pub fn is_same_database(&self, other: &Self) -> bool {
        let without_login = |settings: &Self| {
            let mut url =
                Self { url: settings.url.clone(), ..Self::default() }.postgres_url().ok()?;
            // With no database named, it is the one that has the user's name.
            let name = url.driver.get_dbname().or(url.driver.get_user())?.to_owned();
            url.driver.dbname(name).user("").password("");
            Some((url.driver, url.encryption, url.ca_file, url.identity))
        };
        without_login(self).is_some_and(|own| Some(own) == without_login(other))
    }

    pub fn tls_files(&self) -> Vec<PathBuf> {
        self.postgres_url().map(PostgresUrl::files).unwrap_or_default()
    }
}
