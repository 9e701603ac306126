//! What every command has: the global options, and two ways to end.

use std::path::PathBuf;

use super::logging;
use crate::base::Fault;
use crate::config::{self, Loaded, Problems, Secrets};

#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
pub struct Global {
    /// The config file [default: $THINBRIDGE_CONFIG, or else thinbridge.yaml]
    #[arg(long, short, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Report as JSON, for scripts
    #[arg(long, global = true)]
    pub json: bool,
    #[command(flatten)]
    pub logging: logging::Args,
}

impl Global {
    /// The variable is not read into `config`, since `demo` must not reach real brokers unasked.
    pub fn config_path(&self) -> PathBuf {
        let variable = std::env::var_os("THINBRIDGE_CONFIG").filter(|path| !path.is_empty());
        self.config.clone().or(variable.map(Into::into)).unwrap_or("thinbridge.yaml".into())
    }

    pub fn load(&self, secrets: Secrets) -> Result<Loaded, Problems> {
        config::load(&self.config_path(), secrets)
    }
}

/// The command was asked for something that makes no sense.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

impl From<Fault> for Usage {
    fn from(fault: Fault) -> Self {
        Self(fault.to_string())
    }
}

/// The command has said all that there is to say, and ends with this status.
#[derive(Debug, thiserror::Error)]
#[error("exit status {0}")]
pub struct Exit(pub u8);
