//! Logs, on standard error, as text or JSON.

use std::io::{IsTerminal, Write};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

#[derive(clap::Args)]
#[group(id = "logging")]
pub struct Args {
    /// How to write logs
    #[arg(long, global = true, value_enum, default_value = "text", env = "THINBRIDGE_LOG_FORMAT")]
    #[arg(value_name = "FORMAT")]
    log_format: Format,
    /// error, warn, info or debug [default: info for `run`, otherwise error]
    #[arg(long, global = true, value_name = "LEVEL", env = "THINBRIDGE_LOG_LEVEL")]
    log_level: Option<LevelFilter>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Args {
    pub fn start(&self, is_gateway: bool) {
        let level = self.log_level.unwrap_or(if is_gateway {
            LevelFilter::INFO
        } else {
            LevelFilter::ERROR
        });
        let audit = if is_gateway { LevelFilter::INFO } else { level };
        // The libraries stay silent: they log once a message, and some log credentials and payloads.
        let own = Targets::new().with_target("thinbridge", level);
        // `check --connect` can create a table or an exchange, and must say so.
        let own =
            own.with_target("thinbridge::created", self.log_level.unwrap_or(LevelFilter::INFO));
        let logs = tracing_subscriber::registry().with(own.with_target("thinbridge::audit", audit));
        let lines =
            tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let lines = lines.log_internal_errors(false);
        match self.log_format {
            Format::Text => logs.with(lines.with_ansi(std::io::stderr().is_terminal())).init(),
            Format::Json => logs.with(lines.json().flatten_event(true)).init(),
        }
    }

    /// Reports the error that ends the program.
    pub fn fatal(&self, error: &anyhow::Error) {
        match self.log_format {
            Format::Text => drop(writeln!(std::io::stderr(), "error: {error:#}")),
            Format::Json => tracing::error!("{error:#}"),
        }
    }
}
