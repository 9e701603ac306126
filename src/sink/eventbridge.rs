//! Amazon EventBridge, through `PutEvents`.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use aws_config::retry::RetryConfig;
use aws_config::sts::AssumeRoleProvider;
use aws_config::timeout::TimeoutConfig;
use aws_config::{BehaviorVersion, Region};
use aws_sdk_eventbridge::Client;
use aws_sdk_eventbridge::error::{ProvideErrorMetadata, SdkError};
use aws_sdk_eventbridge::primitives::DateTime;
use aws_sdk_eventbridge::types::{PutEventsRequestEntry, PutEventsResultEntry};
use futures_util::future::join_all;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Address, Capacity, Extent, Failure, Kind, Message, Mode, Outcome, Sink};
use crate::base::{Fault, Secret, Size, lock, root_cause};
use crate::rules::{Addressing, Field, Template};

const TIMEOUT: Duration = Duration::from_secs(10);
/// A missing bus swallows events and reports success, so it is looked up this often.
const BUS_CHECK_INTERVAL: Duration = Duration::from_secs(60);
const REQUESTS_AT_ONCE: usize = 16;
const MAX_ENTRIES: usize = 10;
const MAX_DETAIL_TYPE: usize = 128;
/// What AWS counts for an entry's `Time`.
const TIME_SIZE: usize = 14;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// Defaults to the region that the AWS SDK finds.
    region: Option<String>,
    /// The bus's name or ARN, which may hold placeholders.
    bus: Template,
    /// The `source` of each event. Defaults to `stripe`.
    #[serde(default = "default_source")]
    event_source: Template,
    /// Another address for AWS, such as a VPC endpoint or an emulator.
    endpoint: Option<String>,
    /// A role to assume with the credentials that the AWS SDK finds.
    role_arn: Option<String>,
    /// The external id that the role asks for.
    external_id: Option<Secret>,
    /// A request, and so each event, stays under this size. Defaults to `1MB`.
    #[serde(default = "default_request_size")]
    max_request_size: Size,
}

fn default_source() -> Template {
    Template::text("stripe")
}

fn default_request_size() -> Size {
    Size(1_000_000)
}

impl Kind for Settings {
    fn name(&self) -> &'static str {
        "eventbridge"
    }

    fn addressing(&self) -> Addressing {
        let alphabet = |c: char| c.is_ascii_alphanumeric() || "._-/:".contains(c);
        let field = |name, template: &Template, fault: fn(&Template) -> _| {
            Some(Field { name, template: template.clone(), alphabet, fault })
        };
        let reserved = |source: &Template| {
            let fault = Fault::new("AWS reserves sources that start with `aws.`", "Use `stripe`.");
            source.fixed_text().starts_with("aws.").then_some(fault).or(source.fault_if_empty())
        };
        Addressing {
            target: field("bus", &self.bus, Template::fault_if_empty),
            routing_key: field("event_source", &self.event_source, reserved),
        }
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let mut problems = Vec::new();
        if self.endpoint.as_ref().is_some_and(|url| !url.starts_with("http")) {
            problems
                .push(("endpoint".into(), Fault::new("not a URL", "Start it with `https://`.")));
        }
        if self.external_id.is_some() && self.role_arn.is_none() {
            let fault = Fault::new("there is no role to assume", "Set `role_arn` too.");
            problems.push(("external_id".into(), fault));
        }
        problems
    }

    fn build(&self) -> Arc<dyn Sink> {
        let (client, checked) = Default::default();
        Arc::new(EventBridge { settings: self.clone(), client, checked, warned: OnceLock::new() })
    }
}

struct EventBridge {
    settings: Settings,
    client: tokio::sync::Mutex<Option<Client>>,
    /// When each bus was last seen to exist.
    checked: Mutex<HashMap<String, Instant>>,
    warned: OnceLock<()>,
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
                self.warned.get_or_init(|| {
                    tracing::warn!(
                        bus,
                        "not allowed events:DescribeEventBus, so a missing bus would go unnoticed"
                    );
                });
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
        let mut loader = aws_config::defaults(BehaviorVersion::latest())
            .retry_config(RetryConfig::disabled())
            .timeout_config(TimeoutConfig::builder().operation_timeout(TIMEOUT).build());
        if let Some(region) = &self.settings.region {
            loader = loader.region(Region::new(region.clone()));
        }
        if let Some(endpoint) = &self.settings.endpoint {
            loader = loader.endpoint_url(endpoint);
        }
        let shared = loader.load().await;
        if shared.region().is_none() {
            return Err(Failure::blocked(
                "no AWS region",
                "Set the sink's `region`, or AWS_REGION.",
            ));
        }
        let mut config = aws_sdk_eventbridge::config::Builder::from(&shared);
        if let Some(arn) = &self.settings.role_arn {
            let mut role = AssumeRoleProvider::builder(arn).session_name("thinbridge");
            if let Some(id) = &self.settings.external_id {
                role = role.external_id(id.expose());
            }
            config = config.credentials_provider(role.configure(&shared).build().await);
        }
        Ok(current.insert(Client::from_conf(config.build())).clone())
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
    let Failure::Blocked(Extent::Shard, Fault { cause, advice }) = failure else { return failure };
    let cause = format!("`{event_type}` from the source `{routing_key}` is refused. {cause}");
    Failure::Blocked(Extent::Shard, Fault { cause, advice })
}

const RENEW_CREDENTIALS: &str = "Give the gateway valid AWS credentials, and check its clock.";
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
        _ => Failure::retry(cause, "If this lasts, check the account's PutEvents quota."),
    }
}
