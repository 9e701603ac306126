//! Variables such as `THINBRIDGE_SERVER__LISTEN`, layered over the file.

use figment::Figment;
use figment::providers::{Env, Serialized};
use serde_json::Value;

use super::problem::{Problem, Report, SetBy};
use super::{schema, yaml};
use crate::base::{Fault, closest};

const PREFIX: &str = "THINBRIDGE_";

pub fn layer(file: Value, report: &mut Report) -> Value {
    let mut figment = Figment::from(Serialized::defaults(&file));
    // Kubernetes injects THINBRIDGE_PORT and the like, so only names with `__` are settings.
    let settings = Env::prefixed(PREFIX).filter(|name| name.as_str().contains("__")).split("__");
    settings.iter().for_each(|(path, _)| note_new_entry(&file, path.as_str(), report));
    for (path, text) in settings.iter() {
        let path = path.as_str();
        report.set_origin(path, SetBy::Variable(variable(path)));
        if matches!(path.split('.').next(), Some("rules" | "tests")) {
            report
                .error(path, Fault::new("a list's items cannot be set by variables", "Use `${}`."));
            continue;
        }
        // figment's own reading would turn a token such as 0123 into a number.
        let list = text.starts_with('[') && text.ends_with(']');
        let list = list.then(|| yaml::parse(&text, &mut Report::default())).flatten();
        figment = figment.merge(Serialized::default(path, list.unwrap_or(Value::String(text))));
    }
    warn_of_near_misses(&file, report);
    figment.extract().unwrap_or(file)
}

fn variable(path: &str) -> String {
    format!("{PREFIX}{}", path.replace('.', "__").to_uppercase())
}

/// A variable that misspells a source or a sink adds another, and leaves the one that was meant.
fn note_new_entry(file: &Value, path: &str, report: &mut Report) {
    let [section @ ("sources" | "sinks"), name, ..] = Vec::from_iter(path.split('.'))[..] else {
        return;
    };
    let Some(entries) = file[section].as_object().filter(|all| !all.contains_key(name)) else {
        return;
    };
    let entry = format!("{section}.{name}");
    report.set_origin(&entry, SetBy::Variable(variable(path)));
    let is_alike = |own: &&String| closest(own, [name]).is_some();
    if let Some(meant) = entries.keys().find(is_alike) {
        let advice =
            "A variable reaches only names in lower case with no `-`. For others, use `${}`.";
        report.warn(
            &entry,
            Fault::new(format!("is a new entry, and does not change `{meant}`"), advice),
        );
    }
}

/// A setting's name with one underscore where it needs two, which would be silently ignored.
fn warn_of_near_misses(file: &Value, report: &mut Report) {
    let (schema, text) = (schema::strict(), file.to_string());
    for (name, _) in Env::prefixed(PREFIX).iter() {
        let Some((section, key)) = name.as_str().split_once('_') else { continue };
        let is_setting = schema["properties"][section]["properties"].get(key).is_some();
        if is_setting || matches!(section, "sources" | "sinks") && !name.as_str().contains("__") {
            let fault = Fault::new(
                "this variable is ignored",
                "Join the parts of a setting's path with two underscores: THINBRIDGE_SERVER__LISTEN.",
            );
            let variable = variable(name.as_str());
            if !text.contains(&variable) {
                report
                    .warnings
                    .push(Problem { variable: Some(variable), ..report.problem("", fault) });
            }
        }
    }
}
