//! The two steps in which a gateway stops.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

#[derive(Clone, Default)]
pub struct Shutdown {
    /// Cancelled when shutdown begins: nothing new is taken in, and delivery goes on.
    pub draining: CancellationToken,
    /// Cancelled when the drain is over: tasks finish the step that they are in, and end.
    pub stopping: CancellationToken,
}

impl Shutdown {
    /// Sleeps, and says whether the gateway is still running afterwards.
    pub async fn pause(&self, duration: Duration) -> bool {
        self.stopping.run_until_cancelled(tokio::time::sleep(duration)).await.is_some()
    }
}
