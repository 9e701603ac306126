//! A connection that a sink's calls share: made when it is first needed, and again after it fails.

use std::sync::Arc;
use std::time::Instant;

use super::Outcome;

/// When something slow was last tried, and what came of it. A thousand messages may be waiting for
/// one connection attempt, and must share its result instead of each making their own.
pub type LastTry<T> = tokio::sync::Mutex<Option<(Instant, Outcome<T>)>>;

pub struct Shared<T>(LastTry<Arc<T>>);

impl<T> Default for Shared<T> {
    fn default() -> Self {
        Self(LastTry::default())
    }
}

impl<T> Shared<T> {
    /// The current connection if it `is_usable`, or else a new one. All who wait for one attempt
    /// share its failure too.
    pub async fn get<Connecting: Future<Output = Outcome<T>>>(
        &self,
        is_usable: impl FnOnce(&T) -> bool,
        connect: impl FnOnce() -> Connecting,
    ) -> Outcome<Arc<T>> {
        let (asked, mut last) = (Instant::now(), self.0.lock().await);
        match &*last {
            Some((at, result)) if *at > asked => result.clone(),
            Some((_, Ok(connection))) if is_usable(connection) => Ok(connection.clone()),
            _ => {
                // Boxed, or each message in flight would carry room for it.
                let result = Box::pin(connect()).await.map(Arc::new);
                last.insert((Instant::now(), result)).1.clone()
            }
        }
    }

    /// Drops a failed connection, unless another call has replaced it already.
    pub async fn discard(&self, failed: &Arc<T>) {
        let mut last = self.0.lock().await;
        last.take_if(|(_, result)| result.as_ref().is_ok_and(|own| Arc::ptr_eq(own, failed)));
    }
}
