//! The pool of connections to PostgreSQL, and its TLS.

use std::time::Duration;

use anyhow::Result;
use deadpool_postgres::{Manager, Pool, Runtime};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio_postgres::NoTls;
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::base::Fault;
use crate::config::StoreSettings;

const CONNECTIONS: usize = 8;
const TIMEOUT: Duration = Duration::from_secs(5);

pub fn pool(settings: &StoreSettings) -> Result<Pool> {
    let url = settings.url.as_ref().map(|url| url.expose().trim()).unwrap_or_default();
    // The driver knows only `require`, which here always verifies the certificate and the host.
    let url = url.replace("=verify-full", "=require").replace("=verify-ca", "=require");
    let mut config: tokio_postgres::Config = url.parse().map_err(|_| {
        Fault::new(
            "`store.url` is not a PostgreSQL URL that thinbridge can read",
            "Write `postgres://USER:PASSWORD@HOST/DATABASE?sslmode=require`, percent-encoding the \
             password. A certificate authority goes in `store.ca_file`.",
        )
    })?;
    config.connect_timeout(TIMEOUT).keepalives_idle(Duration::from_secs(30));

    // `prefer` protects against nobody, and would fail on the self-signed certificate of a default
    // installation.
    let manager = if config.get_ssl_mode() == SslMode::Require || settings.ca_file.is_some() {
        config.ssl_mode(SslMode::Require);
        Manager::new(config, tls(settings)?)
    } else {
        Manager::new(config, NoTls)
    };
    let pool = Pool::builder(manager).max_size(CONNECTIONS).runtime(Runtime::Tokio1);
    Ok(pool.wait_timeout(Some(TIMEOUT)).create_timeout(Some(TIMEOUT)).build()?)
}

fn tls(settings: &StoreSettings) -> Result<MakeRustlsConnect> {
    let certificates = match &settings.ca_file {
        None => rustls_native_certs::load_native_certs().certs,
        Some(path) => {
            CertificateDer::pem_file_iter(path).and_then(Iterator::collect).map_err(|error| {
                Fault::new(
                    format!("cannot read {}: {error}", path.display()),
                    "Correct `store.ca_file`.",
                )
            })?
        }
    };
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    let config = rustls::ClientConfig::builder_with_provider(default_provider().into())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    Ok(MakeRustlsConnect::new(config))
}
