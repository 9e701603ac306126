//! Variables such as `THINBRIDGE_SERVER__LISTEN`, layered over the file.

use figment::Figment;
use figment::providers::{Env, Serialized};
use serde_json::Value;

use super::problem::{Origin, Problem, Report};
use super::{schema, yaml};
use crate::base::Fault;

const PREFIX: &str = "THINBRIDGE_";

pub fn layer(file: Value, report: &mut Report) -> Value {
    let mut figment = Figment::from(Serialized::defaults(&file));
    // Kubernetes injects THINBRIDGE_PORT and the like, so only names with `__` are settings.
    let settings = Env::prefixed(PREFIX).filter(|name| name.as_str().contains("__")).split("__");
    for (path, text) in settings.iter() {
        let path = path.as_str();
        let name = format!("{PREFIX}{}", path.replace('.', "__").to_uppercase());
        report.set_origin(path, Origin::Variable(name));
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
            let variable = format!("{PREFIX}{}", name.as_str().to_uppercase());
            if !text.contains(&variable) {
                report
                    .warnings
                    .push(Problem { variable: Some(variable), ..report.problem("", fault) });
            }
        }
    }
}
