//! An event and its deliveries, as the admin API shows them.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::base::Time;
use crate::rules::{FieldPath, LateAddress, Part, Whereabouts};
use crate::store::deliveries::{State, TimelineEntry};
use crate::store::names::{Seq, Target};

/// Whether records come with their payload, fetched parts and timelines.
#[derive(Clone, Copy, PartialEq)]
pub enum Content {
    Without,
    With,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct EventRecord {
    pub seq: Seq,
    pub id: String,
    pub r#type: String,
    pub source: String,
    /// The state of its deliveries that most calls for attention.
    pub state: State,
    pub livemode: bool,
    pub context: Option<String>,
    pub object_id: Option<String>,
    pub created: Option<Time>,
    pub received_at: Time,
    pub origin: String,
    /// Whether all that it said has been removed on request.
    #[serde(default)]
    pub erased: bool,
    /// Whether its payload has been kept from this caller.
    #[serde(default)]
    pub withheld: bool,
    pub deliveries: Vec<DeliveryRecord>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub payload: Option<Box<RawValue>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DeliveryRecord {
    pub state: State,
    /// For a pending one: `sink`, `hydration`, `earlier_fetch`, `condition`, `retry` or
    /// `earlier_delivery`.
    pub waiting_for: Option<String>,
    /// The rule that gives the message, or the first while that is undecided.
    pub rule: String,
    /// Every rule that asked for it.
    #[serde(default)]
    pub rules: Vec<String>,
    /// The conditions that it waits for, or that kept it from being sent.
    #[serde(default)]
    pub conditions: Vec<RuleCondition>,
    pub sink: String,
    pub target: String,
    pub routing_key: String,
    pub key: String,
    /// Which of `key`, `target` and `routing_key` its object has yet to give. Each holds its template.
    #[serde(default)]
    pub not_known: Vec<String>,
    #[serde(skip)]
    pub address: Option<Box<LateAddress>>,
    #[serde(skip)]
    pub key_from_body: bool,
    /// Whether the name of its target, or any routing key there, holds a field of an event.
    #[serde(skip)]
    pub target_from_body: bool,
    pub replay: bool,
    /// All of them, those before a retry too.
    pub attempts: u32,
    pub last_error: Option<String>,
    /// The 2xx with which a handler confirmed it. A failure's status is in `last_error`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub http_status: Option<i64>,
    pub queued_at: Time,
    pub next_attempt_at: Option<Time>,
    pub settled_at: Option<Time>,
    pub hydrate: Vec<Part>,
    #[serde(default)]
    pub keep: Option<Vec<FieldPath>>,
    pub redact: Vec<FieldPath>,
    /// Given with the content, and otherwise empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub timeline: Vec<TimelineEntry>,
    /// What came of fetching the event.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event: Option<Box<RawValue>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub related_object: Option<Box<RawValue>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RuleCondition {
    pub rule: String,
    pub r#if: String,
}

impl DeliveryRecord {
    pub fn whereabouts(&self) -> Whereabouts<'_> {
        let Self { rule, sink, target, routing_key, address, .. } = self;
        Whereabouts { rule, sink, target, routing_key, late: address.as_deref() }
    }
}

impl From<&DeliveryRecord> for Target {
    fn from(delivery: &DeliveryRecord) -> Self {
        Self { sink: delivery.sink.clone(), name: delivery.target.clone() }
    }
}
