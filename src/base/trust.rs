//! Checking a TLS server's certificate, for the cases that rustls's own verifier refuses: a
//! self-signed certificate, one with no host name, or one that is not to be checked at all.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{
    WantsClientCert, verify_server_cert_signed_by_trust_anchor, verify_server_name,
};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, ConfigBuilder, ConfigSide, DigitallySignedStruct, Error,
    RootCertStore, SignatureScheme, WantsVerifier, WantsVersions,
};

#[derive(Debug)]
pub struct Trust {
    pub checks: Checks,
    /// Certificate authorities. A server's own certificate may be listed in place of its authority.
    pub authorities: Vec<CertificateDer<'static>>,
    /// A certificate that is accepted whatever its authority, name and dates.
    pub pinned: Option<CertificateDer<'static>>,
}

// A config's words for `Checks`. A doc comment here would enter the config's schema.
#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TlsVerify {
    Full,
    Ca,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(not(feature = "postgres"), expect(dead_code))]
pub enum Checks {
    None,
    Authority,
    AuthorityAndName,
}

impl Trust {
    pub fn client_config(self) -> ConfigBuilder<ClientConfig, WantsClientCert> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(self.authorities.iter().cloned());
        let algorithms = default_provider().signature_verification_algorithms;
        let verifier = Verifier { trust: self, roots, algorithms };
        with_provider(ClientConfig::builder_with_provider)
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
    }
}

/// Starts a client's or a server's config.
pub fn with_provider<Side: ConfigSide>(
    builder: fn(Arc<CryptoProvider>) -> ConfigBuilder<Side, WantsVersions>,
) -> ConfigBuilder<Side, WantsVerifier> {
    let versioned = builder(default_provider().into()).with_safe_default_protocol_versions();
    versioned.expect("the default provider has the default versions")
}

/// The advice for a server's certificate that OpenSSL may accept, and that no trust makes usable here.
pub fn reissue(problem: &CertificateError) -> Option<&'static str> {
    let is_outdated = match problem {
        CertificateError::Other(other) => other.to_string().contains("Unsupported"),
        CertificateError::NotValidForNameContext { presented, .. } => presented.is_empty(),
        CertificateError::UnsupportedSignatureAlgorithmContext { .. }
        | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => true,
        _ => false,
    };
    is_outdated.then_some(
        "Give the server an X.509 version 3 certificate that is signed with SHA-256, and has its name \
         in `subjectAltName`: `openssl req` takes `-addext subjectAltName=DNS:NAME`.",
    )
}

#[derive(Debug)]
struct Verifier {
    trust: Trust,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

type Signed = Result<HandshakeSignatureValid, Error>;

impl Verifier {
    /// rustls cannot read an X.509 version 1 certificate, which PostgreSQL's manual shows how to
    /// make. Its signature is skipped only where any certificate would be accepted.
    fn check_signature(
        &self,
        certificate: &CertificateDer,
        check: impl FnOnce() -> Signed,
    ) -> Signed {
        if self.trust.checks == Checks::None && ParsedCertificate::try_from(certificate).is_err() {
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
    ) -> Result<ServerCertVerified, Error> {
        let Trust { checks, authorities, pinned } = &self.trust;
        if *checks == Checks::None || pinned.as_ref() == Some(certificate) {
            return Ok(ServerCertVerified::assertion());
        }
        let (parsed, roots) = (ParsedCertificate::try_from(certificate)?, &self.roots);
        let algorithms = self.algorithms.all;
        match verify_server_cert_signed_by_trust_anchor(&parsed, roots, chain, now, algorithms) {
            // rustls refuses a server's certificate that calls itself an authority, as self-signed
            // ones do. Before either of these errors, it has checked the dates.
            Err(Error::InvalidCertificate(
                CertificateError::Other(_) | CertificateError::UnknownIssuer,
            )) if authorities.iter().any(|listed| listed == certificate) => {}
            signed => signed?,
        }
        if *checks == Checks::AuthorityAndName {
            verify_server_name(&parsed, name)?;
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
