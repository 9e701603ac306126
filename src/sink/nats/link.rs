//! One connection to NATS: publishing on it, and what each of the server's answers means.

use std::error::Error;
use std::time::Duration;

use async_nats::jetstream::context::{GetStreamByNameErrorKind, PublishError, PublishErrorKind};
use async_nats::jetstream::{self, Context, ErrorCode};
use async_nats::{Event, HeaderMap, HeaderValue, ServerError};
use tokio::sync::broadcast;
use tokio::time::timeout;

use crate::base::root_cause;
use crate::sink::{CONFIRMED, Extent, Failure, Message, Outcome, Published};

pub const CHECK_STREAM: &str = "Check the stream with `nats stream info`.";

/// How long a failure waits to learn whether there is a stream.
const LOOKUP: Duration = Duration::from_secs(2);

pub struct Link {
    pub jetstream: Context,
    pub events: broadcast::Sender<Event>,
}

#[derive(PartialEq)]
enum Answer {
    Stored,
    /// The stream knows the message's id, and holds no message with it.
    IdTaken,
}

impl Link {
    /// Before version 2.12, a replicated stream remembers the id of a message that it has refused, and
    /// turns every retry away until its `duplicate_window` ends. Only another id gets past that.
    pub async fn publish(&self, message: &Message) -> Published {
        let id = message.deduplication_id();
        let another = || format!("{id}-{:016x}", fastrand::u64(..));
        if self.publish_as(&id, message).await? == Answer::Stored
            || self.publish_as(&another(), message).await? == Answer::Stored
        {
            return Ok(CONFIRMED);
        }
        let cause = format!("JetStream did not store a message on `{}`", message.routing_key);
        Err(Failure::retry(cause, CHECK_STREAM).of(Extent::Message))
    }

    async fn publish_as(&self, id: &str, message: &Message) -> Outcome<Answer> {
        let (mut headers, subject) = (HeaderMap::new(), &message.routing_key);
        for (name, value) in message.ascii_headers().chain([("Nats-Msg-Id", id.into())]) {
            let refused =
                |_| Failure::rejected(format!("`{name}` is no valid header"), "Discard it.");
            headers.insert(name, HeaderValue::try_from(&*value).map_err(refused)?);
        }
        let body = message.body.clone().into();
        let sent = self.jetstream.publish_with_headers(subject.clone(), headers, body);
        // The first result says only that the message is on its way.
        let answered = async { Ok(async { sent.await?.await }.await) };
        match self.watching(|own| own.eq_ignore_ascii_case(subject), answered).await? {
            Ok(ack) if ack.sequence > 0 => Ok(Answer::Stored),
            // Version 2.10 calls it a duplicate of the message at sequence 0, and 2.11 a conflict.
            Ok(_) => Ok(Answer::IdTaken),
            Err(error) if code(&error) == Some(ErrorCode::STREAM_DUPLICATE_MESSAGE_CONFLICT) => {
                Ok(Answer::IdTaken)
            }
            Err(error) => Err(Box::pin(self.explain(&error, subject)).await),
        }
    }

    /// The server says at once that nobody takes a subject, but not whether that is for want of a
    /// stream or of its leader. And a plain subscriber counts as somebody, though it confirms nothing.
    async fn explain(&self, error: &PublishError, subject: &str) -> Failure {
        use PublishErrorKind::{Other, StreamNotFound, TimedOut};
        let is_unanswered = matches!(error.kind(), StreamNotFound | TimedOut | Other);
        let has_jetstream = self.jetstream.client().server_info().jetstream;
        if !is_unanswered || code(error).is_some() || !has_jetstream {
            return self.classify(error, subject);
        }
        let lookup = async { Ok(timeout(LOOKUP, self.jetstream.stream_by_subject(subject)).await) };
        match self.watching(is_api, lookup).await {
            Ok(Ok(Err(missing))) if missing.kind() == GetStreamByNameErrorKind::NotFound => {
                self.no_stream(subject)
            }
            Ok(_) if error.kind() == StreamNotFound => Failure::retry(
                format!("JetStream does not answer on `{subject}`, and may have no leader"),
                "Bring back a majority of the cluster's servers, and of the stream's replicas.",
            )
            .of(Extent::Shard),
            // This user may not look.
            _ => self.classify(error, subject),
        }
    }

    /// A request that is forbidden, or whose connection is lost, is never answered. The client hears
    /// of those apart, and they end the request here. `is_own` knows the subjects that it uses.
    pub async fn watching<T>(
        &self,
        is_own: impl Fn(&str) -> bool,
        request: impl Future<Output = Outcome<T>>,
    ) -> Outcome<T> {
        let mut events = self.events.subscribe();
        let failure = async {
            loop {
                match events.recv().await {
                    Ok(Event::Disconnected | Event::Closed) => return lost_connection(),
                    Ok(Event::ServerError(ServerError::Other(said))) => {
                        let has = |words| said.to_lowercase().contains(words);
                        let refused = |advice| Failure::blocked(format!("NATS: {said}"), advice);
                        if has("violation for subscription") {
                            return refused("Allow this user to subscribe to `_INBOX.>`.");
                        } else if has("violation for publish")
                            && said.split('"').nth(1).is_some_and(&is_own)
                        {
                            return refused("Allow this user to publish there.").of(Extent::Shard);
                        }
                    }
                    _ => {}
                }
            }
        };
        tokio::select! {
            biased;
            outcome = request => outcome,
            failure = failure => Err(failure),
        }
    }

    pub fn no_stream(&self, subject: &str) -> Failure {
        let advice = if self.jetstream.client().server_info().jetstream {
            "Create a stream, or add the subject to one. Delivery then resumes by itself."
        } else {
            "JetStream is off on this server: start it with `-js`, and create a stream."
        };
        Failure::blocked(format!("no stream takes the subject `{subject}`"), advice)
            .of(Extent::Shard)
    }

    fn classify(&self, error: &PublishError, subject: &str) -> Failure {
        let cause = format!("JetStream did not confirm on `{subject}`: {}", root_cause(error));
        match (error.kind(), code(error)) {
            (PublishErrorKind::StreamNotFound, _) => self.no_stream(subject),
            (PublishErrorKind::BrokenPipe, _) => lost_connection(),
            (PublishErrorKind::MaxPayloadExceeded, _) => {
                Failure::too_large("the server's `max_payload`")
            }
            (_, Some(ErrorCode::STREAM_MESSAGE_EXCEEDS_MAXIMUM)) => {
                Failure::too_large("the stream's `max_msg_size`")
            }
            (_, Some(ErrorCode::STREAM_SEALED)) => {
                Failure::blocked(cause, CHECK_STREAM).of(Extent::Shard)
            }
            (_, Some(ErrorCode::STREAM_STORE_FAILED)) => {
                Failure::retry(cause, "Consume from the stream, or raise its limits.")
                    .of(Extent::Shard)
            }
            (_, Some(_)) => Failure::retry(cause, CHECK_STREAM).of(Extent::Message),
            (_, None) => {
                let advice = "Check with `nats stream info` that a stream takes this subject. A \
                              plain subscriber does not confirm.";
                Failure::retry(cause, advice).of(Extent::Message)
            }
        }
    }
}

pub fn is_api(subject: &str) -> bool {
    subject.to_uppercase().starts_with("$JS.API.")
}

/// Missing unless a stream has answered.
fn code(error: &PublishError) -> Option<ErrorCode> {
    error.source()?.downcast_ref().map(jetstream::Error::error_code)
}

fn lost_connection() -> Failure {
    Failure::retry("the connection to NATS was lost", "Check that it is up.")
}
