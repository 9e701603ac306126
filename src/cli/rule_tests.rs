//! Running the config's `tests`.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

use super::expectations::{self, Sent};
use super::finding::Finding;
use super::preview::{Fate, Preview, Previewed};
use super::sample::{self, Sample};
use crate::base::Fault;
use crate::config::{Config, Test, TestEvent, TestObject};
use crate::delivery::render;
use crate::rules::Route;
use crate::shared::Setup;
use crate::store::Target;

pub fn run(config: &Config) -> Vec<Finding> {
    let setup = Setup::new(config.clone());
    let findings = config.tests.iter().map(|test| {
        let name = test.name.clone().unwrap_or_else(|| match &test.event {
            TestEvent::File(path) => path.display().to_string(),
            TestEvent::Fields { r#type, .. } => r#type.clone(),
        });
        Finding::new(name, run_one(&setup, test))
    });
    findings.collect()
}

fn run_one(setup: &Setup, test: &Test) -> Result<String, Fault> {
    let is_deleted =
        matches!(&test.object, Some(TestObject::File(path)) if sample::means_deleted(path));
    let object = match &test.object {
        _ if is_deleted => None,
        None => None,
        Some(TestObject::File(path)) => Some(sample::read_object(path)?),
        Some(TestObject::Fields(fields)) => {
            Some(with_fields(json!({"metadata": {}}), fields).to_string())
        }
    };
    let sample = &match &test.event {
        TestEvent::File(path) => Sample::read(path)?,
        TestEvent::Fields { r#type, livemode, others } => {
            let mut json = sample::made_up(r#type, object.as_deref());
            json["livemode"] = livemode.unwrap_or(false).into();
            Sample::new(&with_fields(json, others))?
        }
    };
    let source = sample::source(&setup.config, test.source.as_deref()).unwrap_or_default();
    let preview = Preview { setup, source, sample, object: object.as_deref(), is_deleted };

    let sent =
        preview.routes().into_iter().filter_map(|route| sent(&preview, &route, test).transpose());
    let sent = sent.collect::<Result<Vec<_>, _>>()?;
    let reached = BTreeSet::from_iter(sent.iter().map(|Sent { route, .. }| {
        if names_target(test, route) { Target::from(route).to_string() } else { route.sink.clone() }
    }));
    let expected = test.reaches.clone().map_or(reached.clone(), BTreeSet::from_iter);
    let list = |sinks: &BTreeSet<String>| {
        format!("[{}]", Vec::from_iter(sinks.iter().cloned()).join(", "))
    };
    if reached == expected {
        test.expect.as_ref().map_or(Ok(()), |expected| expectations::check(expected, &sent))?;
        return Ok(format!("reaches {}", list(&reached)));
    }
    let conditions = preview.rules().into_iter().filter(|outcome| outcome.by_condition);
    let why = String::from_iter(
        conditions.map(|own| format!("In `{}`, {}. ", own.rule.name, own.reason)),
    );
    let cause = format!("reaches {}, and should reach {}", list(&reached), list(&expected));
    Err(Fault::new(
        cause,
        if why.is_empty() { "`thinbridge explain` shows why." } else { why.trim_end() },
    ))
}

fn names_target(test: &Test, route: &Route) -> bool {
    test.reaches.iter().flatten().any(|own| own.starts_with(&format!("{}/", route.sink)))
}

/// The message that a route gives, unless it is filtered.
fn sent(preview: &Preview, route: &Route, test: &Test) -> Result<Option<Sent>, Fault> {
    let Previewed { route, mut delivery, fate, not_known } = preview.delivery(route);
    let dead = |reason: &str| {
        let cause = reason.split(". ").next().unwrap_or_default();
        let cause = format!("is a dead letter for {}: {cause}", route.sink);
        Fault::new(cause, "Correct the condition, or the test's `object`.")
    };
    let lacks_object = |what: &str| {
        let cause = format!("the {what} of `{}` reads the fetched object", route.rule);
        Fault::new(cause, "Give the test an `object`.")
    };
    let is_tested =
        |part: &&String| test.expect.is_some() || *part == "target" && names_target(test, &route);
    match (fate, not_known.iter().find(is_tested)) {
        (Fate::Filtered, _) => return Ok(None),
        (Fate::Dead(reason), _) => return Err(dead(&reason)),
        (Fate::Undecided, _) => return Err(lacks_object("`if`")),
        (Fate::Sent, Some(part)) => return Err(lacks_object(&part.replace('_', " "))),
        (Fate::Sent, None) => {}
    }
    delivery.plan.envelope = None;
    let body = render(&(&route).into(), delivery).map_err(|why| dead(&why.reason))?.body;
    Ok(Some(Sent { route, body, payload: preview.sample.event.payload }))
}

/// Sets fields, each of whose names may be a dotted path.
fn with_fields(mut json: Value, fields: &Map<String, Value>) -> Value {
    for (path, value) in fields {
        *path.split('.').fold(&mut json, field_of) = value.clone();
    }
    json
}

fn field_of<'a>(json: &'a mut Value, key: &str) -> &'a mut Value {
    if !json.is_object() {
        *json = Value::Null;
    }
    &mut json[key]
}
