//! Amazon EventBridge, through `PutEvents`.

mod settings;

use std::collections::HashMap;
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use aws_sdk_eventbridge::Client;
use aws_sdk_eventbridge::error::{ProvideErrorMetadata, SdkError};
use aws_sdk_eventbridge::primitives::DateTime;
use aws_sdk_eventbridge::types::{PutEventsRequestEntry, PutEventsResultEntry};
use futures_util::future::join_all;

pub use settings::Settings;

use super::{Address, Capacity, Extent, Failure, Message, Mode, Outcome, Sink};
use crate::base::{Fault, lock, root_cause};

/// A missing bus swallows events and reports success, so it is looked up this often.
const BUS_CHECK_INTERVAL: Duration = Duration::from_secs(60);
const REQUESTS_AT_ONCE: usize = 16;
const MAX_ENTRIES: usize = 10;
const MAX_DETAIL_TYPE: usize = 128;
/// What AWS counts for an entry's `Time`.
const TIME_SIZE: usize = 14;

struct EventBridge {
    settings: Settings,
    client: tokio::sync::Mutex<Option<Client>>,
    /// When each bus was last seen to exist.
    checked: Mutex<HashMap<String, Instant>>,
    cannot_describe: OnceLock<()>,
}

#[async_trait]
impl Sink for EventBridge {
    fn capacity(&self) -> Capacity {
        let in_flight = REQUESTS_AT_ONCE * MAX_ENTRIES;
        Capacity { in_flight, batch: MAX_ENTRIES, calls: REQUESTS_AT_ONCE, atomic_batches: false }
    }

    /// A policy can deny by either.
    fn shard(&self, _bus: &str, address: Address) -> String {
        format!("{} {}", address.routing_key, address.event_type)
    }

    async fn probe(&self, bus: &str) -> Outcome {
        lock(&self.checked).retain(|name, at| name != bus && at.elapsed() < BUS_CHECK_INTERVAL);
        match self.client().await?.describe_event_bus().name(bus).send().await {
            Ok(_) => {}
            // A role may be allowed to put but not to describe, as is usual across accounts.
            Err(error) if error.code() == Some("AccessDeniedException") => {
                self.cannot_describe.get_or_init(|| tracing::warn!(bus, "{CANNOT_DESCRIBE}"));
            }
            // No message is in this call, so whatever is refused is the bus's name.
            Err(error) => {
                return Err(match self.failed(&error).await {
                    Failure::Rejected(fault) => Failure::blocked(fault.cause, CORRECT_BUS),
                    failure => failure.of(Extent::Target),
                });
            }
        }
        lock(&self.checked).insert(bus.to_owned(), Instant::now());
        Ok(())
    }

    async fn review(&self, _bus: &str) -> Vec<Fault> {
        let advice = "Allow it, or make sure that the bus exists: a missing one swallows events.";
        Vec::from_iter(self.cannot_describe.get().map(|()| Fault::new(CANNOT_DESCRIBE, advice)))
    }

    async fn publish(&self, bus: &str, messages: &[Message], _: Mode) -> Vec<Outcome> {
        let checked = lock(&self.checked).get(bus).copied();
        if checked.is_none_or(|at| at.elapsed() >= BUS_CHECK_INTERVAL)
            && let Err(failure) = self.probe(bus).await
        {
            return vec![Err(failure); messages.len()];
        }
        let requests = split(messages, self.settings.max_request_size.bytes()).map(async |batch| {
            self.put(bus, batch).await.unwrap_or_else(|failure| match batch {
                [only] => vec![Err(naming_shard(failure, only))],
                // One entry that is invalid or denied fails the whole request.
                _ => vec![Err(failure.suspect_unless_of_target()); batch.len()],
            })
        });
        join_all(requests).await.concat()
    }
}

impl EventBridge {
    fn new(settings: Settings) -> Self {
        let (client, checked, cannot_describe) = Default::default();
        Self { settings, client, checked, cannot_describe }
    }

    async fn put(&self, bus: &str, batch: &[Message]) -> Result<Vec<Outcome>, Failure> {
        let limit = self.settings.max_request_size;
        if batch.iter().any(|message| size(message) >= limit.bytes()) {
            let advice = "Make it smaller with `redact` or less hydration, then replay it.";
            return Err(Failure::rejected(
                format!("the message is too large: over {limit}"),
                advice,
            ));
        }
        if batch.iter().any(|message| message.event_type.chars().count() > MAX_DETAIL_TYPE) {
            let cause =
                format!("the event type is over EventBridge's {MAX_DETAIL_TYPE} characters");
            return Err(Failure::rejected(cause, "Send this type to another sink."));
        }
        let entries = batch.iter().map(|message| entry(bus, message)).collect();
        let reply = match self.client().await?.put_events().set_entries(Some(entries)).send().await
        {
            Ok(reply) => reply,
            Err(error) => return Err(self.failed(&error).await),
        };
        if reply.entries().len() != batch.len() {
            return Err(classify("IncompleteReply", "not every entry has a result"));
        }
        Ok(reply.entries().iter().zip(batch).map(entry_outcome).collect())
    }

    async fn client(&self) -> Result<Client, Failure> {
        let mut current = self.client.lock().await;
        if let Some(client) = current.as_ref() {
            return Ok(client.clone());
        }
        Ok(current.insert(self.settings.client().await?).clone())
    }

    async fn failed<E>(&self, error: &SdkError<E>) -> Failure
    where
        E: ProvideErrorMetadata + std::error::Error + 'static,
    {
        let status = error.raw_response().map(|response| response.status().as_u16());
        let failure = match (error.code(), status, error) {
            (Some(code), ..) => classify(code, error.message().unwrap_or_default()),
            (_, Some(413), _) => classify("ValidationException", "the request is too large"),
            (_, Some(status), _) => classify(&format!("HTTP {status}"), "no error code"),
            (.., SdkError::DispatchFailure(failure)) if failure.is_other() => {
                classify("NoCredentials", &root_cause(error))
            }
            _ => Failure::retry(
                format!("cannot reach EventBridge: {}", root_cause(error)),
                "Check the network, and the sink's `region` and `endpoint`.",
            ),
        };
        if failure.fault().advice == RENEW_CREDENTIALS {
            // The SDK caches credentials. A new client reads the renewed ones.
            self.client.lock().await.take();
        }
        failure
    }
}

/// Cuts a batch into requests within the limits. A message that is too large goes by itself.
fn split(mut messages: &[Message], limit: usize) -> impl Iterator<Item = &[Message]> {
    std::iter::from_fn(move || {
        let mut total = 0;
        let fitting = messages.iter().take(MAX_ENTRIES).take_while(|message| {
            total += size(message);
            total < limit
        });
        messages.split_off(..fitting.count().max(1))
    })
}

fn size(message: &Message) -> usize {
    message.routing_key.len() + message.event_type.len() + message.body.len() + TIME_SIZE
}

fn entry(bus: &str, message: &Message) -> PutEventsRequestEntry {
    PutEventsRequestEntry::builder()
        .event_bus_name(bus)
        .source(&message.routing_key)
        .detail_type(&message.event_type)
        .detail(&message.body)
        .set_time(message.created.map(|created| DateTime::from_millis(created.0)))
        .build()
}

fn entry_outcome((result, message): (&PutEventsResultEntry, &Message)) -> Outcome {
    let code = match (result.error_code(), result.event_id()) {
        (None, Some(_)) => return Ok(()),
        (code, _) => code.unwrap_or("NoEventId"),
    };
    Err(match classify(code, result.error_message().unwrap_or_default()) {
        failure @ Failure::Retry(..) if !code.starts_with("Throttling") => {
            failure.of(Extent::Message)
        }
        failure => naming_shard(failure, message),
    })
}

fn naming_shard(failure: Failure, Message { routing_key, event_type, .. }: &Message) -> Failure {
    let Failure::Blocked(Extent::Shard, _) = failure else { return failure };
    failure.after(&format!("`{event_type}` from the source `{routing_key}` is refused. "))
}

const RENEW_CREDENTIALS: &str = "Give the gateway valid AWS credentials, and check its clock.";
const CANNOT_DESCRIBE: &str =
    "not allowed events:DescribeEventBus, so a missing bus would go unnoticed";
const CORRECT_BUS: &str = "Create the bus, or correct `bus` and `region`.";

fn classify(code: &str, detail: &str) -> Failure {
    // The detail of a signature error quotes the request, session token included.
    let detail = detail.lines().next().filter(|_| !code.contains("Signature")).unwrap_or("refused");
    let cause = format!("EventBridge: {code}: {detail}");
    // The two ways in which AWS names an invalid field.
    let is_about = |field: &str| {
        let detail = detail.to_lowercase();
        [".", "parameter "].iter().any(|before| detail.contains(&format!("{before}{field}")))
    };
    match code.trim_end_matches("Exception") {
        "ResourceNotFound" | "InvalidAccountId" => Failure::blocked(cause, CORRECT_BUS),
        "NoCredentials"
        | "ExpiredToken"
        | "UnrecognizedClient"
        | "InvalidClientTokenId"
        | "InvalidSignature"
        | "IncompleteSignature"
        | "RequestExpired"
        | "MissingAuthenticationToken" => Failure::blocked(cause, RENEW_CREDENTIALS),
        code if code == "AccessDenied" || code.starts_with("NotAuthorized") => {
            let advice = "Allow events:PutEvents on the bus for this source and detail type.";
            Failure::blocked(cause, advice).of(Extent::Shard)
        }
        "InvalidArgument" | "Validation" if is_about("eventbusname") => {
            Failure::blocked(cause, CORRECT_BUS)
        }
        "InvalidArgument" | "Validation" if is_about("source") => {
            Failure::blocked(cause, "Correct `event_source`.").of(Extent::Shard)
        }
        "MalformedDetail" | "InvalidArgument" | "Validation" => {
            Failure::rejected(cause, "Change the rule or the sink to suit, then replay the event.")
        }
        code if code.starts_with("HTTP ") => {
            Failure::retry(cause, "If this lasts, check the sink's `endpoint`.")
        }
        _ => Failure::retry(cause, "If this lasts, check the account's PutEvents quota."),
    }
}
