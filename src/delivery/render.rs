//! Making the message for a delivery: hydrate, trim, wrap. What no step touches keeps its bytes.
//!
//! Once its plan is complete, the message depends on the delivery alone, and so can be made again
//! byte for byte.

use std::borrow::Cow;

use serde::Serialize;
use serde::de::IgnoredAny;
use serde_json::value::{RawValue, to_raw_value};

use super::final_plan::api_version;
use crate::base::{Time, json};
use crate::hydrate::{Fetched, Status};
use crate::rules::{Envelope, Part, Plan, trim};
use crate::shared::Setup;
use crate::sink::Message;
use crate::store::{Delivery, Target};
use crate::stripe::{Payload, reports_lost_access};

/// Why a delivery is dead without having been sent.
#[derive(Debug)]
pub struct Unsendable {
    pub reason: String,
    pub refetch: Vec<Part>,
}

impl Unsendable {
    pub(super) fn unreadable() -> Self {
        let reason = "its JSON in the store is unreadable. Retry, replay or discard it.".to_owned();
        Self { reason, refetch: vec![Part::Event, Part::RelatedObject] }
    }
}

impl From<serde_json::Error> for Unsendable {
    fn from(_: serde_json::Error) -> Self {
        Self::unreadable()
    }
}

/// The message of a delivery whose plan is complete.
pub fn render(target: &Target, delivery: Delivery) -> Result<Message, Unsendable> {
    let hydrated =
        hydrated(&delivery, &delivery.plan, delivery.plan.fallback_api_version.as_deref())?;
    let (hydrated, version) = hydrated.unzip();
    Ok(Message {
        body: changed_body(&delivery, hydrated)?.unwrap_or(delivery.body),
        object_version: version.flatten().map(|version| version.to_string()),
        content_type: match delivery.plan.envelope {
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
        is_addressed_late: delivery.plan.address.is_some(),
        replay: delivery.replay.then_some(delivery.id.nonce()),
        target: target.to_string(),
        key: delivery.key,
        routing_key: delivery.routing_key,
    })
}

/// The body, unless it is Stripe's own bytes.
fn changed_body(
    delivery: &Delivery,
    hydrated: Option<Box<RawValue>>,
) -> Result<Option<String>, Unsendable> {
    let plan = &delivery.plan;
    let mut changed = hydrated.map(|json| String::from(Box::<str>::from(json)));
    if plan.keep.is_some() || !plan.redact.is_empty() {
        let body = changed.as_ref().unwrap_or(&delivery.body);
        let payload = Payload::of_type(&delivery.event_type);
        let left = trim(body, payload, plan.keep.as_deref(), &plan.redact);
        changed = Some(left.map_err(|_| Unsendable::unreadable())?);
    }
    // Either step would have met any damage.
    if changed.is_none() {
        check_body(delivery)?;
    }
    if let Some(Envelope::CloudEvents) = plan.envelope {
        changed = Some(cloud_event(delivery, changed.as_ref().unwrap_or(&delivery.body))?);
    }
    Ok(changed)
}

fn check_body(delivery: &Delivery) -> serde_json::Result<()> {
    if !delivery.is_checked {
        serde_json::from_str::<IgnoredAny>(&delivery.body)?;
    }
    Ok(())
}

/// The message with all that `plan` fetches, and nothing removed. This is what conditions see.
pub fn before_trimming<'a>(
    setup: &Setup,
    delivery: &'a Delivery,
    plan: &Plan,
) -> Result<Cow<'a, RawValue>, Unsendable> {
    Ok(match hydrated(delivery, plan, api_version(setup, delivery))? {
        Some((json, _)) => Cow::Owned(json),
        None => Cow::Borrowed(serde_json::from_str(&delivery.body)?),
    })
}

#[derive(Serialize)]
struct Hydration<'a> {
    api_version: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    event: Option<Fetched<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    related_object: Option<Fetched<'a>>,
}

/// The event with its `hydration`, and the version of the related object in that.
type Hydrated = (Box<RawValue>, Option<i64>);

/// Gives nothing if the plan fetches nothing.
fn hydrated(
    delivery: &Delivery,
    plan: &Plan,
    fallback_version: Option<&str>,
) -> Result<Option<Hydrated>, Unsendable> {
    if plan.hydrate.is_empty() {
        return Ok(None);
    }
    let [mut event, mut related_object] = parts(delivery, plan)?;
    let version = related_object.as_mut().and_then(|object| {
        object.state_its_version(reports_lost_access(&delivery.event_type));
        object.version
    });

    let objects = related_object.as_mut().and_then(|part| part.api_version.take());
    let objects = objects.or(plan.api_version.clone());
    // The event names its own only where a rule's `api_version` has made the two differ.
    let is_implied = |own: &mut String| plan.api_version.as_ref().is_none_or(|rules| rules == own);
    let events = event.as_mut().and_then(|part| part.api_version.take_if(is_implied));
    let api_version = events.or(objects).or(fallback_version.map(Into::into));
    let root = match event.as_mut().and_then(|event| event.object.take()) {
        // Redactions are found by the stored body, so it must be sound even if it is not sent.
        Some(full) => check_body(delivery).map(|()| full.get())?,
        None => &delivery.body,
    };
    let hydration = to_raw_value(&Hydration { api_version, event, related_object })?;
    let mut fields: json::Fields = serde_json::from_str(root)?;
    fields.insert("hydration".into(), &hydration);
    Ok(Some((to_raw_value(&fields)?, version)))
}

/// The event and the related object, where the plan has them. Fails if one is missing that it needs.
pub(super) fn parts<'a>(
    delivery: &'a Delivery,
    plan: &Plan,
) -> Result<[Option<Fetched<'a>>; 2], Unsendable> {
    let read = |part, stored: &'a Option<String>| match stored {
        _ if !plan.hydrate.contains(&part) => Ok(None),
        Some(json) => serde_json::from_str(json).map(Some),
        None if plan.lacks_url && part == Part::RelatedObject => Ok(Some(Fetched::without_url())),
        None => Ok(Some(Fetched::default())),
    };
    let event = read(Part::Event, &delivery.event_part)?;
    let related_object = read(Part::RelatedObject, &delivery.object_part)?;
    check_available(
        delivery,
        plan,
        [(Part::Event, &event), (Part::RelatedObject, &related_object)],
    )?;
    Ok([event, related_object])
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

fn cloud_event(delivery: &Delivery, data: &str) -> serde_json::Result<String> {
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
    }

    let attributes = serde_json::to_string(&CloudEvent {
        specversion: "1.0",
        id: &delivery.event_id,
        source: format!("/stripe/{}", delivery.source),
        r#type: &delivery.event_type,
        time: delivery.created,
        subject: delivery.object_id.as_deref(),
        datacontenttype: "application/json",
    })?;
    // Serde would read `data` once more before it took it as JSON.
    Ok([attributes.trim_end_matches('}'), r#","data":"#, data.trim(), "}"].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLANS: [&str; 5] = [
        "{}",
        r#"{"redact":["a"]}"#,
        r#"{"envelope":"cloudevents"}"#,
        r#"{"hydrate":["related_object"],"fallback_api_version":"v"}"#,
        r#"{"hydrate":["event"],"keep":[]}"#,
    ];

    fn body(plan: &str, stored: &str) -> Option<String> {
        let delivery = Delivery {
            plan: serde_json::from_str(plan).unwrap(),
            body: stored.into(),
            event_part: Some(r#"{"status":"fetched","object":{"id":"full","b":2}}"#.into()),
            ..Delivery::default()
        };
        let out = Target { sink: "out".into(), name: String::new() };
        render(&out, delivery).ok().map(|message| message.body)
    }

    #[test]
    fn the_plan_alone_says_how_the_body_is_made() {
        let bodies = [
            " { \"a\": 1 }\n",
            "{}",
            r#"{"specversion":"1.0","id":"","source":"/stripe/","type":"","datacontenttype":"application/json","data":{ "a": 1 }}"#,
            r#"{"a":1,"hydration":{"api_version":"v","related_object":{"status":"none"}}}"#,
            r#"{"id":"full","hydration":{"event":{"status":"fetched"}}}"#,
        ];
        assert_eq!(PLANS.map(|plan| body(plan, bodies[0]).unwrap()), bodies);
    }

    #[test]
    fn no_plan_sends_a_damaged_body() {
        assert_eq!(PLANS.map(|plan| body(plan, r#"{"a":[1,}"#)), [const { None }; 5]);
    }
}
