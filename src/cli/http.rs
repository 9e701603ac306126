//! Reaching a running gateway, over HTTP or HTTPS.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use anyhow::Result;

use crate::base::{Checks, Fault, Trust, http, root_cause, tls_files};
use crate::config::ListenerTls;

/// A client that ignores proxy settings. `tls` is the listener's setting, if the config has it.
pub fn client(url: &str, tls: Option<&ListenerTls>) -> Result<reqwest::Client> {
    if !url.starts_with("https:") {
        return Ok(http::plain_client().build()?);
    }
    let trust = Trust {
        checks: Checks::AuthorityAndName,
        authorities: rustls_native_certs::load_native_certs().certs,
        // The gateway's certificate is for a public name, and commands reach it at 127.0.0.1. On
        // another machine the file may be missing.
        pinned: tls
            .and_then(|tls| tls_files::certificates(&tls.cert_file).ok()?.into_iter().next()),
    };
    let config = trust.client_config().with_no_client_auth();
    Ok(http::client().no_proxy().tls_backend_preconfigured(config).build()?)
}

pub fn local_url(listen: SocketAddr, tls: Option<&ListenerTls>) -> String {
    format!("{}://{}", ListenerTls::scheme(tls), local(listen))
}

/// Where this machine reaches a listener.
pub fn local(mut listen: SocketAddr) -> SocketAddr {
    if listen.ip().is_unspecified() {
        listen.set_ip(if listen.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    listen
}

/// `flag` is the one that takes the gateway's URL.
pub fn unreachable(url: &str, error: &reqwest::Error, flag: &str) -> Fault {
    let cause = root_cause(error);
    // The errors that wrap the one from rustls cannot be downcast to it, so its text is read.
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
