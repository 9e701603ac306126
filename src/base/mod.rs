//! Small types that every other module may use, and that use none of them.

mod allocator;
mod backoff;
mod files;
mod gauge;
pub mod http;
pub mod json;
mod memory;
mod network;
#[cfg(feature = "postgres")]
pub mod postgres;
mod secret;
mod text;
mod time;
pub mod tls_files;
mod trust;
mod units;

pub use allocator::return_large_blocks;
pub use backoff::{backoff, seeded_backoff};
pub use files::{contents, open_private};
pub use gauge::{Gauge, Share};
pub use memory::{Holding, Memory};
pub use network::{Network, client_address};
pub use secret::{Secret, mask_keys};
pub use text::{
    causes, closest, count, did_you_mean, digest, is_within, printable, printable_json, root_cause,
    shortened,
};
pub use time::Time;
pub use trust::{Checks, TlsVerify, Trust, reissue, with_provider};
pub use units::{Size, Span, parse_duration};

use serde::{Deserialize, Serialize};

/// Something that went wrong, and what an operator can do about it.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub(crate) cause: String,
    pub(crate) advice: String,
}

impl Fault {
    /// The cause is a clause in lower case, and the advice is one or more whole sentences.
    pub fn new(cause: impl Into<String>, advice: impl Into<String>) -> Self {
        Self { cause: cause.into(), advice: advice.into() }
    }

    /// What has gone wrong.
    pub fn cause(&self) -> &str {
        &self.cause
    }

    /// What to do about it.
    pub fn advice(&self) -> &str {
        &self.advice
    }
}

/// For `#[serde(with)]`. On `Fault` itself, these traits would be exported with it.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Fault")]
pub struct FaultAsJson {
    cause: String,
    advice: String,
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}. {}", self.cause.trim_end_matches('.'), self.advice)
    }
}

impl std::error::Error for Fault {}

/// Runs long work on a thread of its own. If it panics, so does the caller.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(result) => result,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and is about to drop the caller.
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Locks a mutex whose data stays valid even if an earlier holder panicked.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
