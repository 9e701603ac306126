//! An event and its deliveries, as the admin API shows them.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::base::Time;
use crate::rules::{FieldPath, Part, Plan, Whereabouts};
use crate::store::deliveries::{Delivery, State, TimelineEntry};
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
    /// The state of its deliveries that most calls for attention, leaving out those that a replay has
    /// made up for.
    pub state: State,
    pub livemode: bool,
    pub context: Option<String>,
    pub object_id: Option<String>,
    pub created: Option<Time>,
    pub received_at: Time,
    pub origin: String,
    /// If it has no delivery: why the rules gave it none when it arrived.
    #[serde(default)]
    pub unrouted_because: Option<String>,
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
    /// The pause or the trouble of its target that it waits for.
    #[serde(default)]
    pub held_by: Option<Hindrance>,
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
    pub plan: Plan,
    /// Whether a fetch or a decision has yet to say what its message is.
    #[serde(skip)]
    pub(super) is_open: bool,
    /// Whether it was settled by a release that did not keep the final plan.
    #[serde(skip)]
    pub is_migrated: bool,
    #[serde(skip)]
    pub key_from_body: bool,
    /// Whether the name of its target, or any routing key there, holds a field of an event.
    #[serde(skip)]
    pub target_from_body: bool,
    pub replay: bool,
    /// Whether it repeats an earlier message.
    #[serde(default)]
    pub as_sent: bool,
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

#[derive(Debug, Serialize, Deserialize)]
pub struct Hindrance {
    /// `paused`, `failing` or `blocked`.
    pub state: String,
    pub since: Time,
    pub cause: String,
}

impl EventRecord {
    /// What a delivery's message is made from, if it has sent one or is ready to.
    pub fn makings_of(&self, own: &DeliveryRecord) -> Option<Delivery> {
        let has_message =
            !own.is_open && [State::Delivered, State::Pending, State::Dead].contains(&own.state);
        let text = |json: &Option<Box<RawValue>>| json.as_ref().map(|json| json.get().to_owned());
        Some(Delivery {
            body: text(&self.payload).filter(|_| has_message)?,
            plan: own.plan.clone(),
            event_part: text(&own.event),
            object_part: text(&own.related_object),
            rule: own.rule.clone(),
            key: own.key.clone(),
            routing_key: own.routing_key.clone(),
            replay: own.replay,
            source: self.source.clone(),
            event_id: self.id.clone(),
            event_type: self.r#type.clone(),
            livemode: self.livemode,
            context: self.context.clone(),
            object_id: self.object_id.clone(),
            created: self.created,
            received_at: self.received_at,
            ..Delivery::default()
        })
    }

    /// Sets what follows from its deliveries.
    pub(super) fn sum_up(&mut self) {
        let all = &self.deliveries;
        let is_made_up_for = |position: usize| {
            let (own, later) = (&all[position], &all[position + 1..]);
            own.state == State::Discarded
                && later
                    .iter()
                    .any(|new| new.replay && new.sink == own.sink && new.state >= State::Delivered)
        };
        let counted = (0..all.len()).filter(|position| !is_made_up_for(*position));
        self.state = counted.map(|position| all[position].state).max().unwrap_or(State::Unrouted);
        self.unrouted_because.take_if(|_| !all.is_empty());
    }
}

impl DeliveryRecord {
    pub fn whereabouts(&self) -> Whereabouts<'_> {
        let Self { rule, sink, target, routing_key, plan, .. } = self;
        Whereabouts { rule, sink, target, routing_key, late: plan.address.as_deref() }
    }
}

impl From<&DeliveryRecord> for Target {
    fn from(delivery: &DeliveryRecord) -> Self {
        Self { sink: delivery.sink.clone(), name: delivery.target.clone() }
    }
}
