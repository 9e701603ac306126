//! `thinbridge destination`

mod account;
mod eventbridge;
mod plan;
mod review;
mod secret_file;

use std::time::Duration;

use anyhow::Result;

pub use review::review;

use super::{Global, Usage, admin_client, sample};
use crate::base::parse_duration;
use crate::config::Secrets;
use account::{Account, Which};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// The source, if there are several
    #[arg(long, global = true, value_name = "NAME")]
    source: Option<String>,
    /// Use the source's `test_api_key`, and so its sandbox
    #[arg(long, global = true)]
    sandbox: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Expand the source's rules into event types, and show how Stripe's side differs
    Plan(plan::Args),
    /// Create or update the destination, as `plan` shows
    Apply(plan::Args),
    /// List the account's destinations
    List,
    /// Have Stripe send events to the destination
    Enable(Which),
    /// Have Stripe stop sending events to the destination
    Disable(Which),
    /// Have Stripe send a ping, and see whether it comes through the running gateway
    Ping {
        #[command(flatten)]
        which: Which,
        /// How long to wait for it
        #[arg(long, default_value = "15s", value_parser = |text: &str| parse_duration(text).ok_or("write a number and a unit, such as `15s`"))]
        timeout: Duration,
        #[command(flatten)]
        admin: admin_client::Args,
    },
    /// Delete the destination, after asking
    Delete {
        #[command(flatten)]
        which: Which,
        /// Do not ask
        #[arg(long, short)]
        yes: bool,
    },
}

pub async fn run(args: Args, global: &Global) -> Result<()> {
    let loaded = global.load(Secrets::Optional)?;
    let config = &loaded.config;
    if args.source.is_none() && config.sources.len() > 1 {
        return Err(Usage("the config has several sources. Choose one with --source".into()).into());
    }
    let name = sample::source(config, args.source.as_deref())?;
    let setting = if args.sandbox { "test_api_key" } else { "api_key" };
    for key in [setting, "api_version", "api_base", "context", "payload"] {
        loaded.require(&format!("sources.{name}.{key}"))?;
    }
    loaded.require("rules")?;
    let account = Account::read(config, name, args.sandbox).await?;

    match args.command {
        Command::Plan(args) => plan::run(&account, config, &args, false, global.json).await,
        Command::Apply(args) => plan::run(&account, config, &args, true, global.json).await,
        Command::List => account.list(global.json),
        Command::Enable(which) => account.switch(&which, true, global.json).await,
        Command::Disable(which) => account.switch(&which, false, global.json).await,
        Command::Ping { which, timeout, admin } => {
            account.ping(&which, timeout, &admin, global).await
        }
        Command::Delete { which, yes } => account.delete(&which, yes, global.json).await,
    }
}
