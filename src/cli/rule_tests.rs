//! Running the config's `tests`.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

use super::finding::Finding;
use super::preview::{Fate, Preview};
use super::sample::{self, Sample};
use crate::base::Fault;
use crate::config::{Config, Test, TestEvent, TestObject};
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
    let object = match &test.object {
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
    let preview = Preview { setup, source, sample, object: object.as_deref() };

    let mut reached = BTreeSet::new();
    for route in preview.routes() {
        match preview.delivery(&route).1 {
            Fate::Sent => {
                let by_target =
                    test.reaches.iter().any(|own| own.starts_with(&format!("{}/", route.sink)));
                reached.insert(if by_target {
                    Target::from(&route).to_string()
                } else {
                    route.sink
                });
            }
            Fate::Filtered => {}
            Fate::Dead(reason) => {
                let cause = reason.split(". ").next().unwrap_or_default();
                let cause = format!("is a dead letter for {}: {cause}", route.sink);
                return Err(Fault::new(cause, "Correct the condition, or the test's `object`."));
            }
            Fate::Undecided => {
                let cause = format!("the `if` of `{}` reads the fetched object", route.rule);
                return Err(Fault::new(cause, "Give the test an `object`."));
            }
        }
    }
    let expected = BTreeSet::from_iter(test.reaches.iter().cloned());
    let list = |sinks: &BTreeSet<String>| {
        format!("[{}]", Vec::from_iter(sinks.iter().cloned()).join(", "))
    };
    if reached == expected {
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
