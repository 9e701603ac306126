//! The command line: one file for each command, and a few for what they share.

#[macro_use]
mod output;

mod admin_client;
mod audit;
mod backfill;
mod bulk;
mod case;
mod check;
mod connect;
mod demo;
mod destination;
mod erase;
mod events;
mod expectations;
mod explain;
mod finding;
mod global;
mod http;
mod init;
mod jobs;
mod logging;
mod pause;
mod preview;
mod recover;
mod rule_tests;
mod run;
mod sample;
mod send;
mod status;
mod store_check;
mod story;
mod sync;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand};

use crate::config::{self, Problems};
use global::{Exit, Global, Usage};

/// Verifies Stripe events, stores them, fetches what thin events leave out, and publishes them to
/// message brokers and webhook handlers.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
#[command(after_help = "New here? `thinbridge demo` needs no account, broker or config, and \
    `thinbridge init`\nwrites your first config.\n\n\
    Exit status: 0 on success, 1 on failure, 2 for wrong usage or a wrong config.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

#[derive(Subcommand)]
enum Command {
    /// Write a commented starter config
    ///
    /// It asks what it needs to know on a terminal, and never overwrites a file.
    Init(init::Args),
    /// Run the gateway
    ///
    /// SIGHUP, or a change to the config or a file that it names, reloads it. SIGTERM drains it.
    Run,
    /// Watch the real gateway at work against an offline stand-in for Stripe
    ///
    /// With --config, made-up events go by your rules to your brokers. Stripe is never called, and
    /// your store is not touched.
    Demo(demo::Args),
    /// Validate the config, warn of likely mistakes, and run its tests
    ///
    /// Needs none of the secrets, unless --connect is given.
    Check(check::Args),
    /// Show which rules match an event, where it goes, and which API calls it takes
    Explain(explain::Args),
    /// Sign an event as Stripe would, and post it to the running gateway
    Send(send::Args),
    /// Show the backlog and state of each sink and source, and what to do about trouble
    Status(admin_client::Args),
    /// Find stored events, and see what became of them
    #[command(subcommand)]
    Events(events::Command),
    /// Queue dead deliveries again
    #[command(mut_arg("state", recover::only_states("Only `dead`, which is the default")))]
    Retry(recover::Args),
    /// Give up dead or pending deliveries
    #[command(mut_arg("state", recover::only_states("`dead` or `pending` [default: both]")))]
    Discard(recover::Args),
    /// Send stored events again: routed and hydrated by the current rules, or as they were sent
    Replay {
        #[command(flatten)]
        args: recover::Args,
        #[command(flatten)]
        replaying: recover::Replaying,
    },
    /// Stop publishing to a sink, on every replica, while intake and hydration go on
    Pause(pause::Args),
    /// End a pause
    Resume(pause::ResumeArgs),
    /// Remove the payloads and fetched parts of stored events that mention an id
    ///
    /// Their ids are kept, so neither Stripe's retries nor a backfill brings them back. What the
    /// brokers already have is not touched.
    Erase(erase::Args),
    /// Show who retried, discarded, replayed, erased, backfilled, synced or paused what, and each reload
    Audit(audit::Args),
    /// Fetch and deliver the events that Stripe has and the gateway has missed
    Backfill(backfill::Args),
    /// Send the objects that exist now, such as every subscription, through one rule
    ///
    /// Each becomes an event of type thinbridge.object.synced. The work is a job, which goes on in
    /// the gateway if this command is interrupted or the gateway restarts.
    Sync(sync::Args),
    /// List jobs with their progress, or cancel one
    Jobs(jobs::Args),
    /// Create or update Stripe's event destination to match the rules
    Destination(destination::Args),
    /// Print the config's JSON Schema, for editors
    Schema,
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder, for packaging
    #[command(hide = true)]
    Man { folder: PathBuf },
}

pub fn main() -> ExitCode {
    crate::base::return_large_blocks();
    let Cli { command, global } = Cli::parse();
    global.logging.start(matches!(command, Command::Run));
    let result = runtime().map_err(Into::into).and_then(|runtime| {
        let result = runtime.block_on(execute(command, &global));
        // A call that hangs on a dead broker must not hold up the exit.
        runtime.shutdown_background();
        result
    });
    let Err(error) = result else { return ExitCode::SUCCESS };
    if let Some(Exit(status)) = error.downcast_ref() {
        return (*status).into();
    }
    global.logging.fatal(&error);
    if error.is::<Problems>() || error.is::<Usage>() { 2.into() } else { ExitCode::FAILURE }
}

/// The main thread's. Intake and the store have threads of their own.
fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

async fn execute(command: Command, global: &Global) -> Result<()> {
    match command {
        Command::Init(args) => init::run(&args, global),
        Command::Run => run::run(global).await,
        Command::Demo(args) => demo::run(args, global).await,
        Command::Check(args) => check::run(args, global).await,
        Command::Explain(args) => explain::run(&args, global).await,
        Command::Send(args) => send::run(args, global).await,
        Command::Status(args) => status::run(args, global).await,
        Command::Events(command) => events::run(command, global).await,
        Command::Retry(args) => {
            recover::run(recover::RETRY, args, Default::default(), global).await
        }
        Command::Discard(args) => {
            recover::run(recover::DISCARD, args, Default::default(), global).await
        }
        Command::Replay { args, replaying } => {
            recover::run(recover::REPLAY, args, replaying, global).await
        }
        Command::Pause(args) => pause::pause(args, global).await,
        Command::Resume(args) => pause::resume(args, global).await,
        Command::Erase(args) => erase::run(args, global).await,
        Command::Audit(args) => audit::run(args, global).await,
        Command::Backfill(args) => backfill::run(args, global).await,
        Command::Sync(args) => sync::run(args, global).await,
        Command::Jobs(args) => jobs::run(args, global).await,
        Command::Destination(args) => destination::run(args, global).await,
        Command::Schema => output::json(&config::json_schema()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "thinbridge", &mut script);
            say!("{}", String::from_utf8_lossy(&script).trim_end());
            Ok(())
        }
        Command::Man { folder } => clap_mangen::generate_to(Cli::command(), &folder)
            .with_context(|| format!("cannot write into {}", folder.display())),
    }
}
