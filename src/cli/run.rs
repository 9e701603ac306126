//! `thinbridge run`

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

use super::Global;
use crate::config::{ListenerTls, Problem, Secrets};
use crate::gateway::{ConfigWatch, Gateway};

pub async fn run(global: &Global) -> Result<()> {
    // Before anything slow, since the default for either signal is to die on the spot.
    let (hangup, shutdown) = (signal(SignalKind::hangup())?, shutdown()?);
    let mut loaded = global.load(Secrets::Required)?;
    loaded.warnings().iter().for_each(Problem::log);
    let watch = ConfigWatch::new(global.config_path(), loaded.files, hangup);
    let gateway = Gateway::start(loaded.config, Some(watch)).await?;
    announce(&gateway);
    gateway.run_until(shutdown).await
}

/// Holding on to the first setup would keep its sinks connected after a reload.
fn announce(gateway: &Gateway) {
    let config = &gateway.setup.get().config;
    let (webhooks, admin) = (gateway.webhooks.to_string(), gateway.admin.to_string());
    tracing::info!(version = env!("CARGO_PKG_VERSION"), webhooks, admin, "listening");
    let scheme = ListenerTls::scheme(config.server.tls.as_ref());
    for (source, settings) in &config.sources {
        let route =
            settings.takes_webhooks().then(|| format!("{scheme}://{webhooks}/webhooks/{source}"));
        tracing::info!(source, url = route, queue = settings.queue_url(), "taking events");
    }
    if !config.admin.needs_token() && !config.admin.listen.ip().is_loopback() {
        tracing::warn!(
            "the admin API and console are off: set `admin.token` to serve them beyond loopback"
        );
    }
}

/// Ends at the first SIGTERM or Ctrl-C. A second Ctrl-C skips the drain, which loses nothing.
pub fn shutdown() -> std::io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tokio::spawn(async move {
            interrupt.recv().await;
            std::process::exit(130);
        });
    })
}
