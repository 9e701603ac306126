//! Logging in to PostgreSQL over TLS: what is checked of the server's certificate, and what to do when
//! that fails.

use std::pin::Pin;
use std::sync::{Arc, Mutex};

use deadpool_postgres::{ConfigConnectImpl, Connect};
use rustls::CertificateError;
use tokio::task::JoinHandle;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, Error};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::url::{Encryption, PostgresUrl};
use crate::base::{Checks, Fault, TlsVerify, Trust, lock, reissue, root_cause, tls_files};

/// Makes each new connection with the login that is current.
#[derive(Clone)]
pub struct Connector(Arc<Mutex<Login>>);

struct Login {
    tls: MakeRustlsConnect,
    /// Only its user and password count.
    driver: Config,
}

impl Connector {
    pub fn new(url: &PostgresUrl) -> Result<Self, Fault> {
        Ok(Self(Arc::new(Mutex::new(Login::read(url)?))))
    }

    pub fn renew(&self, url: &PostgresUrl) -> Result<(), Fault> {
        Login::read(url).map(|login| *lock(&self.0) = login)
    }

    pub fn tls(&self) -> MakeRustlsConnect {
        lock(&self.0).tls.clone()
    }
}

impl Login {
    fn read(url: &PostgresUrl) -> Result<Self, Fault> {
        let checks = match url.encryption {
            Encryption::Required(TlsVerify::Full) => Checks::AuthorityAndName,
            Encryption::Required(TlsVerify::Ca) => Checks::Authority,
            _ => Checks::None,
        };
        let authorities = match &url.ca_file {
            _ if checks == Checks::None => Vec::new(),
            Some(file) => tls_files::certificates(file)?,
            None => rustls_native_certs::load_native_certs().certs,
        };
        let builder = Trust { checks, authorities, pinned: None }.client_config();
        let mut tls = match &url.identity {
            None => builder.with_no_client_auth(),
            Some((certificate, key)) => {
                builder.with_client_cert_resolver(tls_files::identity(certificate, key)?)
            }
        };
        // With `sslnegotiation=direct`, the server insists on it.
        tls.alpn_protocols = vec![b"postgresql".into()];
        Ok(Self { tls: MakeRustlsConnect::new(tls), driver: url.driver.clone() })
    }
}

type Connected = Result<(Client, JoinHandle<()>), Error>;

impl Connect for Connector {
    fn connect(&self, config: &Config) -> Pin<Box<dyn Future<Output = Connected> + Send + '_>> {
        let (mut config, login) = (config.clone(), lock(&self.0));
        login.driver.get_user().map(|user| config.user(user));
        login.driver.get_password().map(|password| config.password(password));
        let driver = ConfigConnectImpl { tls: login.tls.clone() };
        Box::pin(async move {
            let error = match driver.connect(&config).await {
                Err(error) if config.get_ssl_mode() == SslMode::Prefer => error,
                done => return done,
            };
            // A server may offer TLS, and then have a rule only for plain connections.
            let has_no_rule = error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION);
            if has_no_rule || is_about_tls(&error) {
                return driver.connect(config.ssl_mode(SslMode::Disable)).await;
            }
            Err(error)
        })
    }
}

/// The driver tells the kinds of its errors apart only by their text.
pub fn is_about_tls(error: &Error) -> bool {
    error.to_string().contains("TLS handshake")
}

/// For an error in the TLS handshake that will not pass by itself: the setting that fixes it.
/// `section` takes the place of each `§` in that.
pub fn explain(error: &Error, section: &str) -> Option<Fault> {
    let cause = root_cause(error);
    let io = std::error::Error::source(error).and_then(|io| io.downcast_ref::<std::io::Error>());
    let advice = match io.and_then(|io| io.get_ref()?.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(problem)) => match problem {
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
                "Connect by a name in the certificate. If it has none, as on Cloud SQL, set \
                 `§tls_verify: ca`."
            }
            CertificateError::Expired
            | CertificateError::ExpiredContext { .. }
            | CertificateError::NotValidYetContext { .. } => {
                "Renew the server's certificate, or correct this machine's clock."
            }
            _ => reissue(problem).unwrap_or(
                "Name its authority in `§ca_file`, or the certificate itself if it is \
                 self-signed. To encrypt with no checks, set `§tls_verify: none`.",
            ),
        },
        Some(_) => {
            "Check the server's TLS settings, and `sslcert` and `sslkey` in `§url`. \
             `sslnegotiation=direct` needs PostgreSQL 17 or later."
        }
        None if cause.contains("does not support TLS") => {
            "Turn on `ssl` in the server, or remove `sslmode`, PGSSLMODE, `§ca_file` and `§tls_verify`."
        }
        None => return None,
    };
    Some(Fault::new(format!("TLS with PostgreSQL failed: {cause}"), advice.replace('§', section)))
}
