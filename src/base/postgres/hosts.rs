//! The pool of connections to PostgreSQL, and its hosts.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use deadpool_postgres::{Manager, Object, Pool, PoolError, Runtime};
use tokio::runtime::Handle;
use tokio_postgres::config::{Host, SslMode, SslNegotiation, TargetSessionAttrs};
use tokio_postgres::{Client, Config};

use super::tls::{self, Connector};
use super::url::{Encryption, PostgresUrl};
use crate::base::{Fault, blocking};

const CONNECTIONS: usize = 8;
const TIMEOUT: Duration = Duration::from_secs(5);

/// A pool for each host of the URL, of which one is in use. The driver can try hosts in turn by
/// itself, but waits for ever on one that accepts a connection and says nothing.
pub struct Hosts {
    pools: Vec<Pool>,
    current: AtomicUsize,
    connector: Connector,
    section: &'static str,
    /// Whether the URL has `sslnegotiation=direct`.
    pub is_direct: bool,
}

impl Hosts {
    pub fn new(url: PostgresUrl) -> Result<Self, Fault> {
        let (connector, mut config) = (Connector::new(&url)?, url.driver);
        config.connect_timeout(TIMEOUT).keepalives_idle(Duration::from_secs(30));
        config.ssl_mode(match url.encryption {
            Encryption::Off => SslMode::Disable,
            Encryption::Preferred => SslMode::Prefer,
            Encryption::Required(_) => SslMode::Require,
        });
        let pool = |config| {
            let manager = Manager::from_connect(config, connector.clone(), Default::default());
            let pool = Pool::builder(manager).max_size(CONNECTIONS).runtime(Runtime::Tokio1);
            pool.wait_timeout(Some(TIMEOUT)).create_timeout(Some(TIMEOUT)).build()
        };
        let is_direct = config.get_ssl_negotiation() == SslNegotiation::Direct;
        let pools = by_host(config).into_iter().map(pool).collect::<Result<_, _>>();
        let pools =
            pools.map_err(|error| Fault::new(error.to_string(), "Report this as a bug."))?;
        Ok(Self { pools, current: AtomicUsize::new(0), connector, section: url.section, is_direct })
    }

    pub async fn renew(&self, url: PostgresUrl) -> Result<(), Fault> {
        let connector = self.connector.clone();
        // Loading the trusted roots takes long enough to stall intake.
        blocking(move || connector.renew(&url)).await
    }

    /// A connection to the host in use, or else to the next one that takes it. A new one is
    /// served by `io`, whichever thread has asked for it.
    pub async fn connect(&self, io: &Handle) -> Result<Object, PoolError> {
        let mut connecting = pin!(self.first_that_answers());
        poll_fn(|context| {
            let _entered = io.enter();
            connecting.as_mut().poll(context)
        })
        .await
    }

    async fn first_that_answers(&self) -> Result<Object, PoolError> {
        let (first, mut failure) = (self.current.load(Relaxed), None);
        for index in (0..self.pools.len()).cycle().skip(first).take(self.pools.len()) {
            match self.pools[index].get().await {
                // The host is only busy.
                Err(busy @ PoolError::Timeout(deadpool_postgres::TimeoutType::Wait)) => {
                    return Err(busy);
                }
                // A refusal, such as of a wrong password, is more useful to report than a timeout.
                Err(PoolError::Backend(error))
                    if error.code().is_some() || self.explain_tls(&error).is_some() =>
                {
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

    /// For an error in the TLS handshake that will not pass by itself.
    pub fn explain_tls(&self, error: &tokio_postgres::Error) -> Option<Fault> {
        tls::explain(error, self.section)
    }

    /// Asks the server to end what a connection is waiting for. Closing it would not: a COMMIT
    /// that waits for a synchronous standby notices neither that nor `statement_timeout`.
    pub async fn cancel(&self, client: &Client) {
        let token = client.cancel_token();
        let cancel = async {
            token.cancel_query(self.connector.tls()).await?;
            // A pooler forwards the request only while the connection is open.
            client.check_connection().await
        };
        let _ = tokio::time::timeout(TIMEOUT, cancel).await;
    }
}

/// The config once for each of its hosts, less the login, which the connector adds. Among several, only
/// one that takes writes will do.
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
