//! The pool of connections to PostgreSQL: its hosts and its TLS.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::Result;
use deadpool_postgres::{Object, Pool, PoolError, Runtime};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres::{Client, Config, NoTls};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::base::Fault;
use crate::config::StoreSettings;

const CONNECTIONS: usize = 8;
const TIMEOUT: Duration = Duration::from_secs(5);

/// A pool for each host of the URL, of which one is in use. The driver can try hosts in turn by
/// itself, but waits for ever on one that accepts a connection and says nothing.
pub struct Hosts {
    pools: Vec<Pool>,
    current: AtomicUsize,
    tls: Option<MakeRustlsConnect>,
}

impl Hosts {
    pub fn new(settings: &StoreSettings) -> Result<Self> {
        let mut config = parse(settings)?;
        // `prefer` protects against nobody, and would fail on the self-signed certificate of a
        // default installation.
        let encrypted = config.get_ssl_mode() == SslMode::Require || settings.ca_file.is_some();
        if encrypted {
            config.ssl_mode(SslMode::Require);
        }
        let tls = encrypted.then(|| tls(settings)).transpose()?;
        let pool = |config| {
            let manager = match &tls {
                Some(tls) => deadpool_postgres::Manager::new(config, tls.clone()),
                None => deadpool_postgres::Manager::new(config, NoTls),
            };
            let pool = Pool::builder(manager).max_size(CONNECTIONS).runtime(Runtime::Tokio1);
            pool.wait_timeout(Some(TIMEOUT)).create_timeout(Some(TIMEOUT)).build()
        };
        let pools = by_host(config).into_iter().map(pool).collect::<Result<_, _>>()?;
        Ok(Self { pools, current: AtomicUsize::new(0), tls })
    }

    /// A connection to the host in use, or else to the next one that takes it.
    pub async fn connect(&self) -> Result<Object, PoolError> {
        let (first, mut failure) = (self.current.load(Relaxed), None);
        for index in (0..self.pools.len()).cycle().skip(first).take(self.pools.len()) {
            match self.pools[index].get().await {
                // The host is only busy.
                Err(busy @ PoolError::Timeout(deadpool_postgres::TimeoutType::Wait)) => {
                    return Err(busy);
                }
                // A server's own word, such as a wrong password, says more than another's silence.
                Err(PoolError::Backend(error)) if error.code().is_some() => {
                    failure = Some(PoolError::Backend(error));
                }
                Err(error) => drop(failure.get_or_insert(error)),
                connected => return connected,
            }
            // Moved on at once, as the caller may give up before the next host answers.
            let next = (index + 1) % self.pools.len();
            let _ = self.current.compare_exchange(index, next, Relaxed, Relaxed);
        }
        Err(failure.unwrap_or(PoolError::Closed))
    }

    /// Asks the server to end what a connection is waiting for. Closing it would not: a COMMIT
    /// that waits for a synchronous standby notices neither that nor `statement_timeout`.
    pub async fn cancel(&self, client: &Client) {
        let token = client.cancel_token();
        let cancel = async {
            match &self.tls {
                Some(tls) => token.cancel_query(tls.clone()).await?,
                None => token.cancel_query(NoTls).await?,
            }
            // A pooler forwards the request only while the connection is open.
            client.check_connection().await
        };
        let _ = tokio::time::timeout(TIMEOUT, cancel).await;
    }
}

/// The config once for each of its hosts. Among several, only one that takes writes will do.
fn by_host(all: Config) -> Vec<Config> {
    let count = all.get_hosts().len().max(all.get_hostaddrs().len());
    if count < 2 {
        return vec![all];
    }
    let only = |index: usize| {
        let mut one = Config::new();
        match all.get_hosts().get(index) {
            Some(Host::Tcp(name)) => one.host(name),
            Some(Host::Unix(path)) => one.host_path(path),
            None => &mut one,
        };
        all.get_hostaddrs().get(index).map(|address| one.hostaddr(*address));
        all.get_ports().get(index).or(all.get_ports().first()).map(|port| one.port(*port));
        all.get_user().map(|user| one.user(user));
        all.get_password().map(|password| one.password(password));
        all.get_dbname().map(|name| one.dbname(name));
        all.get_options().map(|options| one.options(options));
        all.get_application_name().map(|name| one.application_name(name));
        all.get_tcp_user_timeout().map(|timeout| one.tcp_user_timeout(*timeout));
        all.get_keepalives_interval().map(|interval| one.keepalives_interval(interval));
        all.get_keepalives_retries().map(|retries| one.keepalives_retries(retries));
        one.keepalives(all.get_keepalives())
            .keepalives_idle(all.get_keepalives_idle())
            .connect_timeout(TIMEOUT)
            .ssl_mode(all.get_ssl_mode())
            .ssl_negotiation(all.get_ssl_negotiation())
            .channel_binding(all.get_channel_binding())
            .target_session_attrs(TargetSessionAttrs::ReadWrite);
        one
    };
    (0..count).map(only).collect()
}

fn parse(settings: &StoreSettings) -> Result<Config> {
    let url = settings.url.as_ref().map(|url| url.expose().trim()).unwrap_or_default();
    // The driver knows only `require`, which here always verifies the certificate and the host.
    let url = url.replace("=verify-full", "=require").replace("=verify-ca", "=require");
    let mut config: Config = url.parse().map_err(|_| {
        Fault::new(
            "`store.url` is not a PostgreSQL URL that thinbridge can read",
            "Write `postgres://USER:PASSWORD@HOST/DATABASE?sslmode=require`, percent-encoding the \
             password. A certificate authority goes in `store.ca_file`.",
        )
    })?;
    config.connect_timeout(TIMEOUT).keepalives_idle(Duration::from_secs(30));
    Ok(config)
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
