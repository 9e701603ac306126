//! Whether the gateway can take events. It never asks a broker: taking events while one is down is
//! what the gateway is for.

use std::time::{Duration, Instant};

use tokio::sync::Mutex;
use tokio::time::timeout;

use super::Hub;

/// Anyone may ask, so one write answers all who ask within this time.
const FRESH_FOR: Duration = Duration::from_millis(250);
const TIMEOUT: Duration = Duration::from_secs(3);

/// When the store was last written to as a check, and whether that worked.
pub type WriteCheck = Mutex<Option<(Instant, bool)>>;

impl Hub {
    /// Fails with the reason why it is not ready.
    pub async fn readiness(&self) -> Result<(), &'static str> {
        if self.draining.is_cancelled() {
            return Err("shutting down");
        }
        let mut last = self.write_check.lock().await;
        if last.is_none_or(|(at, _)| at.elapsed() > FRESH_FOR) {
            let written = timeout(TIMEOUT, self.store.ping()).await;
            if let Ok(Err(error)) = &written {
                self.store_failed(error);
            }
            *last = Some((Instant::now(), matches!(written, Ok(Ok(())))));
        }
        if matches!(*last, Some((_, true))) { Ok(()) } else { Err("the store cannot be written") }
    }
}
