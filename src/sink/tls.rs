//! A sink's `tls` settings, and connecting with them.

use std::error::Error;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rustls::ClientConfig;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_util::either::Either;
use url::Url;

use super::{Extent, Failure, Nature, Outcome};
use crate::base::{Checks, Fault, Trust, blocking, causes, http, reissue, root_cause, tls_files};

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Certificate files, which are read again when they change.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
pub struct Tls {
    /// A private certificate authority or a self-signed certificate, trusted beside the system's.
    pub ca_file: Option<PathBuf>,
    /// The client's certificate.
    pub cert_file: Option<PathBuf>,
    /// The client's private key.
    pub key_file: Option<PathBuf>,
}

impl Tls {
    pub fn problem(&self) -> Option<(String, Fault)> {
        let advice = "Set both `cert_file` and `key_file`, or neither.";
        (self.cert_file.is_some() != self.key_file.is_some())
            .then(|| ("tls".into(), Fault::new("half a client certificate", advice)))
    }

    pub fn files(&self) -> Vec<PathBuf> {
        [&self.ca_file, &self.cert_file, &self.key_file].into_iter().flatten().cloned().collect()
    }

    /// For a URL that is not encrypted, beside `tls`.
    pub fn unused(scheme: &str) -> Fault {
        Fault::new("`tls` is set, but this URL is not encrypted", format!("Use `{scheme}://`."))
    }

    fn read(&self) -> Result<ClientConfig, Fault> {
        let mut authorities = rustls_native_certs::load_native_certs().certs;
        if let Some(own) = &self.ca_file {
            authorities.extend(tls_files::certificates(own)?);
        }
        let builder =
            Trust { checks: Checks::AuthorityAndName, authorities, pinned: None }.client_config();
        Ok(match (&self.cert_file, &self.key_file) {
            (Some(chain), Some(key)) => {
                builder.with_client_cert_resolver(tls_files::identity(chain, key)?)
            }
            _ => builder.with_no_client_auth(),
        })
    }
}

/// Reads the files, if the connection `is_encrypted`.
pub async fn config(tls: Option<&Tls>, is_encrypted: bool) -> Outcome<Option<ClientConfig>> {
    if !is_encrypted {
        return Ok(None);
    }
    let tls = tls.cloned().unwrap_or_default();
    // Loading the trusted roots takes long enough to stall intake.
    let read = blocking(move || tls.read()).await;
    read.map(Some).map_err(|fault| Nature::Blocked(Extent::Target).because(fault))
}

/// Connects to a URL's host, through the handshake if there is to be one.
pub async fn connect(
    url: &Url,
    default_port: u16,
    tls: Option<ClientConfig>,
) -> io::Result<impl AsyncRead + AsyncWrite + Unpin + use<>> {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let connecting = async {
        let tcp = TcpStream::connect((host, url.port().unwrap_or(default_port))).await?;
        tcp.set_nodelay(true)?;
        let Some(tls) = tls else { return Ok(Either::Left(tcp)) };
        let name = host.to_owned().try_into().map_err(io::Error::other)?;
        TlsConnector::from(Arc::new(tls)).connect(name, tcp).await.map(Either::Right)
    };
    tokio::time::timeout(CONNECT_TIMEOUT, connecting).await.map_err(|_| io::ErrorKind::TimedOut)?
}

pub fn http_client(tls: Option<ClientConfig>) -> reqwest::ClientBuilder {
    let builder = match tls {
        Some(tls) => http::client().tls_backend_preconfigured(tls),
        None => http::plain_client(),
    };
    builder.connect_timeout(CONNECT_TIMEOUT)
}

/// For a connection to `what` that could not be made, or was lost. It counts as blocked only if
/// the TLS handshake was refused.
pub fn unreachable(what: &str, error: &(dyn Error + 'static)) -> Failure {
    refusal(what, error).unwrap_or_else(|| {
        let cause = format!("cannot reach {what}: {}", root_cause(error));
        Failure::retry(cause, "Check that it is up, and the sink's `url`.")
    })
}

/// The failure, if the error is that either side has refused the handshake.
pub fn refusal(what: &str, error: &(dyn Error + 'static)) -> Option<Failure> {
    let tls = causes(error).find_map(|error| error.downcast_ref::<rustls::Error>())?;
    let advice = match tls {
        rustls::Error::InvalidCertificate(problem) => reissue(problem).unwrap_or(
            "Connect by a name in its certificate, which must be in date. Put its authority in \
             `tls.ca_file`, or the certificate itself if it is self-signed.",
        ),
        rustls::Error::InvalidMessage(_) => "Check that this port speaks TLS.",
        _ => "If it wants a client certificate, check `tls.cert_file` and `tls.key_file`.",
    };
    Some(Failure::blocked(format!("TLS with {what} failed: {tls}"), advice))
}
