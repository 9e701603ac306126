//! `thinbridge explain`

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use serde::Serialize;
use serde_json::value::RawValue;

use super::case::Case;
use super::output::{self, field};
use super::preview::{Fate, Preview, Previewed};
use super::{Global, admin_client, sample};
use crate::base::printable;
use crate::config::Secrets;
use crate::delivery::render;
use crate::rules::{FieldPath, Route};
use crate::shared::Setup;
use crate::store::Target;
use crate::stripe::objects::ObjectUrl;
use crate::stripe::{ApiPath, Payload, mode};

#[derive(clap::Args)]
#[command(mut_arg("event", |event| event.value_name("TYPE|FILE|EVENT").help(
    "An event type such as v1.customer.created, a JSON file with one event (- for stdin), or the id of \
     an event that the running gateway has stored"
)))]
pub struct Args {
    #[command(flatten)]
    event: sample::Args,
    /// Also print each outgoing message. Nothing is fetched
    #[arg(long)]
    body: bool,
    /// A JSON file to stand for the related object, in conditions, templates and messages, or the
    /// word `deleted`
    #[arg(long, value_name = "FILE")]
    object: Option<PathBuf>,
    #[command(flatten)]
    admin: admin_client::Args,
}

#[derive(Serialize)]
struct Explanation<'a> {
    r#type: &'a str,
    payload: Payload,
    livemode: bool,
    source: &'a str,
    rules: Vec<RuleRow<'a>>,
    deliveries: Vec<DeliveryRow>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct RuleRow<'a> {
    name: &'a str,
    matched: bool,
    reason: String,
}

#[derive(Serialize)]
struct DeliveryRow {
    #[serde(flatten)]
    fate: Fate,
    rule: String,
    rules: Vec<String>,
    sink: String,
    target: String,
    routing_key: String,
    key: String,
    /// Which of those three wait for an object that was not given. Each then holds its template.
    not_known: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    api_version: Option<String>,
    api_calls: Vec<String>,
    complete: Vec<String>,
    keep: Option<Vec<FieldPath>>,
    redact: Vec<FieldPath>,
    #[serde(skip_serializing_if = "Option::is_none")]
    body: Option<Box<RawValue>>,
}

pub async fn run(args: &Args, global: &Global) -> Result<()> {
    let setup = &Setup::new(global.load(Secrets::Optional)?.config);
    let mut case = match args.event.event_id() {
        Some(id) => {
            Case::stored(&args.admin.connect(global)?, id, &args.event, &setup.config).await?
        }
        None => Case::given(&args.event, args.object.as_deref(), &setup.config)?,
    };
    args.object.iter().try_for_each(|path| case.read_object(path))?;
    let Case { source, sample, object, is_deleted, history } = &case;
    let (object, is_deleted) = (object.as_deref(), *is_deleted);
    let preview = Preview { setup, source, sample, object, is_deleted };
    let routes = preview.routes();
    let deliveries = routes.iter().map(|route| delivery(&preview, route, args.body));
    let deliveries = deliveries.collect::<Result<Vec<_>>>()?;
    let mut notes = notes(&preview, &routes);
    let shows_object = args.body
        || deliveries.iter().any(|own| own.fate == Fate::Undecided || !own.not_known.is_empty());
    if shows_object && routes.iter().any(|route| preview.makes_up_object(route)) {
        notes.push("The related object is made up. --object FILE takes a real one.".into());
    }
    if is_deleted && routes.iter().any(|route| route.lobby.is_some()) {
        notes.push("In the gateway, a deleted object goes where the rule's last message about it went, if the store has one.".into());
    }
    notes.extend(history.clone());
    let outcomes = preview.rules();
    notes
        .extend(outcomes.iter().filter(|own| own.matched).flat_map(|own| preview.misses(own.rule)));
    let rules = outcomes.into_iter().map(|outcome| RuleRow {
        name: &outcome.rule.name,
        matched: outcome.matched,
        reason: outcome.reason,
    });
    let explanation = Explanation {
        r#type: &sample.event.event_type,
        payload: sample.event.payload,
        livemode: sample.event.livemode,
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

fn delivery(preview: &Preview, route: &Route, with_body: bool) -> Result<DeliveryRow> {
    let Previewed { ref route, delivery: stored, fate, not_known } = preview.delivery(route);
    let body = (with_body && matches!(fate, Fate::Sent | Fate::Undecided)).then(|| {
        let message = render(&route.into(), stored.clone());
        anyhow::Ok(RawValue::from_string(message.map_err(|why| anyhow!(why.reason))?.body)?)
    });
    let complete = route.object_url.iter().flat_map(|url| ObjectUrl::read(url).lists_to_complete());
    Ok(DeliveryRow {
        fate,
        rules: stored.plan.all_rules(&stored.rule),
        rule: stored.rule,
        sink: route.sink.clone(),
        target: route.target.clone(),
        routing_key: route.routing_key.clone(),
        key: route.key.clone(),
        not_known,
        api_version: stored.plan.api_version,
        api_calls: urls(route).map(|url| format!("GET {url}")).collect(),
        complete: complete.map(Into::into).collect(),
        keep: stored.plan.keep,
        redact: stored.plan.redact,
        body: body.transpose()?,
    })
}

fn urls(route: &Route) -> impl Iterator<Item = &str> {
    route.event_url.iter().chain(&route.object_url).map(|url| ObjectUrl::read(url).url)
}

fn notes(preview: &Preview, routes: &[Route]) -> Vec<String> {
    let (source, event) = (&preview.setup.config.sources[preview.source], &preview.sample.event);
    let hint = sample::type_hint(Some(&event.event_type));
    let mut notes = Vec::from_iter(hint.strip_prefix(' ').map(str::to_owned));
    if routes.is_empty() {
        notes.push("The event goes nowhere. It gets a 200, and is stored as unrouted.".into());
    }
    if routes.iter().any(|route| route.plan.lacks_url) {
        notes.push("No URL is known for this snapshot's object, so it cannot be refetched.".into());
    }
    let mut urls = routes.iter().flat_map(urls).peekable();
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
        let heading = match delivery.fate {
            Fate::Sent => "To",
            Fate::Filtered => "Filtered, and not sent to",
            Fate::Dead(_) => "A dead letter for",
            Fate::Undecided => "If a condition holds, to",
        };
        say!("\n{heading} {}", printable(&target.to_string()));
        if let Fate::Dead(reason) = &delivery.fate {
            field("because", reason);
        }
        output::rules(&delivery.rule, &delivery.rules);
        field("key", &delivery.key);
        if !delivery.routing_key.is_empty() {
            field("routing key", &delivery.routing_key);
        }
        if !delivery.not_known.is_empty() && matches!(delivery.fate, Fate::Sent | Fate::Undecided) {
            let parts = delivery.not_known.join(" and ").replace('_', " ");
            field(
                "waits for",
                format!("its object, and those of earlier events, to know its {parts}"),
            );
        }
        delivery.api_calls.iter().for_each(|call| field("calls", call));
        delivery.api_version.iter().for_each(|version| field("API version", version));
        delivery.complete.iter().for_each(|list| field("completes", list));
        delivery.keep.iter().flatten().for_each(|path| field("keeps", path));
        delivery.redact.iter().for_each(|path| field("redacts", path));
        delivery.body.iter().for_each(|body| say!("\n{}", output::indented(body, 0)));
    }
    explanation.notes.iter().for_each(|note| say!("\n{}", printable(note)));
}
