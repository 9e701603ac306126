//! From a file's bytes to a checked [`Config`].

use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::access::Admin;
use super::problem::Report;
use super::shape::{Absent, Shaper};
use super::{
    Config, Problem, Problems, Secrets, decode, environment, lint, schema, validate, yaml,
};
use crate::base::{Fault, Size, is_within};
use crate::rules::Part;

const MAX_FILE: Size = Size(4 << 20);

pub struct Loaded {
    pub config: Config,
    /// The files that references name.
    pub files: Vec<PathBuf>,
    file: String,
    absent: Absent,
    report: Report,
}

impl Loaded {
    /// Fails if a setting at or under `path` holds a stand-in.
    pub fn require(&self, path: &str) -> Result<(), Problems> {
        let absent = self.absent.iter().filter(|(absent, _)| is_within(absent, path));
        let errors: Vec<_> =
            absent.map(|(path, fault)| self.report.problem(path, fault.clone())).collect();
        if errors.is_empty() { Ok(()) } else { Err(Problems { file: self.file.clone(), errors }) }
    }

    /// The settings that hold stand-ins, each with why its reference is absent.
    pub fn absent(&self) -> impl Iterator<Item = Problem> {
        self.absent.iter().map(|(path, fault)| self.report.problem(path, fault.clone()))
    }

    pub fn warnings(&mut self) -> Vec<Problem> {
        lint::lint(&self.config, &mut self.report);
        self.report.warnings.sort_by_key(|problem| problem.line);
        std::mem::take(&mut self.report.warnings)
    }

    /// What the config cannot show to be right or wrong.
    pub fn notes(&self) -> Vec<Problem> {
        lint::notes(&self.config).map(|(path, fault)| self.problem(&path, fault)).collect()
    }

    /// A fault that was found elsewhere, with the line of the setting that it is about.
    pub fn problem(&self, path: &str, fault: Fault) -> Problem {
        self.report.problem(path, fault)
    }
}

/// The file, with the `THINBRIDGE_…` variables over it.
pub fn load(path: &Path, secrets: Secrets) -> Result<Loaded, Problems> {
    let mut report = Report::default();
    let tree = read_tree(path, &mut report).map(|tree| environment::layer(tree, &mut report));
    finish(path.display().to_string(), tree, secrets, report)
}

/// Only the `admin` section, of the file if one is given, with the variables over it. A mistake
/// elsewhere must not lock an operator out of a gateway that runs on its last good config.
///
/// The named tokens are left out, and `token` unless it is wanted: their secrets may be other people's.
pub fn load_admin(path: Option<&Path>, wants_token: bool) -> Result<Admin, Problems> {
    let mut report = Report::default();
    let tree = path.map_or(Some(json!({})), |path| read_tree(path, &mut report));
    let section = tree.and_then(|tree| {
        let mut section = environment::layer(tree, &mut report).get("admin").cloned();
        if let Some(Value::Object(keys)) = &mut section {
            keys.retain(|key, _| key != "tokens" && (key != "token" || wants_token));
        }
        report.errors.retain(|problem| is_within(&problem.path, "admin"));
        let mut shaper = Shaper::new(&mut report, Secrets::Required);
        let section = shaper.fit(
            section.unwrap_or_default(),
            &schema::strict()["properties"]["admin"],
            "admin",
        );
        serde_json::from_value(section).ok()
    });
    let file = path.map_or("the environment".into(), |path| path.display().to_string());
    section.filter(|_| report.errors.is_empty()).ok_or(Problems { file, errors: report.errors })
}

fn read_tree(path: &Path, report: &mut Report) -> Option<Value> {
    let text = read(path).map_err(|fault| report.error("", fault)).ok()?;
    yaml::parse(&text, report)
}

/// A config that is part of the program, and that no variable changes.
pub fn built_in(text: &str) -> Result<Config, Problems> {
    let mut report = Report::default();
    let tree = yaml::parse(text, &mut report);
    Ok(finish("the built-in config".into(), tree, Secrets::Required, report)?.config)
}

fn finish(
    file: String,
    tree: Option<Value>,
    secrets: Secrets,
    mut report: Report,
) -> Result<Loaded, Problems> {
    let mut shaper = Shaper::new(&mut report, secrets);
    let tree = tree.map(|tree| shaper.fit(tree, &schema::strict(), ""));
    let Shaper { files, absent, .. } = shaper;
    match tree.and_then(|tree| typed(tree, &mut report)) {
        Some(config) if report.errors.is_empty() => {
            Ok(Loaded { config, files, file, absent, report })
        }
        _ => {
            report.errors.sort_by_key(|problem| problem.line);
            Err(Problems { file, errors: report.errors })
        }
    }
}

fn typed(tree: Value, report: &mut Report) -> Option<Config> {
    // The tree fits the schema by now. Serde's own message would quote values.
    let Ok(mut config) = serde_json::from_value::<Config>(tree) else {
        let advice = "Compare it with the output of `thinbridge schema`.";
        report.error("", Fault::new("does not fit the config's schema", advice));
        return None;
    };
    for (position, rule) in (1..).zip(&mut config.rules).filter(|(_, rule)| rule.name.is_empty()) {
        (rule.name, rule.named_by_position) = (format!("rule-{position}"), true);
    }
    for rule in config.rules.iter_mut().filter(|rule| rule.refetch) {
        rule.hydrate.extend(Some(Part::RelatedObject).filter(|part| !rule.hydrate.contains(part)));
    }
    validate::validate(&config, report);
    Some(config)
}

fn read(path: &Path) -> Result<String, Fault> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path);
    file.and_then(|file| file.take(MAX_FILE.0 + 1).read_to_end(&mut bytes)).map_err(|error| {
        let advice = match error.kind() {
            ErrorKind::NotFound => {
                "Write one with `thinbridge init`, or name yours with --config. \
                 `thinbridge demo` needs none."
            }
            _ => "Check that it is a file, and that this user may read it.",
        };
        Fault::new(format!("cannot be read: {error}"), advice)
    })?;
    if bytes.len() > MAX_FILE.bytes() {
        return Err(Fault::new(
            format!("is over {MAX_FILE}"),
            "Check that this is the config file.",
        ));
    }
    let text = decode(&bytes)?;
    // Pasted from a web page, it looks like a space and is none to YAML.
    let is_pasted = |line: &str| {
        line.split_once(':').is_some_and(|(_, rest)| rest.starts_with('\u{a0}'))
            || line.trim_start_matches([' ', '-']).starts_with('\u{a0}')
    };
    match text.lines().position(|line| !line.trim_start().starts_with('#') && is_pasted(line)) {
        Some(index) => Err(Fault::new(
            format!("line {} has a no-break space", index + 1),
            "Type a plain space there.",
        )),
        None => Ok(text),
    }
}
