//! A token for SASL's OAUTHBEARER: handing it to librdkafka, and renewing it before it expires.

use std::ffi::CString;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use rdkafka::ClientContext;
use rdkafka::bindings::rd_kafka_oauthbearer_set_token;
use rdkafka::client::Client;
use rdkafka::types::RDKafkaRespErr;

use super::auth::Auth;
use super::producer::Producer;
use crate::base::{Secret, Time, backoff, lock};
use crate::sink::connection::Shared;
use crate::sink::{Failure, Outcome};

/// Producers are replaced every few seconds in an outage, and identity providers ration tokens.
const REUSED_FOR: Duration = Duration::from_secs(60);
const SHORTEST_USE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(10);

pub struct Token {
    value: Secret,
    /// Names and values in turn.
    extensions: Vec<String>,
    expires: Time,
    made: Instant,
    renew_after: Duration,
}

impl Token {
    pub fn new(value: String, lifetime: Duration, extensions: Vec<String>) -> Self {
        let (expires, renew_after) = (Time::now() + lifetime, SHORTEST_USE.max(lifetime * 3 / 4));
        Self { value: value.into(), extensions, expires, made: Instant::now(), renew_after }
    }

    /// Has a client use it for each connection, and each reauthentication, from now on.
    ///
    /// The `rdkafka` crate can pass a token but no extensions, which Confluent Cloud needs. The only
    /// other way is librdkafka's own OAuth client, which is silently left out of the build on
    /// any machine that lacks libcurl's development files.
    #[expect(unsafe_code)]
    pub fn give_to(&self, client: &Client<impl ClientContext>) -> Outcome {
        let refused = || {
            let cause =
                "the token has expired already, or holds a character that SASL cannot carry";
            Failure::blocked(
                cause,
                "Check the source of its credentials, and this machine's clock.",
            )
        };
        let text = |text: &str| CString::new(text).map_err(|_| refused());
        let value = text(self.value.expose())?;
        let extensions =
            self.extensions.iter().map(|own| text(own)).collect::<Outcome<Vec<_>>>()?;
        let mut pointers = Vec::from_iter(extensions.iter().map(|own| own.as_ptr()));
        let mut reason = [0; 256];
        // SAFETY: The client is borrowed, so it is alive, and this call is thread-safe. Each string ends
        // in NUL, each array comes with its own length, and librdkafka copies what it keeps.
        let code = unsafe {
            rd_kafka_oauthbearer_set_token(
                client.native_ptr(),
                value.as_ptr(),
                self.expires.0,
                c"thinbridge".as_ptr(),
                pointers.as_mut_ptr(),
                pointers.len(),
                reason.as_mut_ptr(),
                reason.len(),
            )
        };
        (code == RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR).then_some(()).ok_or_else(refused)
    }
}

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
                        tracing::warn!(cause = failure.fault().cause, "cannot renew a Kafka token");
                    }
                    failures += 1;
                }
            }
        }
    }
}
