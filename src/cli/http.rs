//! Reaching a running gateway, over HTTP or HTTPS.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use anyhow::Result;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};

use crate::base::{Fault, pem, root_cause};
use crate::config::ListenerTls;

/// A client that no proxy setting diverts. `tls` is the listener's own setting, if it is at hand.
pub fn client(url: &str, tls: Option<&ListenerTls>) -> Result<reqwest::Client> {
    let builder = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
    if !url.starts_with("https:") {
        return Ok(builder.tls_certs_only([]).build()?);
    }
    let (provider, mut roots) = (default_provider(), RootCertStore::empty());
    let trusted = rustls_native_certs::load_native_certs().certs;
    roots.add_parsable_certificates(trusted.iter().cloned());
    // On another machine the file may well be missing.
    let own = tls.and_then(|tls| pem::certificates(&tls.cert_file).ok()?.into_iter().next());
    let algorithms = provider.signature_verification_algorithms;
    let verifier = Verifier { own, trusted, roots, algorithms };
    let config = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    Ok(builder.tls_backend_preconfigured(config.with_no_client_auth()).build()?)
}

/// Where this machine reaches a listener.
pub fn local_url(mut listen: SocketAddr, tls: Option<&ListenerTls>) -> String {
    if listen.ip().is_unspecified() {
        listen.set_ip(if listen.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    format!("{}://{listen}", ListenerTls::scheme(tls))
}

/// `flag` is the one that takes the gateway's URL.
pub fn unreachable(url: &str, error: &reqwest::Error, flag: &str) -> Fault {
    let cause = root_cause(error);
    // The errors in between do not give up the one from rustls.
    if cause.contains("certificate") {
        // For an unknown authority it has only its own internal names.
        let has_words = !cause.contains(['{', '(']) || cause.contains("not valid for name");
        let cause =
            if has_words { &cause } else { "its certificate is not from a known authority" };
        return Fault::new(
            format!("cannot trust the gateway at {url}: {cause}"),
            "If the config's `cert_file` has just changed, the gateway may have refused it: run \
             `thinbridge check --connect`. From another machine, set SSL_CERT_FILE to the \
             certificate or its authority, and connect by a name that it holds.",
        );
    }
    let advice = if cause.contains("corrupt message") {
        "It may speak plain HTTP: turning `tls` on takes a restart.".into()
    } else {
        format!("Start one with `thinbridge run`, or say where it is with {flag}.")
    };
    Fault::new(format!("no gateway answers at {url}: {cause}"), advice)
}

/// Accepts what a browser would, and the very certificate that the config names. That one is issued
/// for a public name, and commands reach the gateway at 127.0.0.1.
#[derive(Debug)]
struct Verifier {
    own: Option<CertificateDer<'static>>,
    /// What `roots` was made from. A self-signed certificate is its own authority, which rustls
    /// refuses in a server's.
    trusted: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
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
        if self.own.as_ref() != Some(certificate) {
            let (parsed, roots) = (ParsedCertificate::try_from(certificate)?, &self.roots);
            if !self.trusted.iter().any(|trusted| trusted == certificate) {
                let algorithms = self.algorithms.all;
                verify_server_cert_signed_by_trust_anchor(&parsed, roots, chain, now, algorithms)?;
            }
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
