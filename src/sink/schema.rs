//! Bringing the JSON Schema of a sink's settings into the form that the config's loader reads.
//!
//! In that form every value has one `type`. The loader needs it, since YAML gives it only text, and
//! would otherwise neither resolve a value's references nor check it.

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};

/// The keys that every sink has, beside its own.
const RESERVED: [&str; 2] = ["type", "envelope"];
/// Only a schema that contains itself gets this deep.
const MAX_DEPTH: usize = 32;

/// [`SinkSettings::schema`](super::SinkSettings::schema) for a built-in sink.
pub fn schema_of<S: JsonSchema>() -> String {
    let settings = SchemaSettings::draft07().with(|own| own.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<S>().to_value().to_string()
}

/// The schema of a sink with this `type`, or else what is wrong with the text.
pub fn of_type(name: &str, text: &str) -> Result<Value, String> {
    let mut root: Map<_, _> =
        serde_json::from_str(text).map_err(|error| format!("is no JSON object: {error}"))?;
    root.insert("type".into(), json!("object"));
    let root = Value::Object(root);
    let own = plain(root.clone(), &root, "", 0)?;
    let mut properties = own["properties"].as_object().cloned().unwrap_or_default();
    if let Some(key) = RESERVED.iter().find(|key| properties.contains_key(**key)) {
        return Err(format!("has the key `{key}`, which belongs to the gateway"));
    } else if own.get("oneOf").is_some() {
        return Err("has a `oneOf` at its top. Put that under a key".into());
    }
    properties.insert("type".into(), json!({"type": "string", "const": name}));
    let required =
        [vec![json!("type")], own["required"].as_array().cloned().unwrap_or_default()].concat();
    Ok(json!({"type": "object", "properties": properties, "required": required}))
}

fn plain(schema: Value, root: &Value, key: &str, depth: usize) -> Result<Value, String> {
    let (Value::Object(mut schema), ..MAX_DEPTH) = (schema, depth) else {
        return Err(format!("gives no `type` for the key `{key}`, or contains itself there"));
    };
    let inner = |schema: Value, key: &str| plain(schema, root, key, depth + 1);
    if let Some(mut only) = take_only_choice(&mut schema, root) {
        only.extend(schema);
        return inner(only.into(), key);
    }
    for (keyword, value) in &mut schema {
        match (keyword.as_str(), value) {
            ("properties", Value::Object(all)) => {
                for (key, own) in all {
                    *own = inner(own.take(), key)?;
                }
            }
            ("items" | "additionalProperties", own) if *own != false => {
                *own = inner(own.take(), key)?
            }
            ("oneOf", Value::Array(all)) => {
                for own in all {
                    *own = inner(own.take(), key)?;
                }
            }
            _ => {}
        }
    }
    if let Some(Value::Array(choices)) = schema.get("oneOf") {
        if let Some(words) = choices.iter().map(words_of).collect::<Option<Vec<_>>>() {
            schema.shift_remove("oneOf");
            schema
                .extend([("type".into(), json!("string")), ("enum".into(), words.concat().into())]);
        } else if choices
            .iter()
            .all(|own| tag_of(own).is_some() && tag_of(own) == tag_of(&choices[0]))
        {
            schema.insert("type".into(), json!("object"));
        } else {
            return Err(format!(
                "has a `oneOf` for the key `{key}` that is neither of words nor of objects with one tag"
            ));
        }
    }
    let types = schema.get("type").map(|own| own.as_array().cloned().unwrap_or(vec![own.clone()]));
    if types.into_iter().flatten().filter(|name| name != "null").count() != 1
        || schema.contains_key("anyOf")
    {
        return Err(format!("gives no `type` for the key `{key}`, or several"));
    }
    Ok(schema.into())
}

/// What a `$ref` names, or the one choice beside null in an `anyOf` or an `allOf`.
fn take_only_choice(schema: &mut Map<String, Value>, root: &Value) -> Option<Map<String, Value>> {
    if let Some(Value::String(place)) = schema.shift_remove("$ref") {
        return root.pointer(place.strip_prefix('#')?)?.as_object().cloned();
    }
    let keyword = ["anyOf", "allOf"].into_iter().find(|own| schema.contains_key(*own))?;
    let choices =
        Vec::from_iter(schema[keyword].as_array()?.iter().filter(|own| own["type"] != "null"));
    let [Value::Object(only)] = choices[..] else { return None };
    let only = only.clone();
    schema.shift_remove(keyword).and(Some(only))
}

fn words_of(choice: &Value) -> Option<Vec<Value>> {
    let words =
        choice["enum"].as_array().cloned().or(choice.get("const").map(|own| vec![own.clone()]));
    words.filter(|_| choice["type"] == "string")
}

/// The key whose value tells an object from the other choices of a `oneOf`.
pub fn tag_of(choice: &Value) -> Option<&str> {
    let mut keys = choice["properties"].as_object()?.iter();
    keys.rfind(|(_, own)| own["const"].is_string()).map(|(key, _)| key.as_str())
}
