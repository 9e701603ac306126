//! TLS to PostgreSQL: what is checked of the server's certificate, and what to do when that fails.

use std::pin::Pin;
use std::sync::Arc;

use anyhow::Result;
use deadpool_postgres::{ConfigConnectImpl, Connect};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio::task::JoinHandle;
use tokio_postgres::config::SslMode;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config, Error};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::base::{Fault, pem, root_cause};
use crate::config::{Encryption, PostgresUrl, TlsVerify};

#[derive(Clone)]
pub struct Connector(pub MakeRustlsConnect);

impl Connector {
    pub fn new(url: &PostgresUrl) -> Result<Self> {
        let verify = if let Encryption::Required(verify) = url.encryption {
            verify
        } else {
            TlsVerify::None
        };
        let own = url.ca_file.as_deref().filter(|_| verify != TlsVerify::None);
        let own = own.map(pem::certificates).transpose().map_err(unreadable)?.unwrap_or_default();
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match verify {
            TlsVerify::Full | TlsVerify::Ca if own.is_empty() => {
                rustls_native_certs::load_native_certs().certs
            }
            _ => own.clone(),
        });
        let provider = default_provider();
        let verifier =
            Verifier { verify, roots, own, algorithms: provider.signature_verification_algorithms };
        let builder = rustls::ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        Ok(Self(MakeRustlsConnect::new(match &url.identity {
            None => builder.with_no_client_auth(),
            Some((certificate, key)) => {
                let key = pem::private_key(key).map_err(unreadable)?;
                let chain = pem::certificates(certificate).map_err(unreadable)?;
                builder.with_client_auth_cert(chain, key)?
            }
        })))
    }
}

type Connected = Result<(Client, JoinHandle<()>), Error>;

impl Connect for Connector {
    fn connect(&self, config: &Config) -> Pin<Box<dyn Future<Output = Connected> + Send + '_>> {
        let (mut config, driver) = (config.clone(), ConfigConnectImpl { tls: self.0.clone() });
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
fn is_about_tls(error: &Error) -> bool {
    error.to_string().contains("TLS handshake")
}

/// For an error in the TLS handshake that will not pass by itself: the setting that fixes it.
pub fn explain(error: &Error) -> Option<Fault> {
    let cause = root_cause(error);
    let io = std::error::Error::source(error).and_then(|io| io.downcast_ref::<std::io::Error>());
    let advice = match io.and_then(|io| io.get_ref()?.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(problem)) => match problem {
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. } => {
                "Connect by a name in the certificate. If it has none, as on Cloud SQL, set \
                 `store.tls_verify: ca`."
            }
            CertificateError::ExpiredContext { .. }
            | CertificateError::NotValidYetContext { .. } => {
                "Renew the server's certificate, or correct this machine's clock."
            }
            _ => {
                "Name its authority in `store.ca_file`, or the certificate itself if it is \
                 self-signed. To encrypt with no checks, set `store.tls_verify: none`."
            }
        },
        Some(_) => "Check the server's TLS settings, and `sslcert` and `sslkey` in `store.url`.",
        None if cause.contains("does not support TLS") => {
            "Turn on `ssl` in the server, or remove `sslmode`, `store.ca_file` and `store.tls_verify`."
        }
        None => return None,
    };
    Some(Fault::new(format!("TLS with PostgreSQL failed: {cause}"), advice))
}

fn unreadable(error: pem::Unreadable) -> Fault {
    Fault::new(error.to_string(), "Correct `store.ca_file`, or the file that `store.url` names.")
}

#[derive(Debug)]
struct Verifier {
    verify: TlsVerify,
    roots: RootCertStore,
    /// The certificates in the user's file. One may be the server's own.
    own: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

type Signed = Result<HandshakeSignatureValid, rustls::Error>;

impl Verifier {
    /// rustls cannot read an X.509 version 1 certificate, which PostgreSQL's manual shows how to
    /// make. That is only passed over where any certificate would do.
    fn check_signature(
        &self,
        certificate: &CertificateDer,
        check: impl FnOnce() -> Signed,
    ) -> Signed {
        if self.verify == TlsVerify::None && ParsedCertificate::try_from(certificate).is_err() {
            return Ok(HandshakeSignatureValid::assertion());
        }
        check()
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        chain: &[CertificateDer],
        name: &ServerName,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.verify != TlsVerify::None {
            let parsed = ParsedCertificate::try_from(certificate)?;
            let signed = verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &self.roots,
                chain,
                now,
                self.algorithms.all,
            );
            match signed {
                // A self-signed certificate calls itself an authority, which rustls refuses in a
                // server's. It has checked the dates by then.
                Err(rustls::Error::InvalidCertificate(CertificateError::Other(_)))
                    if self.own.iter().any(|own| own == certificate) => {}
                signed => signed?,
            }
            if self.verify == TlsVerify::Full {
                verify_server_name(&parsed, name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Signed {
        self.check_signature(certificate, || {
            verify_tls12_signature(message, certificate, signature, &self.algorithms)
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Signed {
        self.check_signature(certificate, || {
            verify_tls13_signature(message, certificate, signature, &self.algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
