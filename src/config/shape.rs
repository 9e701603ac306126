//! Holds the parsed file against the schema: resolves references, turns text into the types that
//! the schema asks for, and reports everything that does not fit.
//!
//! What does not fit is replaced by a stand-in, so that the later checks can still run.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use serde_json::{Map, Value, json};

use super::problem::{Report, child};
use super::reference::{Unresolved, resolve};
use super::unexpanded::Unexpanded;
use super::{Secrets, yaml};
use crate::base::{Fault, Network, Size, Span, closest, did_you_mean};
use crate::rules::{FieldPath, Template};
use crate::sink::{missing_feature, tag_of};

/// Paths whose references are absent and were let pass, each with the error that it would be.
pub type Absent = Vec<(String, Fault)>;

pub struct Shaper<'a> {
    report: &'a mut Report,
    secrets: Secrets,
    /// Every file that a reference names.
    pub files: Vec<PathBuf>,
    pub absent: Absent,
}

impl<'a> Shaper<'a> {
    pub fn new(report: &'a mut Report, secrets: Secrets) -> Self {
        Self { report, secrets, files: Vec::new(), absent: Vec::new() }
    }

    pub fn fit(&mut self, value: Value, schema: &Value, path: &str) -> Value {
        self.try_fit(value, schema, path).unwrap_or_else(|fault| {
            self.report.error(path, fault);
            self.stand_in(schema, path)
        })
    }

    fn try_fit(&mut self, value: Value, schema: &Value, path: &str) -> Result<Value, Fault> {
        if let Some(shapes) = schema["anyOf"].as_array() {
            let fitting =
                shapes.iter().find(|shape| (shape["type"] == "object") == value.is_object());
            return self.try_fit(value, fitting.unwrap_or(&Value::Null), path);
        }
        match (schema["type"].as_str(), value) {
            (None, value) => Ok(value),
            (Some("object"), Value::Object(fields)) => self.object(fields, schema, path),
            (Some("object"), Value::Null) => self.object(Map::new(), schema, path),
            (Some("object"), _) => Err(Fault::new(
                "expected keys and values",
                "Write `key: value` lines, indented under it and without a leading `-`.",
            )),
            (Some("array"), value) => {
                let items = if let Value::Array(items) = value { items } else { vec![value] };
                let fit = |(i, item)| self.fit(item, &schema["items"], &format!("{path}[{i}]"));
                Ok(items.into_iter().enumerate().map(fit).collect())
            }
            (_, Value::String(text)) => match resolve(&text, &mut self.files) {
                Ok(resolved) => {
                    let found = Unexpanded::find(&text, &resolved);
                    self.report.unexpanded.extend(found.map(|found| (path.to_owned(), found)));
                    scalar(resolved, schema)
                }
                Err(Unresolved::Absent(fault)) if self.secrets == Secrets::Optional => {
                    self.absent.push((path.to_owned(), fault));
                    Ok(self.stand_in(schema, path))
                }
                Err(Unresolved::Absent(fault) | Unresolved::Malformed(fault)) => Err(fault),
            },
            (_, Value::Object(fields)) if fields.values().all(Value::is_null) => {
                Err(Fault::new("YAML reads `{…}` as keys, not as text", yaml::QUOTE_BRACES))
            }
            (_, Value::Null) => Err(Fault::new("has no value", "Give it one, or remove it.")),
            _ => Err(Fault::new("expected a single value", "Remove the list or keys under it.")),
        }
    }

    fn object(
        &mut self,
        fields: Map<String, Value>,
        schema: &Value,
        path: &str,
    ) -> Result<Value, Fault> {
        let Some(schema) = self.alternative(&fields, schema, path) else {
            return Ok(self.stand_in(schema, path));
        };
        let known = || schema["properties"].as_object().into_iter().flat_map(Map::keys);
        let required = |key: &str| required(schema).any(|name| name == key);
        let mut fitted = Map::new();
        for (key, value) in dotted(fields, schema) {
            let at = child(path, &key);
            let inner = schema["properties"].get(&key).unwrap_or(&schema["additionalProperties"]);
            if *inner == false {
                let advice = if key.contains(':') {
                    "Put a space after the colon.".into()
                } else {
                    did_you_mean(&key, known().map(String::as_str))
                };
                self.report.error(&at, Fault::new("unknown key", advice));
                // The key that was meant is not reported as missing too.
                let name = key.split(':').next().unwrap_or(&key);
                if let Some(meant) = closest(name, known().map(String::as_str)) {
                    self.report.mark_stand_in(&child(path, meant));
                }
            } else if !value.is_null()
                || inner["type"] == "object" && schema["properties"].is_null()
            {
                let value = self.fit(value, inner, &at);
                if required(&key) && is_empty(&value) && inner["minItems"] != 0 {
                    self.report.error(&at, Fault::new("is empty", "Add at least one entry."));
                }
                let is_repeated = fitted.insert(key, value).is_some();
                let cause = "is written both with a dot and nested, and only the later one counts";
                self.report.warn_if(is_repeated, &at, cause, "Remove one of the two.");
            }
        }
        for key in self::required(schema) {
            if !fitted.contains_key(key) {
                let (at, inner) = (child(path, key), &schema["properties"][key]);
                let about = inner["description"].as_str().unwrap_or_default().replace('\n', " ");
                let advice = format!("Add `{key}:`. {about}");
                self.report.error(&at, Fault::new("is missing", advice.trim_end()));
                fitted.insert(key.to_owned(), self.stand_in(inner, &at));
            }
        }
        Ok(fitted.into())
    }

    /// The alternative of a `oneOf` that the object's tag, such as `type`, picks.
    fn alternative<'s>(
        &mut self,
        fields: &Map<String, Value>,
        schema: &'s Value,
        path: &str,
    ) -> Option<&'s Value> {
        let Some(alternatives) = schema["oneOf"].as_array() else { return Some(schema) };
        let tag = alternatives.first().and_then(tag_of).unwrap_or("type");
        let name = |one: &'s Value| one["properties"][tag]["const"].as_str().unwrap_or_default();
        let given = fields.get(tag).and_then(Value::as_str).unwrap_or_default();
        let given = resolve(given, &mut self.files).unwrap_or_default();
        let found = alternatives.iter().find(|one| name(one) == given);
        if found.is_none() {
            let cause =
                if given.is_empty() { "is missing" } else { "not a type that this build has" };
            let advice = match missing_feature(&given) {
                Some(feature) => format!("Build it with the `{feature}` feature."),
                None => did_you_mean(&given, alternatives.iter().map(name)),
            };
            self.report.error(&child(path, tag), Fault::new(cause, advice));
        }
        found
    }

    fn stand_in(&mut self, schema: &Value, path: &str) -> Value {
        self.report.mark_stand_in(path);
        stand_in(schema)
    }
}

fn required(schema: &Value) -> impl Iterator<Item = &str> {
    schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str)
}

fn is_empty(value: &Value) -> bool {
    *value == json!([]) || *value == json!({})
}

/// Lets `a: {b: c}` be written where the schema has the key `a.b`.
fn dotted(fields: Map<String, Value>, schema: &Value) -> Vec<(String, Value)> {
    let is_known =
        |key: &str, inner: &String| schema["properties"].get(child(key, inner)).is_some();
    let flatten = |(key, value): (String, Value)| match value {
        Value::Object(inner) if inner.keys().any(|inner| is_known(&key, inner)) => {
            inner.into_iter().map(|(inner, value)| (child(&key, &inner), value)).collect()
        }
        value => vec![(key, value)],
    };
    fields.into_iter().flat_map(flatten).collect()
}

/// No fault repeats the text, which may have come from a secret.
fn scalar(text: String, schema: &Value) -> Result<Value, Fault> {
    let word = |choice: &Value| choice.as_str().map_or_else(|| choice.to_string(), Into::into);
    let choices = schema["enum"].as_array().map(|all| Vec::from_iter(all.iter().map(word)));
    if let Some(choices) = choices.filter(|all| !all.contains(&text)) {
        let advice = did_you_mean(&text, choices.iter().map(String::as_str));
        return Err(Fault::new("not one of the choices", advice));
    }
    match (schema["type"].as_str(), schema["format"].as_str()) {
        (Some("boolean"), _) => (text.to_lowercase().parse::<bool>().map(Value::from))
            .map_err(|_| Fault::new("not a boolean", "Write `true` or `false`.")),
        (Some("integer"), _) => {
            let least = schema["minimum"].as_i64().unwrap_or(i32::MIN.into());
            let most = schema["maximum"].as_i64().unwrap_or(if least < 0 {
                i32::MAX.into()
            } else {
                u32::MAX.into()
            });
            let number = text.trim().parse().ok().filter(|number| (least..=most).contains(number));
            let advice = format!("Write a whole number from {least} to {most}.");
            number.map(Value::from).ok_or(Fault::new("not a number in range", advice))
        }
        (Some("number"), _) => {
            let least = schema["minimum"].as_f64().unwrap_or(f64::MIN);
            let range = least..=schema["maximum"].as_f64().unwrap_or(f64::MAX);
            let number = text.trim().parse().ok().filter(|number| range.contains(number));
            let advice = "Write one such as `0.5`, within what `thinbridge schema` allows.";
            number.map(Value::from).ok_or(Fault::new("not a number in range", advice))
        }
        (_, Some("address")) => address(&text).map(|address| address.to_string().into()),
        (_, Some("network")) => Network::try_from(text.clone()).and(Ok(text.into())),
        (_, Some("span")) => Span::try_from(text.clone()).and(Ok(text.into())),
        (_, Some("size")) => Size::try_from(text.clone()).and(Ok(text.into())),
        (_, Some("template")) => Template::try_from(text.clone()).and(Ok(text.into())),
        (_, Some("field-path")) => FieldPath::try_from(text.clone()).and(Ok(text.into())),
        _ => Ok(text.into()),
    }
}

fn address(text: &str) -> Result<SocketAddr, Fault> {
    let local = || text.starts_with("localhost:").then(|| text.to_socket_addrs().ok()?.min())?;
    text.parse().ok().or_else(local).ok_or(Fault::new(
        "not an address to listen on",
        "Write an IP address and a port: `127.0.0.1:8080`, or `0.0.0.0:8080` for every interface.",
    ))
}

/// The least value that the schema accepts.
fn stand_in(schema: &Value) -> Value {
    if let Some(first) = schema["oneOf"].get(0).or(schema["anyOf"].get(0)) {
        return stand_in(first);
    }
    if let Some(value) = schema.get("const").or(schema["enum"].get(0)) {
        return value.clone();
    }
    match (schema["type"].as_str(), schema["format"].as_str()) {
        (Some("object"), _) => {
            required(schema).map(|key| (key, stand_in(&schema["properties"][key]))).collect()
        }
        (Some("array"), _) => json!([]),
        (Some("boolean"), _) => json!(false),
        (Some("integer" | "number"), _) => json!(1),
        (_, Some("address")) => json!("127.0.0.1:0"),
        (_, Some("network")) => json!("127.0.0.1"),
        (_, Some("span")) => json!("1h"),
        (_, Some("size")) => json!("1GiB"),
        _ => json!("unset"),
    }
}
