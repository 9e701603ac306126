//! `thinbridge demo`: the real gateway, with the simulator in Stripe's place.

mod running;
mod tour;
mod traffic;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::Path;

use anyhow::Result;

use super::{Global, run, sample};
use crate::base::Span;
use crate::config::{self, Config, Secrets, StoreSettings};
use crate::gateway::Gateway;
use crate::simulator::Simulator;
use crate::stripe::catalogue;
use running::{Demo, SECRET};

#[derive(clap::Args)]
pub struct Args {
    /// Stay up with steady traffic, to explore the console and the other commands
    #[arg(long)]
    keep_running: bool,
}

pub async fn run(args: Args, global: &Global) -> Result<()> {
    let shutdown = run::shutdown()?;
    let (folder, stripe) = (tempfile::tempdir()?, Simulator::start().await?);
    let own_config = global.config.is_some();
    let mut config =
        if own_config { users_config(global)? } else { built_in_config(folder.path())? };
    let examples = if own_config {
        sample::for_each_rule(&config)
            .into_iter()
            .map(|(_, source, json)| (source.to_owned(), json))
            .collect()
    } else {
        tour::examples()
    };
    isolate(&mut config, &stripe, folder.path(), args.keep_running);

    let gateway = Gateway::start(config, None).await?;
    let console = gateway.admin;
    let demo = Demo {
        history: gateway.history(),
        troubles: gateway.troubles.clone(),
        stripe,
        webhooks: gateway.webhooks,
        examples,
    };
    let show = async {
        tour::run(&demo).await?;
        if !own_config {
            tour::show_message(&folder.path().join("billing.jsonl"))?;
        }
        if args.keep_running {
            return traffic::run(&demo, console).await;
        }
        tour::say_what_next(own_config);
        Ok(())
    };
    let mut shown = Ok(());
    let until = async {
        tokio::select! {
            result = show => shown = result,
            () = shutdown => {}
        }
    };
    gateway.run_until(until).await.and(shown)
}

fn built_in_config(folder: &Path) -> Result<Config> {
    let folder = folder.to_string_lossy().escape_default().to_string();
    let text = include_str!("demo.yaml").replace("FOLDER", &folder);
    Ok(config::built_in(&text)?)
}

fn users_config(global: &Global) -> Result<Config> {
    let loaded = global.load(Secrets::Optional)?;
    loaded.require("sinks")?;
    loaded.require("rules")?;
    Ok(loaded.config)
}

/// Leaves the rules and sinks, and replaces all that could touch Stripe or a real gateway.
fn isolate(config: &mut Config, stripe: &Simulator, folder: &Path, keep_running: bool) {
    let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    (config.server, config.admin) = Default::default();
    config.server.listen = any_port;
    config.server.drain_timeout = Span::seconds(1);
    if !keep_running || TcpListener::bind(config.admin.listen).is_err() {
        config.admin.listen = any_port;
    }
    config.store = StoreSettings { path: folder.join("demo.db"), ..Default::default() };
    for source in config.sources.values_mut() {
        source.secrets = vec![SECRET.to_owned().into()];
        source.api_key = Some("rk_live_demo".to_owned().into());
        source.test_api_key = Some("rk_test_demo".to_owned().into());
        source.api_version = Some(catalogue::api_version().into());
        source.api_base = stripe.url();
        (source.reconcile, source.expect_every, source.context) = (None, None, None);
        #[cfg(feature = "sqs")]
        source.sqs.take();
    }
}
