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
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    // On another machine the file may well be missing.
    let own = tls.and_then(|tls| pem::certificates(&tls.cert_file).ok()?.into_iter().next());
    let verifier = Verifier { own, roots, algorithms: provider.signature_verification_algorithms };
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
        return Fault::new(
            format!("cannot trust the gateway at {url}: {cause}"),
            "It must serve the config's `cert_file`, and its log says if it cannot. Or name its \
             authority in SSL_CERT_FILE, and connect by a name in its certificate.",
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
            let (parsed, algorithms) =
                (ParsedCertificate::try_from(certificate)?, self.algorithms.all);
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &self.roots,
                chain,
                now,
                algorithms,
            )?;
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
