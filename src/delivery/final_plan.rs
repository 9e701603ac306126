//! Completing a delivery's plan, just before it is sent, with all that today's config has to say.

use std::sync::Arc;

use crate::rules::{Rule, Whereabouts};
use crate::shared::Setup;
use crate::store::{Delivery, Target};
use crate::stripe::Event;

/// Brings a delivery's plan up to date with the config, and says whether that has changed it.
pub async fn complete_plan(setup: &Arc<Setup>, target: &Target, delivery: &mut Delivery) -> bool {
    let redactions = delivery.plan.redact.len();
    add_current_redactions(setup, target, delivery).await;
    adopt_settings(setup, target, delivery) || delivery.plan.redact.len() > redactions
}

/// All that completes a plan which today's rules have made. Says whether it has changed it.
pub fn adopt_settings(setup: &Setup, target: &Target, delivery: &mut Delivery) -> bool {
    if delivery.plan.as_sent {
        return false;
    }
    let envelope = setup.config.sinks.get(&target.sink).and_then(|sink| sink.envelope);
    let version = api_version(setup, delivery).filter(|_| !delivery.plan.hydrate.is_empty());
    let plan = &mut delivery.plan;
    let changes = plan.envelope != envelope || plan.fallback_api_version.as_deref() != version;
    (plan.envelope, plan.fallback_api_version) = (envelope, version.map(Into::into));
    changes
}

pub fn api_version<'a>(setup: &'a Setup, delivery: &Delivery) -> Option<&'a str> {
    setup.config.sources.get(&delivery.source)?.api_version.as_deref()
}

/// A redaction added since intake applies too: that of the delivery's own rule, and of any rule
/// that would name the same delivery today.
async fn add_current_redactions(setup: &Arc<Setup>, target: &Target, delivery: &mut Delivery) {
    let redacting = || setup.config.rules.iter().filter(|rule| !rule.redact.is_empty());
    if let Some(rule) =
        redacting().find(|rule| rule.name == delivery.rule && !rule.named_by_position)
    {
        delivery.plan.add_redactions(&rule.redact);
    }
    let may_add_some = |rule: &Rule| {
        rule.to.iter().any(|to| to.sink() == target.sink)
            && rule.applies_to_source(&delivery.source)
            && rule.takes_type(&delivery.event_type).is_ok()
            && rule.redact.iter().any(|path| !delivery.plan.redact.contains(path))
    };
    if !redacting().any(may_add_some) {
        return;
    }
    let Some(event) = Event::from_store(&delivery.body, delivery.context.clone()) else { return };
    // Boxed, so that every other publish does not carry room for it.
    let routes =
        Box::pin(setup.route(&delivery.source, &event, &delivery.body, delivery.received_at)).await;
    let Delivery { rule, routing_key, plan, .. } = &*delivery;
    let (Target { sink, name: target }, late) = (target, plan.address.as_deref());
    let stored = Whereabouts { rule, sink, target, routing_key, late };
    let own = Vec::from_iter(routes.iter().filter(|route| route.leads_to(stored, &routes)));
    own.iter().for_each(|route| delivery.plan.add_redactions(&route.plan.redact));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::{Part, Plan};

    #[tokio::test]
    async fn completing_a_plan_takes_in_the_config_once() {
        let config = crate::config::built_in(
            "
            sources: {main: {secrets: whsec_a, api_version: 2024-06-20}}
            sinks: {out: {type: stdout, envelope: cloudevents}, other: {type: stdout}}
            rules:
              - {types: t, redact: a, to: out}
              - {types: t, redact: b, to: other}
              - {types: t, redact: c, to: out, when: {livemode: true}}",
        );
        let setup = Arc::new(Setup::new(config.ok().unwrap()));
        let mut delivery = Delivery {
            plan: Plan { hydrate: vec![Part::Event], ..Plan::default() },
            source: "main".into(),
            event_type: "t".into(),
            body: r#"{"id":"e","object":"event","type":"t"}"#.into(),
            ..Delivery::default()
        };
        let out = Target { sink: "out".into(), name: String::new() };
        assert!(complete_plan(&setup, &out, &mut delivery).await);
        assert!(!complete_plan(&setup, &out, &mut delivery).await);
        assert_eq!(
            serde_json::to_string(&delivery.plan).unwrap(),
            r#"{"hydrate":["event"],"forward":false,"redact":["a"],"envelope":"cloudevents","fallback_api_version":"2024-06-20"}"#
        );
    }
}
