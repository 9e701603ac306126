//! What is wrong with a config, and where.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::unexpanded::Unexpanded;
use crate::base::{Fault, count, did_you_mean, is_within, mask_keys, printable};

#[derive(Debug, Serialize)]
pub struct Problem {
    /// The key path, such as `rules[0].to[1]`. Empty for the file as a whole.
    pub path: String,
    pub line: Option<usize>,
    /// The environment variable that set the value, if one did.
    pub variable: Option<String>,
    #[serde(flatten, with = "crate::base::FaultAsJson")]
    pub fault: Fault,
    /// A line of the value, and under it a caret at the place of the fault.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub excerpt: Vec<String>,
}

impl Problem {
    pub fn log(&self) {
        let Self { path, line, variable, fault: Fault { cause, advice }, .. } = self;
        tracing::warn!(setting = path, line, variable, cause, advice, "the config may be wrong");
    }

    /// The problem in the form that editors and CI annotate.
    pub fn describe(&self, file: &str) -> String {
        let place = match (&self.variable, self.line) {
            (Some(variable), _) => variable.clone(),
            (None, Some(line)) => format!("{file}:{line}"),
            (None, None) => file.to_owned(),
        };
        let path = if self.path.is_empty() { String::new() } else { format!("{}: ", self.path) };
        let excerpt = String::from_iter(self.excerpt.iter().map(|line| format!("\n    | {line}")));
        format!("{place}: {path}{}{excerpt}\n    {}", self.fault.cause, self.fault.advice)
    }
}

/// Every error in one config.
#[derive(Debug, thiserror::Error)]
pub struct Problems {
    pub file: String,
    pub errors: Vec<Problem>,
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} has {}", self.file, count(self.errors.len(), "error"))?;
        self.errors.iter().try_for_each(|error| write!(f, "\n\n{}", error.describe(&self.file)))
    }
}

#[derive(Clone, Debug)]
pub enum SetBy {
    Line(usize),
    Variable(String),
}

/// Gathers problems while a config loads, and knows where each key came from.
#[derive(Default)]
pub struct Report {
    origins: BTreeMap<String, SetBy>,
    /// Paths whose values are stand-ins, about which nothing more should be said.
    stand_ins: Vec<String>,
    /// Values that look like references. That explains whatever else is wrong with them.
    pub unexpanded: BTreeMap<String, Unexpanded>,
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
}

impl Report {
    pub fn set_origin(&mut self, path: &str, origin: SetBy) {
        if let SetBy::Variable(_) = origin {
            self.origins.retain(|inner, _| !is_within(inner, path));
        }
        self.origins.insert(path.to_owned(), origin);
    }

    pub fn error(&mut self, path: &str, fault: Fault) {
        if self.is_stand_in(path) {
            return;
        }
        let fault = match self.unexpanded.get(path) {
            Some(whole @ Unexpanded::Whole(_)) => {
                self.stand_ins.push(path.to_owned());
                whole.fault()
            }
            _ => fault,
        };
        self.errors.push(self.problem(path, fault));
    }

    pub fn error_if(&mut self, wrong: bool, path: &str, cause: &str, advice: &str) {
        if wrong {
            self.error(path, Fault::new(cause, advice));
        }
    }

    pub fn error_on_line(&mut self, path: &str, line: usize, fault: Fault) {
        self.errors.push(Problem { line: Some(line), ..self.problem(path, fault) });
    }

    /// For a fault at a line and column of the value's own text, each counted from 1.
    pub fn error_within(&mut self, path: &str, fault: Fault, text: &str, place: (usize, usize)) {
        let line = text.lines().nth(place.0.saturating_sub(1)).or(text.lines().last());
        let line = line.unwrap_or_default();
        let before = String::from_iter(line.chars().take(place.1.saturating_sub(1)));
        let caret = format!("{}^", " ".repeat(safe(&before).chars().count()));
        if !self.is_stand_in(path) {
            self.errors
                .push(Problem { excerpt: vec![safe(line), caret], ..self.problem(path, fault) });
        }
    }

    pub fn warn(&mut self, path: &str, fault: Fault) {
        if !self.is_stand_in(path) && !self.unexpanded.contains_key(path) {
            self.warnings.push(self.problem(path, fault));
        }
    }

    pub fn warn_if(&mut self, likely_wrong: bool, path: &str, cause: &str, advice: &str) {
        if likely_wrong {
            self.warn(path, Fault::new(cause, advice));
        }
    }

    /// Reports a name that is not among the `known`, unless an earlier error has left none.
    pub fn knows_name<'a>(
        &mut self,
        path: &str,
        kind: &str,
        name: &str,
        known: impl Iterator<Item = &'a String>,
    ) -> bool {
        let known = Vec::from_iter(known.map(String::as_str));
        let is_known = known.contains(&name);
        if !is_known && !known.is_empty() {
            self.error(
                path,
                Fault::new(format!("there is no {kind} named `{name}`"), did_you_mean(name, known)),
            );
        }
        is_known
    }

    pub fn mark_stand_in(&mut self, path: &str) {
        self.stand_ins.push(path.to_owned());
    }

    pub fn is_stand_in(&self, path: &str) -> bool {
        self.stand_ins.iter().any(|stand_in| is_within(path, stand_in))
    }

    /// Whether there is a stand-in at, above or under the path.
    pub fn has_stand_in(&self, path: &str) -> bool {
        self.is_stand_in(path) || self.stand_ins.iter().any(|stand_in| is_within(stand_in, path))
    }

    /// Each comes with its key within `path`. What is said of a stand-in is dropped.
    pub fn errors_under(&mut self, path: &str, faults: Vec<(String, Fault)>) {
        for (at, fault) in self.under(path, faults) {
            self.error(&at, fault);
        }
    }

    pub fn warnings_under(&mut self, path: &str, faults: Vec<(String, Fault)>) {
        for (at, fault) in self.under(path, faults) {
            self.warn(&at, fault);
        }
    }

    fn under(&self, path: &str, faults: Vec<(String, Fault)>) -> Vec<(String, Fault)> {
        let placed = faults.into_iter().map(|(key, fault)| (child(path, &key), fault));
        placed.filter(|(at, _)| !self.has_stand_in(at)).collect()
    }

    pub fn problem(&self, path: &str, fault: Fault) -> Problem {
        // A missing key is reported where its parent is.
        let origin = (self.origins.iter())
            .filter(|(outer, _)| is_within(path, outer))
            .max_by_key(|(outer, _)| outer.len());
        let (line, variable) = match origin {
            Some((_, SetBy::Line(line))) => (Some(*line), None),
            Some((_, SetBy::Variable(name))) => (None, Some(name.clone())),
            None => (None, None),
        };
        let fault = Fault::new(safe(&fault.cause), safe(&fault.advice));
        // With no space after its colon, a value is read as part of its key, and may be a secret.
        let path = path.split_once(':').map_or(path.into(), |(key, _)| format!("{key}:…"));
        Problem { path: safe(&path), line, variable, fault, excerpt: Vec::new() }
    }
}

/// A mistake can put a secret where a key or a name belongs.
fn safe(text: &str) -> String {
    printable(&mask_keys(text))
}

pub fn child(path: &str, key: &str) -> String {
    if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") }
}
