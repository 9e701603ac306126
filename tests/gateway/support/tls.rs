//! TLS before a plain server, with the run's certificates.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::AbortOnDropHandle;

use super::service;

pub struct TlsProxy {
    /// The upstream's URL, with an `s` after its scheme and with the proxy's port.
    pub url: String,
    _task: AbortOnDropHandle<()>,
}

pub fn tls_file(name: &str) -> String {
    format!("{}/{name}", service("TEST_TLS_DIR"))
}

impl TlsProxy {
    pub async fn before(url: &str, wants_certificate: bool) -> Self {
        Self::serving(url, ["server.pem", "server.key"].map(tls_file), wants_certificate).await
    }

    /// With another certificate and key than the run's.
    pub async fn serving(url: &str, files: [impl AsRef<Path>; 2], wants_certificate: bool) -> Self {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let mut roots = rustls::RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(tls_file("ca.pem")).unwrap()).unwrap();
        let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
        let clients = if wants_certificate { clients } else { clients.allow_unauthenticated() };
        let certificate = CertificateDer::from_pem_file(&files[0]).unwrap();
        let key = PrivateKeyDer::from_pem_file(&files[1]).unwrap();
        let config = rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(clients.build().unwrap());
        let config = config.with_single_cert(vec![certificate], key).unwrap();
        let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config));

        let mut url = url::Url::parse(url).unwrap();
        let upstream = url.socket_addrs(|| None).unwrap()[0];
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let secure = format!("{}s", url.scheme());
        url.set_scheme(&secure).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        let task = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let handshake = acceptor.accept(client).into_fallible();
                tokio::spawn(async move {
                    match handshake.await {
                        Ok(mut client) => {
                            let mut server = TcpStream::connect(upstream).await?;
                            tokio::io::copy_bidirectional(&mut client, &mut server).await.map(drop)
                        }
                        // Closed with a request unread, it would be reset before the alert is read.
                        Err((_, mut client)) => {
                            tokio::io::copy(&mut client, &mut tokio::io::sink()).await.map(drop)
                        }
                    }
                });
            }
        });
        Self { url: url.into(), _task: AbortOnDropHandle::new(task) }
    }
}
