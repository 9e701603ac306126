//! A token for SASL's OAUTHBEARER, and handing it to librdkafka.

use std::ffi::CString;
use std::time::{Duration, Instant};

use rdkafka::ClientContext;
use rdkafka::bindings::rd_kafka_oauthbearer_set_token;
use rdkafka::client::Client;
use rdkafka::types::RDKafkaRespErr;

use crate::base::{Secret, Time};
use crate::sink::{Failure, Outcome};

pub const SHORTEST_USE: Duration = Duration::from_secs(1);

pub struct Token {
    value: Secret,
    /// Names and values in turn.
    extensions: Vec<String>,
    pub expires: Time,
    pub made: Instant,
    pub renew_after: Duration,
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
