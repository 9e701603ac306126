//! Making the message for a delivery: hydrate, trim, wrap. What no step touches keeps its bytes.

use std::borrow::Cow;
use std::sync::Arc;

use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use crate::base::{Time, json};
use crate::config::Envelope;
use crate::hydrate::{Fetched, Status};
use crate::rules::{Part, Plan, trim};
use crate::shared::Setup;
use crate::sink::Message;
use crate::store::{Delivery, Target};
use crate::stripe::{Event, Payload, reports_lost_access};

/// Why a delivery is dead without having been sent.
#[derive(Debug)]
pub struct Unsendable {
    pub reason: String,
    pub refetch: Vec<Part>,
}

impl From<serde_json::Error> for Unsendable {
    fn from(_: serde_json::Error) -> Self {
        let reason = "its JSON in the store is unreadable. Retry, replay or discard it.".to_owned();
        Self { reason, refetch: vec![Part::Event, Part::RelatedObject] }
    }
}

pub fn render(setup: &Setup, target: &Target, delivery: Delivery) -> Result<Message, Unsendable> {
    let envelope = setup.config.sinks.get(&target.sink).and_then(|sink| sink.envelope);
    let changed = match body(setup, &delivery, envelope)? {
        Cow::Owned(body) => Some(body),
        Cow::Borrowed(_) => None,
    };
    Ok(Message {
        body: changed.map_or(delivery.body, |body| Box::<str>::from(body).into()),
        content_type: match envelope {
            Some(Envelope::CloudEvents) => "application/cloudevents+json",
            None => "application/json",
        },
        event_id: delivery.event_id,
        event_type: delivery.event_type,
        livemode: delivery.livemode,
        context: delivery.context,
        created: delivery.created,
        source: delivery.source,
        rule: delivery.rule,
        replay: delivery.replay.then_some(delivery.id.nonce),
        target: target.to_string(),
        key: delivery.key,
        routing_key: delivery.routing_key,
    })
}

/// A redaction added since intake applies too: that of the delivery's own rule, and of any rule
/// that would name the same delivery today.
pub async fn add_current_redactions(setup: &Arc<Setup>, target: &Target, delivery: &mut Delivery) {
    let rules = &setup.config.rules;
    if rules.iter().all(|rule| rule.redact.is_empty()) {
        return;
    }
    if let Some(rule) =
        rules.iter().find(|rule| rule.name == delivery.rule && !rule.named_by_position)
    {
        delivery.plan.add_redactions(&rule.redact);
    }
    let Some(event) = Event::from_store(&delivery.body, delivery.context.clone()) else { return };
    for route in setup.route(&delivery.source, &event, &delivery.body).await {
        if Target::from(&route) == *target && route.routing_key == delivery.routing_key {
            delivery.plan.add_redactions(&route.plan.redact);
        }
    }
}

/// The body, which is borrowed if it is Stripe's own bytes.
fn body<'a>(
    setup: &Setup,
    delivery: &'a Delivery,
    envelope: Option<Envelope>,
) -> Result<Cow<'a, RawValue>, Unsendable> {
    let Plan { keep, redact, .. } = &delivery.plan;
    let mut body = before_trimming(setup, delivery, &delivery.plan)?;
    if keep.is_some() || !redact.is_empty() {
        let payload = Payload::of_type(&delivery.event_type);
        body = Cow::Owned(trim(&body, payload, keep.as_deref(), redact)?);
    }
    if let Some(Envelope::CloudEvents) = envelope {
        body = Cow::Owned(cloud_event(delivery, &body)?);
    }
    Ok(body)
}

/// The message with all that `plan` fetches, and nothing removed. This is what conditions see.
pub fn before_trimming<'a>(
    setup: &Setup,
    delivery: &'a Delivery,
    plan: &Plan,
) -> Result<Cow<'a, RawValue>, Unsendable> {
    let original: &RawValue = serde_json::from_str(&delivery.body)?;
    if plan.hydrate.is_empty() {
        return Ok(Cow::Borrowed(original));
    }
    let source = setup.config.sources.get(&delivery.source);
    let version = source.and_then(|source| source.api_version.as_deref());
    hydrated(delivery, plan, original, version).map(Cow::Owned)
}

#[derive(Serialize)]
struct Hydration<'a> {
    api_version: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    event: Option<Fetched<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    related_object: Option<Fetched<'a>>,
}

fn hydrated<'a>(
    delivery: &'a Delivery,
    plan: &Plan,
    notification: &RawValue,
    current_version: Option<&str>,
) -> Result<Box<RawValue>, Unsendable> {
    let read = |part, stored: &'a Option<String>| match stored {
        _ if !plan.hydrate.contains(&part) => Ok(None),
        Some(json) => serde_json::from_str(json).map(Some),
        None if plan.lacks_url && part == Part::RelatedObject => Ok(Some(Fetched::without_url())),
        None => Ok(Some(Fetched::default())),
    };
    let mut event = read(Part::Event, &delivery.event_part)?;
    let mut related_object = read(Part::RelatedObject, &delivery.object_part)?;
    check_available(
        delivery,
        plan,
        [(Part::Event, &event), (Part::RelatedObject, &related_object)],
    )?;

    let versions = [&mut event, &mut related_object].map(|part| part.as_mut()?.api_version.take());
    let api_version = versions.into_iter().flatten().next().or(current_version.map(Into::into));
    let root = event.as_mut().and_then(|event| event.object.take()).unwrap_or(notification);
    let hydration = to_raw_value(&Hydration { api_version, event, related_object })?;
    let mut fields: json::Fields = serde_json::from_str(root.get())?;
    fields.insert("hydration".into(), &hydration);
    Ok(to_raw_value(&fields)?)
}

fn check_available(
    delivery: &Delivery,
    plan: &Plan,
    parts: [(Part, &Option<Fetched>); 2],
) -> Result<(), Unsendable> {
    // The one event that says why access was lost can never be fetched, and must get through.
    let fatal = |fetched: &&Fetched| match fetched.status {
        Status::Denied => !plan.forward && !reports_lost_access(&delivery.event_type),
        Status::Failed => !plan.forward,
        Status::Fetched | Status::None | Status::NotFound => false,
    };
    let missing: Vec<_> = parts
        .into_iter()
        .filter_map(|(part, fetched)| Some((part, fetched.as_ref().filter(fatal)?)))
        .collect();
    let Some((part, fetched)) = missing.first() else { return Ok(()) };
    let what = if *part == Part::Event { "event" } else { "related object" };
    let (outcome, advice) = match fetched.status {
        Status::Denied => ("was denied", "Give the source a key that may read it, then retry."),
        _ if delivery.plan.forward => {
            ("failed", "The rule's `if` needs it. Retry once that is fixed.")
        }
        _ => (
            "failed",
            "Retry once that is fixed, or set `if_unavailable: forward` and use `replay --move`.",
        ),
    };
    let cause =
        fetched.error.as_ref().map(|error| error.message.trim_end_matches('.')).unwrap_or_default();
    Err(Unsendable {
        reason: format!("fetching the {what} {outcome}: {cause}. {advice}"),
        refetch: missing.iter().map(|(part, _)| *part).collect(),
    })
}

fn cloud_event(delivery: &Delivery, data: &RawValue) -> serde_json::Result<Box<RawValue>> {
    #[derive(Serialize)]
    struct CloudEvent<'a> {
        specversion: &'a str,
        id: &'a str,
        source: String,
        r#type: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        time: Option<Time>,
        #[serde(skip_serializing_if = "Option::is_none")]
        subject: Option<&'a str>,
        datacontenttype: &'a str,
        data: &'a RawValue,
    }

    to_raw_value(&CloudEvent {
        specversion: "1.0",
        id: &delivery.event_id,
        source: format!("/stripe/{}", delivery.source),
        r#type: &delivery.event_type,
        time: delivery.created,
        subject: delivery.object_id.as_deref(),
        datacontenttype: "application/json",
        data,
    })
}
