//! The event that a command is about: read from a file, or made up from a type.

use std::io::Read;
use std::path::Path;

use anyhow::Result;
use serde::de::IgnoredAny;
use serde_json::{Map, Value};

use super::Usage;
use crate::base::{Fault, Time, closest, did_you_mean, json};
use crate::config::{self, Config};
use crate::rules::{Pattern, Rule};
use crate::stripe::{Event, catalogue};

#[derive(clap::Args)]
#[group(id = "sample")]
pub struct Args {
    /// An event type such as v1.customer.created, or a JSON file with one event (- for stdin)
    #[arg(value_name = "TYPE|FILE")]
    event: String,
    /// The source that it arrives at [default: `main`, or else the first by name]
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// For a TYPE: make it a live event instead of a test event
    #[arg(long)]
    live: bool,
    /// For a TYPE: the connected account that it is about
    #[arg(long, value_name = "ACCOUNT")]
    context: Option<String>,
}

pub struct Sample {
    pub body: String,
    pub event: Event,
    pub received_at: Time,
    /// The full event, if it has been fetched.
    pub full: Option<String>,
}

impl Args {
    pub fn source<'a>(&self, config: &'a Config) -> Result<&'a str, Usage> {
        source(config, self.source.as_deref())
    }

    /// The id of a stored event, if that is what was given.
    pub fn event_id(&self) -> Option<&str> {
        let name = self.event.as_str();
        Some(name).filter(|_| {
            name.starts_with("evt_") && !name.contains(['.', '/']) && !Path::new(name).is_file()
        })
    }

    /// The source, if one was named.
    pub fn named_source(&self) -> Option<&str> {
        self.source.as_deref()
    }

    /// `object` goes into a snapshot that is made up.
    pub fn sample(&self, object: Option<&str>) -> Result<Sample, Usage> {
        let name = &self.event;
        if name == "-" || name.contains('/') || name.ends_with(".json") || Path::new(name).is_file()
        {
            if self.live || self.context.is_some() {
                return Err(Usage(
                    "--live and --context go with a type. A file is used as it is".into(),
                ));
            }
            return Ok(Sample::read(name.as_ref())?);
        }
        if self.event_id().is_some() {
            return Err(Usage(
                "that is an event's id, and not a type. `replay` sends a stored event again".into(),
            ));
        }
        let mut json = made_up(name, object);
        json["livemode"] = self.live.into();
        if let Some(context) = &self.context {
            json["context"] = context.as_str().into();
        }
        Ok(Sample::new(&json)?)
    }
}

impl Sample {
    pub fn new(json: &Value) -> Result<Self, Fault> {
        Self::parse(json.to_string())
    }

    pub fn read(path: &Path) -> Result<Self, Fault> {
        Self::parse(read_json(path)?)
    }

    fn parse(body: String) -> Result<Self, Fault> {
        let advice = "Give one event as Stripe sends it, or just an event type.";
        let event =
            Event::parse(body.as_bytes()).map_err(|error| Fault::new(error.to_string(), advice))?;
        Ok(Self { body, event, received_at: Time::now(), full: None })
    }
}

/// An event of a type. A snapshot's object has the fields of `object`, and a thin event has its id.
pub fn made_up(event_type: &str, object: Option<&str>) -> Value {
    let mut json = catalogue::sample(event_type);
    let fields = object.and_then(|object| serde_json::from_str::<Map<_, _>>(object).ok());
    let fields = fields.unwrap_or_default();
    if let Some(Value::String(id)) = fields.get("id")
        && let Some(Value::String(own)) = json.pointer_mut("/related_object/id")
    {
        own.clone_from(id);
    }
    if let Some(Value::Object(own)) = json.pointer_mut("/data/object") {
        own.extend(fields);
    }
    json
}

/// Whether the word that stands for a deleted object is given in place of a file.
pub fn means_deleted(path: &Path) -> bool {
    path == Path::new("deleted")
}

/// The JSON of one of Stripe's objects, from a file.
pub fn read_object(path: &Path) -> Result<String, Fault> {
    let text = read_json(path)?.trim().to_owned();
    if !text.starts_with('{') || json::too_deep(&text) {
        let cause = format!("{} does not hold an object of Stripe's", path.display());
        return Err(Fault::new(cause, "Save one as the API gives it."));
    }
    Ok(text)
}

/// The valid JSON in a file, or for `-` on standard input.
fn read_json(path: &Path) -> Result<String, Fault> {
    let mut bytes = Vec::new();
    let read = if path == Path::new("-") {
        std::io::stdin().read_to_end(&mut bytes)
    } else {
        std::fs::File::open(path).and_then(|mut file| file.read_to_end(&mut bytes))
    };
    read.map_err(|error| {
        Fault::new(format!("cannot read {}: {error}", path.display()), "Check the path.")
    })?;
    let text = config::decode(&bytes)?;
    serde_json::from_str::<IgnoredAny>(&text).map_err(|error| {
        let advice = "The file must hold one JSON object, and nothing else.";
        Fault::new(format!("{} is not valid JSON: {error}", path.display()), advice)
    })?;
    Ok(text)
}

/// A sentence to add to a report, with a space before it, if a pattern matches no known type.
pub fn type_hint(pattern: Option<&str>) -> String {
    let names = || catalogue::all().map(|known| known.name);
    let is_unknown = |text: &&str| {
        let pattern = Pattern::from(text.to_string());
        !names().any(|name| pattern.matches(name))
    };
    let Some(text) = pattern.filter(is_unknown) else { return String::new() };
    let meant = closest(text, names()).map(|name| format!(" Did you mean `{name}`?"));
    format!(
        " This type is not in API version {}.{}",
        catalogue::api_version(),
        meant.unwrap_or_default()
    )
}

/// The named source, or else `main`, or else the first.
pub fn source<'a>(config: &'a Config, named: Option<&str>) -> Result<&'a str, Usage> {
    let names = || config.sources.keys().map(String::as_str);
    let wanted = named.unwrap_or("main");
    let found = names().find(|name| *name == wanted).or(names().next().filter(|_| named.is_none()));
    found.ok_or_else(|| {
        Usage(format!("there is no source named `{wanted}`. {}", did_you_mean(wanted, names())))
    })
}

/// Each rule with a source and a made-up event that it takes, its `if` aside, if one can be found.
pub fn for_each_rule(config: &Config) -> Vec<(&Rule, &str, Value)> {
    let examples = config.rules.iter().filter_map(|rule| {
        let source = config.sources.keys().find(|source| rule.applies_to_source(source))?;
        let mut known: Vec<_> = catalogue::all().collect();
        known.sort_by_key(|known| {
            (
                !config.sources[source].payload.contains(&known.payload),
                known.preview,
                known.related.is_none(),
            )
        });
        let names = rule
            .types
            .iter()
            .filter_map(|pattern| pattern.exact())
            .chain(known.iter().map(|known| known.name));
        names.filter(|name| rule.takes_type(name).is_ok()).find_map(|name| {
            let mut json = catalogue::sample(name);
            json["livemode"] = rule.when.livemode.first().copied().unwrap_or(false).into();
            if let Some(context) = rule.when.context.first() {
                json["context"] = context.to_string().replace('*', "sample").into();
            }
            rule.takes(source, &Sample::new(&json).ok()?.event).is_ok().then_some((
                rule,
                source.as_str(),
                json,
            ))
        })
    });
    examples.collect()
}
