//! Variables such as `THINBRIDGE_SERVER__LISTEN`, layered over the file.

use figment::Figment;
use figment::providers::{Env, Serialized};
use serde_json::Value;

use super::problem::{Origin, Report};
use super::yaml;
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
    figment.extract().unwrap_or(file)
}
