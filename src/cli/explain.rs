//! `thinbridge explain`

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use serde::Serialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::output::{self, field};
use super::sample::{self, Sample};
use super::{Global, Usage};
use crate::base::{Time, printable};
use crate::config::{Secrets, Source};
use crate::delivery::render;
use crate::hub::Setup;
use crate::hydrate::Fetched;
use crate::rules::{RedactPath, Route, Verdict};
use crate::store::{self, Target};
use crate::stripe::{ApiPath, Event, Payload, mode};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    event: sample::Args,
    /// Also print each outgoing message. Nothing is fetched
    #[arg(long)]
    body: bool,
    /// With --body: a JSON file to stand for the fetched related object
    #[arg(long, value_name = "FILE", requires = "body")]
    object: Option<PathBuf>,
}

#[derive(Serialize)]
struct Explanation<'a> {
    r#type: &'a str,
    payload: Payload,
    livemode: bool,
    source: &'a str,
    rules: Vec<RuleResult<'a>>,
    deliveries: Vec<Delivery>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct RuleResult<'a> {
    name: &'a str,
    matched: bool,
    reason: String,
}

#[derive(Serialize)]
struct Delivery {
    rule: String,
    sink: String,
    target: String,
    routing_key: String,
    key: String,
    api_calls: Vec<String>,
    redact: Vec<RedactPath>,
    #[serde(skip_serializing_if = "Option::is_none")]
    body: Option<Box<RawValue>>,
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let setup = Setup::new(global.load(Secrets::Optional)?.config);
    let (config, router) = (&setup.config, &setup.router);
    let (source, sample) = (args.event.source(config)?, args.event.sample()?);
    let object = args.object.as_deref().map(sample::read_json).transpose().map_err(Usage::from)?;
    let (event, routes) = (&sample.event, router.route(source, &sample.event));
    let mut notes = notes(&config.sources[source], event, &routes);
    if args.body && object.is_none() && routes.iter().any(|route| route.object_url.is_some()) {
        notes.push("The related object is made up. --object FILE takes a real one.".into());
    }
    let deliveries = routes.into_iter().map(|route| {
        let body = args.body.then(|| message(&setup, source, &sample, object.as_deref(), &route));
        Ok(Delivery { body: body.transpose()?, ..delivery(route) })
    });
    let deliveries = deliveries.collect::<Result<_>>()?;
    let rules = router.verdicts(source, event).map(|(rule, verdict)| RuleResult {
        name: &rule.name,
        matched: matches!(verdict, Verdict::Matched(_)),
        reason: match verdict {
            Verdict::Matched(pattern) if rule.stop => {
                format!("`{pattern}` matches, and the rule stops the search")
            }
            Verdict::Matched(pattern) => format!("`{pattern}` matches"),
            Verdict::Missed(miss) => miss.to_string(),
            Verdict::Stopped(earlier) => {
                format!("not tried, because `{}` stops the search", earlier.name)
            }
        },
    });
    let explanation = Explanation {
        r#type: &event.event_type,
        payload: event.payload,
        livemode: event.livemode,
        source,
        rules: rules.collect(),
        notes,
        deliveries,
    };
    if global.json {
        return output::json(&explanation);
    }
    print(&explanation);
    Ok(())
}

fn delivery(route: Route) -> Delivery {
    let Route { rule, sink, target, routing_key, key, plan, event_url, object_url } = route;
    let api_calls =
        event_url.into_iter().chain(object_url).map(|url| format!("GET {url}")).collect();
    Delivery { rule, sink, target, routing_key, key, api_calls, redact: plan.redact, body: None }
}

/// The message that the gateway would make, with the event itself standing for the fetched one.
fn message(
    setup: &Setup,
    source: &str,
    sample: &Sample,
    object: Option<&str>,
    route: &Route,
) -> Result<Box<RawValue>> {
    let Sample { body, event } = sample;
    let version = setup.config.sources[source].api_version.as_deref().unwrap_or_default();
    let fetched = |json: &str| -> Result<String> {
        Ok(serde_json::to_string(&Fetched::found(
            serde_json::from_str(json)?,
            Time::now(),
            version,
        ))?)
    };
    let made_up = json!({"id": event.related.id, "object": event.related.object_type}).to_string();
    let stored = store::Delivery {
        plan: route.plan.clone(),
        event_part: route.event_url.as_ref().map(|_| fetched(body)).transpose()?,
        object_part: route
            .object_url
            .as_ref()
            .map(|_| fetched(object.unwrap_or(&made_up)))
            .transpose()?,
        rule: route.rule.clone(),
        routing_key: route.routing_key.clone(),
        source: source.into(),
        event_id: event.id.clone(),
        event_type: event.event_type.clone(),
        context: event.context.clone(),
        object_id: event.related.id.clone(),
        created: event.created,
        body: body.clone(),
        ..Default::default()
    };
    let message =
        render(setup, &route.into(), stored).map_err(|unsendable| anyhow!(unsendable.reason))?;
    Ok(RawValue::from_string(message.body)?)
}

fn notes(source: &Source, event: &Event, routes: &[Route]) -> Vec<String> {
    let hint = sample::type_hint(Some(&event.event_type));
    let mut notes = Vec::from_iter(hint.strip_prefix(' ').map(str::to_owned));
    if routes.is_empty() {
        notes.push("The event goes nowhere. It gets a 200, and is stored as unrouted.".into());
    }
    let mut urls =
        routes.iter().flat_map(|route| route.event_url.iter().chain(&route.object_url)).peekable();
    if urls.peek().is_some() && source.key_for(event.livemode).is_none() {
        notes.push(
            "The source has no key for this event's mode, so its fetches would be denied.".into(),
        );
    }
    notes.extend(
        urls.find_map(|url| ApiPath::parse(url).err())
            .map(|error| format!("A fetch would fail: {error}.")),
    );
    notes
}

fn print(explanation: &Explanation) {
    let Explanation { r#type, payload, livemode, source, .. } = explanation;
    let mode = mode(*livemode);
    say!(
        "{}: a {} event in {mode} mode, at the source `{source}`\n",
        printable(r#type),
        payload.name()
    );
    let rules = explanation.rules.iter();
    let rows = rules.map(|rule| {
        [rule.name.into(), if rule.matched { "yes" } else { "no" }.into(), rule.reason.clone()]
    });
    output::table(["RULE", "MATCHES", "WHY"], rows);
    for delivery in &explanation.deliveries {
        let target = Target { sink: delivery.sink.clone(), name: delivery.target.clone() };
        say!("\nTo {}", printable(&target.to_string()));
        field("rule", &delivery.rule);
        field("key", &delivery.key);
        if !delivery.routing_key.is_empty() {
            field("routing key", &delivery.routing_key);
        }
        delivery.api_calls.iter().for_each(|call| field("calls", call));
        delivery.redact.iter().for_each(|path| field("redacts", path));
        delivery.body.iter().for_each(|body| say!("\n{}", output::indented(body, 0)));
    }
    explanation.notes.iter().for_each(|note| say!("\n{note}"));
}
