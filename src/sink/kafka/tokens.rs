//! Sharing a sink's token among its producers, and renewing it before it expires.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use super::auth::Auth;
use super::producer::Producer;
use super::token::{SHORTEST_USE, Token};
use crate::base::{Time, backoff, lock};
use crate::sink::Outcome;
use crate::sink::connection::Shared;

/// Producers are replaced every few seconds in an outage, and identity providers ration tokens.
const REUSED_FOR: Duration = Duration::from_secs(60);
const MAX_PAUSE: Duration = Duration::from_secs(10);

/// The tokens of one sink, which its producers share.
pub struct Tokens {
    auth: Auth,
    latest: Shared<Token>,
    last_good: Mutex<Option<Arc<Token>>>,
}

impl Tokens {
    pub fn new(auth: Auth) -> Arc<Self> {
        Arc::new(Self { auth, latest: Shared::default(), last_good: Mutex::default() })
    }

    /// A fresh token, or failing that the last one, for as long as it lasts.
    pub async fn usable(&self) -> Outcome<Arc<Token>> {
        let lasts = |token: &Arc<Token>| token.expires > Time::now() + SHORTEST_USE;
        self.fresh()
            .await
            .or_else(|failure| lock(&self.last_good).clone().filter(lasts).ok_or(failure))
    }

    async fn fresh(&self) -> Outcome<Arc<Token>> {
        let is_fresh = |token: &Token| token.made.elapsed() < token.renew_after.min(REUSED_FOR);
        let token = self.latest.get(is_fresh, || self.auth.new_token()).await?;
        Ok(lock(&self.last_good).insert(token).clone())
    }

    /// Runs until the producer is gone. A failure is not yet an outage, since the old token may last.
    pub async fn renew(self: Arc<Self>, producer: Weak<Producer>, mut token: Arc<Token>) {
        let mut failures = 0;
        loop {
            let left = token.renew_after.saturating_sub(token.made.elapsed());
            let pause = if failures == 0 { left } else { backoff(failures, MAX_PAUSE) };
            tokio::time::sleep(pause.min(MAX_PAUSE)).await;
            if producer.strong_count() == 0 {
                return;
            } else if token.made.elapsed() < token.renew_after {
                continue;
            }
            let renewed = self.fresh().await.and_then(|new| {
                producer
                    .upgrade()
                    .map_or(Ok(()), |producer| producer.authenticate(&new))
                    .and(Ok(new))
            });
            match renewed {
                Ok(new) => (token, failures) = (new, 0),
                Err(failure) => {
                    if failures == 0 {
                        tracing::warn!(cause = failure.fault.cause, "cannot renew a Kafka token");
                    }
                    failures += 1;
                }
            }
        }
    }
}
