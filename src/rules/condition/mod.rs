//! A rule's `if`: an expression in CEL, the Common Expression Language.
//!
//! The `cel` crate parses and evaluates it. That crate puts no limit on the work done, and its
//! errors quote values. So `compile` rewrites the expression to do each read and loop through the
//! functions in `runtime`, which count steps, and `faults` words the errors. `facts` turns JSON into
//! variables. `review` finds what cannot work before there is an event.

mod compile;
mod facts;
mod faults;
mod functions;
mod guess;
mod regex;
mod review;
mod runtime;
#[cfg(test)]
mod tests;
mod time;

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, LazyLock, Mutex, OnceLock};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use compile::Invalid;
pub use facts::Facts;
pub use guess::SeenEvents;
pub use review::Review;

use crate::base::{Fault, is_within, lock};
use runtime::Compiled;

/// How many compiled conditions are remembered.
const REMEMBERED: usize = 1000;

/// It is stored with deliveries as text, and compiled once for all of them.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(from = "String", into = "String")]
#[schemars(with = "String")]
pub struct Condition(Arc<Shared>);

struct Shared {
    text: String,
    program: OnceLock<Result<Compiled, Invalid>>,
}

impl Condition {
    /// Why it cannot be evaluated for any event, if it cannot.
    pub fn invalid(&self) -> Option<&Invalid> {
        self.program().err()
    }

    /// Whether it reads this variable or dotted field, or something within it.
    pub fn reads(&self, field: &str) -> bool {
        self.program().is_ok_and(|program| program.fields.iter().any(|read| is_within(read, field)))
    }

    pub fn reads_fetched_data(&self) -> bool {
        ["object", "event.data", "event.changes"].into_iter().any(|field| self.reads(field))
    }

    /// Whether it uses the whole value of exactly this field, as a loop or `size` does.
    pub fn uses_all_of(&self, field: &str) -> bool {
        self.program().is_ok_and(|program| program.values.contains(field))
    }

    /// What is wrong with it for all events of this sort.
    pub fn review(&self, seen: &SeenEvents) -> Review {
        self.program().map(|program| review::review(program, seen)).unwrap_or_default()
    }

    /// The error names fields, and quotes none of their values.
    pub fn holds(&self, facts: &Facts) -> Result<bool, Fault> {
        self.evaluate(facts, false).0
    }

    /// The same, with each field that was read and its value, for showing to the data's owner.
    pub fn trace(&self, facts: &Facts) -> (Result<bool, Fault>, Vec<String>) {
        self.evaluate(facts, true)
    }

    fn evaluate(&self, facts: &Facts, traces: bool) -> (Result<bool, Fault>, Vec<String>) {
        let program = self.program().map_err(|invalid| invalid.fault.clone());
        match program.and_then(|program| Ok((program, facts.variables()?))) {
            Ok((program, variables)) => {
                let run = runtime::run(program, &variables, facts.steps(), traces);
                if run.ran_out {
                    facts.give_up();
                }
                (run.result, run.reads)
            }
            Err(fault) => (Err(fault), Vec::new()),
        }
    }

    fn program(&self) -> Result<&Compiled, &Invalid> {
        self.0.program.get_or_init(|| compile::compile(&self.0.text)).as_ref()
    }
}

impl From<String> for Condition {
    fn from(text: String) -> Self {
        static KNOWN: LazyLock<Mutex<HashMap<String, Condition>>> = LazyLock::new(Mutex::default);
        let mut known = lock(&KNOWN);
        if known.len() >= REMEMBERED {
            known.clear();
        }
        let new =
            |text: &String| Self(Arc::new(Shared { text: text.clone(), program: OnceLock::new() }));
        known.entry(text).or_insert_with_key(new).clone()
    }
}

impl From<Condition> for String {
    fn from(condition: Condition) -> Self {
        condition.to_string()
    }
}

impl PartialEq for Condition {
    fn eq(&self, other: &Self) -> bool {
        self.0.text == other.0.text
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.text.trim_end())
    }
}

impl fmt::Debug for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0.text, f)
    }
}
