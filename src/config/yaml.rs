//! YAML text to a tree in which every scalar is still text, with the line of every key.
//!
//! Only the schema knows whether `012345678901` is a number or an account id, so nothing is
//! guessed here.

use std::collections::HashMap;

use granit_parser::{Event, Parser, ScalarStyle, ScanError};
use serde_json::{Map, Value};

use super::problem::{Report, SetBy, child};
use crate::base::Fault;

const MAX_DEPTH: usize = 64;
/// Bounds what aliases of aliases can expand to.
const MAX_ALIASED_BYTES: usize = 4 << 20;

/// The tree, unless the text is not YAML.
pub fn parse(text: &str, report: &mut Report) -> Option<Value> {
    let events = Parser::new_from_str(text)
        .map(|event| event.map(|(event, span)| (event, span.start.line())));
    let mut reader = Reader { text, events, anchors: HashMap::new(), aliased: 0, report };
    reader.document().map_err(|(line, fault)| report.error_on_line("", line, fault)).ok()
}

type Read<T> = Result<T, (usize, Fault)>;

struct Reader<'a, I> {
    text: &'a str,
    events: I,
    anchors: HashMap<usize, Value>,
    aliased: usize,
    report: &'a mut Report,
}

impl<'a, I: Iterator<Item = Result<(Event<'a>, usize), ScanError>>> Reader<'a, I> {
    fn document(&mut self) -> Read<Value> {
        let mut root = None;
        loop {
            match self.next()? {
                (Event::StreamEnd { .. }, _) => return Ok(root.unwrap_or(Map::new().into())),
                (Event::DocumentStart { .. }, _) => {
                    let (event, line) = self.next()?;
                    match self.node(event, line, "", 0)? {
                        Value::Null => {}
                        document if root.is_none() => root = Some(document),
                        _ => {
                            let advice = "Remove the `---` line and merge the two.";
                            return Err((line, Fault::new("a second YAML document", advice)));
                        }
                    }
                }
                _ => {}
            }
        }
    }

    fn next(&mut self) -> Read<(Event<'a>, usize)> {
        let ended = || (1, Fault::new("the YAML ends early", "Look for an unclosed bracket."));
        self.events.next().ok_or_else(ended)?.map_err(|error| explain(&error, self.text))
    }

    fn node(&mut self, event: Event<'a>, line: usize, path: &str, depth: usize) -> Read<Value> {
        let anchor = event.anchor_id();
        let value = match event {
            _ if depth > MAX_DEPTH => {
                return Err((line, Fault::new("nested too deeply", "Check the brackets.")));
            }
            // Left to YAML, `if: !event.livemode` would be no condition at all.
            Event::Scalar { tag: Some(_), .. } if path.ends_with("].if") => {
                return Err((line, Fault::new("YAML drops a leading `!`", QUOTE_CONDITION)));
            }
            Event::Scalar { value, style: ScalarStyle::Plain { .. }, .. } => {
                let value = plain(&value, path);
                // Taking these as unset would send what they were meant to hold back.
                if value.is_null()
                    && path.starts_with("rules[")
                    && [".if", ".keep"].iter().any(|key| path.ends_with(key))
                {
                    self.report
                        .error(path, Fault::new("has no value", "Give it one, or remove it."));
                }
                value
            }
            Event::Scalar { value, .. } => value.into(),
            Event::SequenceStart { .. } => self.sequence(path, depth)?,
            Event::MappingStart { .. } => self.mapping(path, depth)?,
            Event::Alias { anchor_id, .. } => {
                let value = self.anchors.get(&anchor_id).cloned().unwrap_or_default();
                self.aliased += value.to_string().len();
                if self.aliased > MAX_ALIASED_BYTES {
                    return Err((line, Fault::new("aliases expand too far", "Use fewer of them.")));
                }
                value
            }
            _ => return Err((line, Fault::new("a value is missing", "Check this line."))),
        };
        if let Some(anchor) = anchor {
            self.anchors.insert(anchor, value.clone());
        }
        Ok(value)
    }

    fn sequence(&mut self, path: &str, depth: usize) -> Read<Value> {
        let mut items = Vec::new();
        loop {
            let (event, line) = self.next()?;
            if let Event::SequenceEnd { .. } = event {
                return Ok(items.into());
            }
            let path = format!("{path}[{}]", items.len());
            self.report.set_origin(&path, SetBy::Line(line));
            items.push(self.node(event, line, &path, depth + 1)?);
        }
    }

    fn mapping(&mut self, path: &str, depth: usize) -> Read<Value> {
        let (mut own, mut merged) = (Map::new(), Vec::new());
        loop {
            let (key, line) = match self.next()? {
                (Event::MappingEnd { .. }, _) => break,
                (Event::Scalar { value, .. }, line) => (value.into_owned(), line),
                (_, line) => return Err((line, Fault::new("a key must be text", QUOTE_BRACES))),
            };
            let inner = child(path, &key);
            if own.contains_key(&key) {
                let fault = Fault::new("duplicate key", "Remove or rename one of the two.");
                self.report.error_on_line(&inner, line, fault);
            }
            self.report.set_origin(&inner, SetBy::Line(line));
            let (event, line) = self.next()?;
            match (key.as_str(), self.node(event, line, &inner, depth + 1)?) {
                ("<<", Value::Object(defaults)) => merged.extend(defaults),
                ("<<", Value::Array(list)) if list.iter().all(Value::is_object) => {
                    merged.extend(list.iter().filter_map(Value::as_object).flat_map(Map::clone));
                }
                (_, value) => drop(own.insert(key, value)),
            }
        }
        for (key, value) in merged {
            own.entry(key).or_insert(value);
        }
        Ok(own.into())
    }
}

/// A scalar with no quotes.
fn plain(text: &str, path: &str) -> Value {
    // No schema describes a test's data, so that is read as JSON. Metadata is always text.
    let in_test = path.strip_prefix("tests[").and_then(|rest| Some(rest.split_once("].")?.1));
    let is_data = in_test.is_some_and(|field| {
        (field.starts_with("object.") || field.starts_with("event.data."))
            && !field.contains(".metadata.")
    });
    match text {
        "" | "~" | "null" | "Null" | "NULL" => Value::Null,
        _ if is_data => serde_json::from_str(text).unwrap_or(text.into()),
        _ => text.into(),
    }
}

const QUOTE_CONDITION: &str =
    "Put the whole condition in single quotes, as in `if: '!event.livemode'`.";
pub const QUOTE_BRACES: &str =
    r#"Quote a value that starts with `{`, as in `routing_key: "{type}"`."#;

/// Adds advice for the likely mistake. The line itself is not shown: it may hold a secret.
fn explain(error: &ScanError, text: &str) -> (usize, Fault) {
    let has_tab = |line: &str| line.chars().take_while(|c| c.is_whitespace()).any(|c| c == '\t');
    let mut number = error.marker().line();
    // A tab is blamed on the value before it, which it might have been continuing.
    if error.info().contains("tab") {
        number += text.lines().skip(number.saturating_sub(1)).position(has_tab).unwrap_or(0);
    }
    let line = text.lines().nth(number.saturating_sub(1)).unwrap_or_default();
    let has = |openings: &[&str]| openings.iter().any(|opening| line.contains(opening));
    let advice = if has_tab(line) {
        "Indent with spaces: YAML does not allow a tab there."
    } else if has(&[" if: ", "{if: "]) {
        QUOTE_CONDITION
    } else if has(&[": *", "- *", "[*", ", *", ",*", "[ *"]) {
        r#"Quote a pattern that starts with `*`, as in `types: ["*"]`."#
    } else if has(&["[${", ", ${", "[ ${"]) || (has(&["${"]) && has(&[": {"])) {
        r#"Quote a reference inside brackets, as in `secrets: ["${NAME}"]`."#
    } else if line.matches('[').count() > 1 {
        r#"Quote a type that holds brackets, as in `types: ["v2.core.account[identity].updated"]`."#
    } else if has(&["{"]) {
        r#"Quote a value that holds `{`, as in `routing_key: "{type}"`."#
    } else {
        "Check the indentation, brackets and quotes on this line and the one before."
    };
    (number, Fault::new(format!("not valid YAML: {}", error.info()), advice))
}
