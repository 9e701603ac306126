//! `thinbridge explain`

use anyhow::Result;
use serde::Serialize;

use super::output::{self, field};
use super::{Global, sample};
use crate::base::{closest, printable};
use crate::config::{Secrets, Source};
use crate::rules::{RedactPath, Route, Verdict};
use crate::store::Target;
use crate::stripe::{ApiPath, Event, Payload, catalogue, mode};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    event: sample::Args,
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
}

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let config = global.load(Secrets::Optional)?.config;
    let (source, event, router) =
        (args.event.source(&config)?, args.event.sample()?.event, config.router());
    let routes = router.route(source, &event);
    let rules = router.verdicts(source, &event).map(|(rule, verdict)| RuleResult {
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
        notes: notes(&config.sources[source], &event, &routes),
        deliveries: routes.into_iter().map(delivery).collect(),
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
    Delivery { rule, sink, target, routing_key, key, api_calls, redact: plan.redact }
}

fn notes(source: &Source, event: &Event, routes: &[Route]) -> Vec<String> {
    let mut notes = Vec::new();
    if catalogue::find(&event.event_type).is_none() {
        let meant = closest(&event.event_type, catalogue::all().map(|known| known.name));
        let hint = meant.map(|name| format!(" Did you mean `{name}`?")).unwrap_or_default();
        notes.push(format!("This type is not in API version {}.{hint}", catalogue::api_version()));
    }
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
        delivery.redact.iter().for_each(|path| field("redacts", String::from(path.clone())));
    }
    explanation.notes.iter().for_each(|note| say!("\n{note}"));
}
