//! From a file's bytes to a checked [`Config`].

use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde_json::{Value, json};

use super::problem::{Report, is_within};
use super::shape::{Absent, Shaper};
use super::{Config, Problem, Problems, environment, lint, schema, validate, yaml};
use crate::base::{Fault, Size};

const MAX_FILE: Size = Size(4 << 20);

/// Whether every `${}` reference has to resolve.
#[derive(Clone, Copy, PartialEq)]
pub enum Secrets {
    Required,
    /// An absent one gets a stand-in. For commands that do not use them all.
    Optional,
}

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

    /// The key paths that hold stand-ins, because their references are absent.
    pub fn absent(&self) -> impl Iterator<Item = &str> {
        self.absent.iter().map(|(path, _)| path.as_str())
    }

    pub fn warnings(&mut self) -> Vec<Problem> {
        lint::lint(&self.config, &mut self.report);
        std::mem::take(&mut self.report.warnings)
    }
}

pub fn load(path: &Path, secrets: Secrets) -> Result<Loaded, Problems> {
    let file = path.display().to_string();
    match read(path) {
        Ok(text) => parse(&file, &text, secrets),
        Err(fault) => {
            let mut report = Report::default();
            report.error("", fault);
            Err(Problems { file, errors: report.errors })
        }
    }
}

pub fn parse(file: &str, text: &str, secrets: Secrets) -> Result<Loaded, Problems> {
    let mut report = Report::default();
    match shape(text, secrets, &mut report) {
        Some((config, files, absent)) if report.errors.is_empty() => {
            Ok(Loaded { config, files, file: file.to_owned(), absent, report })
        }
        _ => {
            report.errors.sort_by_key(|problem| problem.line);
            Err(Problems { file: file.to_owned(), errors: report.errors })
        }
    }
}

fn shape(
    text: &str,
    secrets: Secrets,
    report: &mut Report,
) -> Option<(Config, Vec<PathBuf>, Absent)> {
    let tree = match yaml::parse(text, report)? {
        Value::Null => json!({}),
        tree => tree,
    };
    let tree = environment::layer(tree, report);
    let mut shaper = Shaper { report, secrets, files: Vec::new(), absent: Vec::new() };
    let tree = shaper.fit(tree, &schema::strict(), "");
    let Shaper { files, absent, .. } = shaper;

    // The tree fits the schema by now. Serde's own message would quote values.
    let Ok(mut config) = serde_json::from_value::<Config>(tree) else {
        let advice = "Compare it with the output of `thinbridge schema`.";
        report.error("", Fault::new("does not fit the config's schema", advice));
        return None;
    };
    for (index, rule) in
        config.rules.iter_mut().enumerate().filter(|(_, rule)| rule.name.is_empty())
    {
        (rule.name, rule.named_by_position) = (format!("rule-{}", index + 1), true);
    }
    validate::validate(&config, report);
    Some((config, files, absent))
}

fn read(path: &Path) -> Result<String, Fault> {
    let mut bytes = Vec::new();
    let file = std::fs::File::open(path);
    file.and_then(|file| file.take(MAX_FILE.0 + 1).read_to_end(&mut bytes)).map_err(|error| {
        let advice = "Name the config with --config, or try `thinbridge demo`, which needs none.";
        Fault::new(format!("cannot be read: {error}"), advice)
    })?;
    if bytes.len() > MAX_FILE.bytes() {
        return Err(Fault::new(
            format!("is over {MAX_FILE}"),
            "Check that this is the config file.",
        ));
    }
    decode(&bytes)
}

/// The text of a file that an editor saved as UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<String, Fault> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, broken) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if broken || text.contains('\0') {
        let line = text.lines().take_while(|line| !line.contains(['\u{fffd}', '\0'])).count() + 1;
        let cause = format!("line {line} is neither UTF-8 nor UTF-16");
        return Err(Fault::new(cause, "Save the file as UTF-8."));
    }
    Ok(text.into_owned())
}
