//! Whether the gateway can take events. It never asks a broker: taking events while one is down is
//! what the gateway is for.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;
use tokio::time::timeout;

use super::{Shutdown, Troubles};
use crate::store::Inbox;

/// Anyone may ask, so one write answers all who ask within this time.
const FRESH_FOR: Duration = Duration::from_millis(250);
const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub struct Readiness {
    inbox: Inbox,
    troubles: Troubles,
    shutdown: Shutdown,
    /// When the store was last written to as a check, and whether that worked.
    last_write: Arc<Mutex<Option<(Instant, bool)>>>,
}

impl Readiness {
    pub fn new(inbox: Inbox, troubles: Troubles, shutdown: Shutdown) -> Self {
        Self { inbox, troubles, shutdown, last_write: Arc::default() }
    }

    /// Fails with the reason why it is not ready.
    pub async fn check(&self) -> Result<(), &'static str> {
        if self.shutdown.draining.is_cancelled() {
            return Err("shutting down");
        }
        let mut last = self.last_write.lock().await;
        if last.is_none_or(|(at, _)| at.elapsed() > FRESH_FOR) {
            let written = timeout(TIMEOUT, self.inbox.ping()).await;
            if let Ok(Err(error)) = &written {
                self.troubles.store_failed(error);
            }
            *last = Some((Instant::now(), matches!(written, Ok(Ok(())))));
        }
        if matches!(*last, Some((_, true))) { Ok(()) } else { Err("the store cannot be written") }
    }
}
