//! A listener's certificate, which is replaced when its files change.
//!
//! This is apart from the config's reload, so that a mistake in the config cannot hold up a renewal.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::pki_types::UnixTime;
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, RootCertStore, ServerConfig};
use tokio::sync::watch;

use crate::base::{Fault, Time, contents, tls_files, with_provider};
use crate::config::{Config, ListenerTls};
use crate::shared::{CurrentSetup, Subject, Troubles};

const POLL: Duration = Duration::from_millis(500);

pub struct Certificate {
    pub server: Arc<ServerConfig>,
    /// Each is missing if it cannot be read.
    starts: Option<Time>,
    pub expires: Option<Time>,
}

impl Certificate {
    /// `setting` is the path of `files` in the config.
    pub fn read(setting: &str, files: &ListenerTls) -> Result<Self, Fault> {
        let ListenerTls { cert_file, key_file } = files;
        let of_setting = |own: Fault| Fault { cause: format!("`{setting}`: {}", own.cause), ..own };
        let identity = tls_files::identity(cert_file, key_file).map_err(of_setting)?;
        let chain = tls_files::certificates(cert_file).map_err(of_setting)?;
        let Some(own) = chain.first().and_then(|own| ParsedCertificate::try_from(own).ok()) else {
            return Err(of_setting(Fault::new(
                format!(
                    "{} is not an X.509 version 3 certificate that can be used",
                    cert_file.display()
                ),
                "Make it again, giving `openssl req` the option `-addext subjectAltName=DNS:NAME`.",
            )));
        };
        let [starts, expires] = [0, 1 << 40].map(|far_off| limit(&own, far_off));
        let mut server = with_provider(ServerConfig::builder_with_provider)
            .with_no_client_auth()
            .with_cert_resolver(identity);
        server.alpn_protocols = vec![b"http/1.1".into()];
        Ok(Self { server: server.into(), starts, expires })
    }

    pub fn check_date(&self) -> Result<(), Fault> {
        let (cause, advice) = match (self.starts, self.expires) {
            (Some(at), _) if at > Time::now() => {
                (format!("is not valid until {at}"), "Check this machine's clock, or wait.")
            }
            (_, Some(at)) if at < Time::now() => {
                (format!("expired at {at}"), "Renew its files. No restart is needed.")
            }
            _ => return Ok(()),
        };
        Err(Fault::new(format!("the certificate {cause}, so clients refuse it"), advice))
    }
}

/// rustls gives the start or end of a certificate's validity only in the error for a time beyond it.
fn limit(certificate: &ParsedCertificate, seconds_beyond: u64) -> Option<Time> {
    let time = UnixTime::since_unix_epoch(Duration::from_secs(seconds_beyond));
    match verify_server_cert_signed_by_trust_anchor(
        certificate,
        &RootCertStore::empty(),
        &[],
        time,
        &[],
    ) {
        Err(rustls::Error::InvalidCertificate(
            CertificateError::NotValidYetContext { not_before: at, .. }
            | CertificateError::ExpiredContext { not_after: at, .. },
        )) => at.as_secs().try_into().ok().map(Time::from_seconds),
        _ => None,
    }
}

/// Keeps `current` up to date. Files that cannot be used are a trouble, and leave it as it is.
pub async fn renew(
    setup: CurrentSetup,
    troubles: Troubles,
    setting: &'static str,
    files: fn(&Config) -> Option<ListenerTls>,
    current: watch::Sender<Certificate>,
) -> Result<()> {
    let (mut loaded, mut previous, mut refusal) = (Vec::new(), Vec::new(), None);
    loop {
        tokio::time::sleep(POLL).await;
        let Some(files) = files(&setup.get().config) else { continue };
        let now = contents(&[files.cert_file.clone(), files.key_file.clone()]);
        // Two equal readings give a renewal the time to write both files.
        if now == previous && (now != loaded || refusal.is_some()) {
            let read = Certificate::read(setting, &files).and_then(|new| {
                if current.borrow().check_date().is_ok() {
                    new.check_date()?;
                }
                let expires = new.expires.map(|at| at.to_string());
                current.send_replace(new);
                tracing::info!(setting, expires, "certificate loaded");
                Ok(())
            });
            (loaded, refusal) = (now.clone(), read.err());
        }
        previous = now;
        let refusal = refusal.clone().map(|Fault { cause, advice }| {
            Fault::new(cause, format!("{advice} The previous certificate stays in use."))
        });
        match refusal.or(current.borrow().check_date().err()) {
            Some(fault) => troubles.report(Subject::Certificate(setting.into()), true, fault),
            None => troubles.clear(&Subject::Certificate(setting.into())),
        }
    }
}
