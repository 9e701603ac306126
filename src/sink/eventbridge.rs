//! Amazon EventBridge, through `PutEvents`.

use std::collections::HashMap;
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use aws_sdk_eventbridge::Client;
use aws_sdk_eventbridge::primitives::DateTime;
use aws_sdk_eventbridge::types::{PutEventsRequestEntry, PutEventsResultEntry};
use schemars::JsonSchema;
use serde::Deserialize;

use super::aws::{Access, Refusal, Service, batch};
use super::{
    Address, CONFIRMED, Capacity, Extent, Failure, Message, Nature, Outcome, Published, Sink,
    SinkSettings, Starter, schema_of,
};
use crate::base::{Fault, Size, lock};
use crate::rules::{Template, TemplateSetting};

/// A missing bus swallows events and reports success, so it is looked up this often.
const BUS_CHECK_INTERVAL: Duration = Duration::from_secs(60);
const MAX_DETAIL_TYPE: usize = 128;
/// What AWS counts for an entry's `Time`.
const TIME_SIZE: usize = 14;
const CANNOT_DESCRIBE: &str =
    "not allowed events:DescribeEventBus, so a missing bus would go unnoticed";
const CORRECT_BUS: &str = "Create the bus, or correct `bus` and `region`.";

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// The bus's name or ARN, which may hold placeholders.
    bus: Template,
    /// The `source` of each event. Defaults to `stripe`.
    #[serde(default = "default_source")]
    event_source: Template,
    #[serde(flatten)]
    access: Access,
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

impl SinkSettings for Settings {
    const TYPE: &str = "eventbridge";

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        Some(
            Starter::new(&["region: ${AWS_REGION:-us-east-1}", "bus: ${EVENT_BUS:-default}"])
                .variables(&["AWS_REGION=us-east-1", "EVENT_BUS=default"])
                .prepare("Use AWS credentials with events:PutEvents and events:DescribeEventBus."),
        )
    }

    fn target(&self) -> Option<TemplateSetting> {
        Some(TemplateSetting::of("bus", &self.bus, is_in_name))
    }

    fn routing_key(&self) -> Option<TemplateSetting> {
        let reserved = |source: &Template| {
            let fault = Fault::new("AWS reserves sources that start with `aws.`", "Use `stripe`.");
            source.fixed_text().starts_with("aws.").then_some(fault).or(source.fault_if_empty())
        };
        Some(TemplateSetting {
            fault: reserved,
            ..TemplateSetting::of("event_source", &self.event_source, is_in_name)
        })
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        self.access.problems()
    }

    fn warnings(&self) -> Vec<(String, Fault)> {
        self.access.warnings(None)
    }

    fn capacity(&self) -> Capacity {
        batch::CAPACITY
    }

    fn build(&self) -> impl Sink {
        let service = Service::new("EventBridge", self.access.clone(), Client::new, classify);
        let (checked, cannot_describe) = Default::default();
        EventBridge { service, limit: self.max_request_size, checked, cannot_describe }
    }
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || "._-/:".contains(c)
}

struct EventBridge {
    service: Service<Client>,
    limit: Size,
    /// When each bus was last seen to exist.
    checked: Mutex<HashMap<String, Instant>>,
    cannot_describe: OnceLock<()>,
}

impl Sink for EventBridge {
    /// A policy can deny by either.
    fn shard(&self, _bus: &str, address: Address) -> String {
        format!("{} {}", address.routing_key, address.event_type)
    }

    async fn probe(&self, bus: &str) -> Outcome {
        lock(&self.checked).retain(|name, at| name != bus && at.elapsed() < BUS_CHECK_INTERVAL);
        match self.service.call(|events| events.describe_event_bus().name(bus).send()).await {
            Ok(found) if found.name().or(found.arn()).is_some() => {}
            Ok(_) => return Err(self.service.incomplete("the bus")),
            // A role may be allowed to put but not to describe, as is usual across accounts.
            Err(error) if error.is_denied => {
                self.cannot_describe.get_or_init(|| tracing::warn!(bus, "{CANNOT_DESCRIBE}"));
            }
            Err(error) => return Err(error.of_lookup(CORRECT_BUS)),
        }
        lock(&self.checked).insert(bus.to_owned(), Instant::now());
        Ok(())
    }

    async fn review(&self, _bus: &str, _: &[String]) -> Outcome<Vec<Fault>> {
        let advice = "Allow it, or make sure that the bus exists: a missing one swallows events.";
        Ok(Vec::from_iter(self.cannot_describe.get().map(|()| Fault::new(CANNOT_DESCRIBE, advice))))
    }

    async fn publish(&self, bus: &str, messages: &[Message]) -> Vec<Published> {
        let checked = lock(&self.checked).get(bus).copied();
        if checked.is_none_or(|at| at.elapsed() >= BUS_CHECK_INTERVAL)
            && let Err(failure) = self.probe(bus).await
        {
            return vec![Err(failure); messages.len()];
        }
        let outcomes = batch::publish(messages, self.limit, size, |batch| self.put(bus, batch));
        (outcomes.await.into_iter().zip(messages))
            .map(|(outcome, message)| outcome.map_err(|failure| naming_shard(failure, message)))
            .collect()
    }
}

impl EventBridge {
    async fn put(&self, bus: &str, batch: &[Message]) -> Outcome<Vec<Published>> {
        if batch.iter().any(|message| message.event_type.chars().count() > MAX_DETAIL_TYPE) {
            let cause =
                format!("the event type is over EventBridge's {MAX_DETAIL_TYPE} characters");
            return Err(Failure::rejected(cause, "Send this type to another sink."));
        }
        let entries = batch.iter().map(|message| entry(bus, message)).collect();
        let sent =
            self.service.call(|events| events.put_events().set_entries(Some(entries)).send());
        let reply = sent.await?;
        if reply.entries().len() != batch.len() {
            return Err(self.service.incomplete("a result for each entry"));
        }
        Ok(reply.entries().iter().map(|result| self.entry_outcome(result)).collect())
    }

    fn entry_outcome(&self, result: &PutEventsResultEntry) -> Published {
        let code = match (result.error_code(), result.event_id()) {
            (None, Some(id)) if !id.is_empty() => return Ok(CONFIRMED),
            (code, _) => code.unwrap_or("NoEventId"),
        };
        Err(match self.service.refused(code, result.error_message()) {
            failure @ Failure { nature: Nature::Retry(_), .. }
                if !code.starts_with("Throttling") =>
            {
                failure.of(Extent::Message)
            }
            failure => failure,
        })
    }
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

fn naming_shard(failure: Failure, Message { routing_key, event_type, .. }: &Message) -> Failure {
    let Nature::Blocked(Extent::Shard) = failure.nature else { return failure };
    failure.after(&format!("`{event_type}` from the source `{routing_key}` is refused. "))
}

fn classify(refusal: Refusal) -> Failure {
    // The two ways in which AWS names an invalid field.
    let is_about_bus = refusal.mentions(&[".eventbusname", "parameter eventbusname"]);
    let is_about_source = refusal.mentions(&[".source", "parameter source"]);
    let Refusal { code, cause, .. } = refusal;
    match code {
        "ResourceNotFound" | "InvalidAccountId" => Failure::blocked(cause, CORRECT_BUS),
        _ if code == "AccessDenied" || code.starts_with("NotAuthorized") => {
            let advice = "Allow events:PutEvents on the bus for this source and detail type.";
            Failure::blocked(cause, advice).of(Extent::Shard)
        }
        "InvalidArgument" | "Validation" if is_about_bus => Failure::blocked(cause, CORRECT_BUS),
        "InvalidArgument" | "Validation" if is_about_source => {
            Failure::blocked(cause, "Correct `event_source`.").of(Extent::Shard)
        }
        "MalformedDetail" | "InvalidArgument" | "Validation" => Failure::rejected(
            cause,
            "Change the rule or the sink to suit, then use `replay --move`.",
        ),
        _ => Failure::retry(cause, "If this lasts, check the account's PutEvents quota."),
    }
}
