//! The JSON Schema of the config types: strict for the loader, and as lenient as the loader for
//! editors.

use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};

use super::Config;

/// The schema that the loader coerces a config to. It has no references and no null types, every
/// object with named keys is closed, and each alternative of a `oneOf` is complete.
pub fn strict() -> Value {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    let mut schema = settings.into_generator().into_root_schema_for::<Config>().to_value();
    each_schema(&mut schema, &simplify);
    schema
}

pub fn published() -> Value {
    let mut schema = strict();
    each_schema(&mut schema, &loosen);
    schema["title"] = json!("thinbridge");
    schema
}

/// Visits inner schemas before the one that holds them.
fn each_schema(schema: &mut Value, visit: &impl Fn(&mut Map<String, Value>)) {
    let Some(schema) = schema.as_object_mut() else { return };
    for (keyword, inner) in schema.iter_mut() {
        match (keyword.as_str(), inner) {
            ("properties", Value::Object(all)) => {
                all.values_mut().for_each(|inner| each_schema(inner, visit));
            }
            ("oneOf" | "anyOf", Value::Array(all)) => {
                all.iter_mut().for_each(|inner| each_schema(inner, visit));
            }
            ("items" | "additionalProperties", inner) => each_schema(inner, visit),
            _ => {}
        }
    }
    visit(schema);
}

fn simplify(schema: &mut Map<String, Value>) {
    if let Some(Value::Array(types)) = schema.get("type") {
        schema["type"] = types.iter().find(|name| *name != "null").cloned().unwrap_or_default();
    }
    if let Some(Value::Array(values)) = schema.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    if schema.contains_key("oneOf")
        && let Some(Value::Object(common)) = schema.shift_remove("properties")
    {
        schema.shift_remove("additionalProperties");
        for alternative in schema["oneOf"].as_array_mut().into_iter().flatten() {
            for (key, property) in &common {
                alternative["properties"][key] = property.clone();
            }
        }
    } else if schema.contains_key("properties") {
        schema.entry("additionalProperties").or_insert(json!(false));
    }
}

fn loosen(schema: &mut Map<String, Value>) {
    // The formats are the loader's own, and some validators refuse those that they do not know.
    schema.shift_remove("format");
    let reference = json!({"type": "string", "pattern": r"\$\{"});
    let also = match schema.get("type").and_then(Value::as_str) {
        Some("array") => schema["items"].clone(),
        Some("integer" | "number" | "boolean") => reference,
        Some("string") if schema.contains_key("enum") => reference,
        Some("string") if !schema.contains_key("const") => {
            schema["type"] = json!(["string", "number", "boolean"]);
            return;
        }
        _ => return,
    };
    let mut exact = std::mem::take(schema);
    schema
        .extend(["description", "default"].iter().filter_map(|key| exact.shift_remove_entry(*key)));
    schema.insert("anyOf".into(), json!([exact, also]));
}
