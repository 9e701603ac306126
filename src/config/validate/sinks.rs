//! Errors in the sinks, and in the templates that name their targets.

use std::path::{Path, absolute};

use super::values::{credential, usable_name};
use crate::base::{Fault, is_within};
use crate::config::Config;
use crate::config::problem::Report;
use crate::rules::{Template, TemplateSetting};
use crate::sink::Described;

pub fn validate(config: &Config, report: &mut Report) {
    for (name, section) in &config.sinks {
        sink(config, report, name, section.described());
    }
}

fn sink(config: &Config, report: &mut Report, name: &str, sink: &Described) {
    let path = format!("sinks.{name}");
    usable_name(report, &path, name);
    if let Some((key, fault)) = &sink.unreadable {
        let at = if key.is_empty() { path.clone() } else { format!("{path}.{key}") };
        // A stand-in may be what it could not read.
        report.error_if(!report.has_stand_in(&at), &at, &fault.cause, &fault.advice);
        return report.mark_stand_in(&path);
    }
    report.errors_under(&path, sink.problems.clone());
    let unexpanded = Vec::from_iter(report.unexpanded.keys().cloned());
    for at in unexpanded.iter().filter(|at| is_within(at, &format!("{path}.secret"))) {
        credential(report, at);
    }
    report.error_if(
        sink.file.as_deref().is_some_and(|file| is_same_file(file, &config.store.path)),
        &format!("{path}.path"),
        "this is the store's file, which messages would corrupt",
        "Give the sink a file of its own.",
    );
    for setting in sink.addressing.settings() {
        match &setting.malformed {
            Some(fault) => report.error(&format!("{path}.{}", setting.name), fault.clone()),
            None => template(report, &path, name, setting, &setting.template),
        }
    }
}

/// For a sink's own template, or for the one that a rule puts in its place.
pub fn template(
    report: &mut Report,
    path: &str,
    sink: &str,
    setting: &TemplateSetting,
    template: &Template,
) {
    if report.is_stand_in(&format!("{path}.{}", setting.name)) {
        return;
    }
    let moved = ((setting.server)(template) != (setting.server)(&setting.template))
        .then(|| Fault::new("is on another server than the sink's own", "Add a sink for it."));
    let is_sinks_known = !report.is_stand_in(&format!("sinks.{sink}.{}", setting.name));
    if let Some(fault) = (setting.fault)(template).or(moved.filter(|_| is_sinks_known)) {
        report.error(&format!("{path}.{}", setting.name), fault);
    }
    let is_allowed = |c: char| (setting.alphabet)(c) || setting.punctuation.contains(c);
    if let Some(forbidden) =
        (template.fixed_text() + &template.literals()).chars().find(|c| !is_allowed(*c))
    {
        let cause = format!("the broker does not allow {forbidden:?} here");
        let advice = "Use letters, digits, `.`, `_` and `-`.";
        report.error(&format!("{path}.{}", setting.name), Fault::new(cause, advice));
    }
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    absolute(one).is_ok_and(|one| absolute(other).is_ok_and(|other| one == other))
}
