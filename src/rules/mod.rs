//! Deciding where an event goes and in what form. No I/O happens here.

mod condition;
mod fields;
mod pattern;
mod plan;
mod route;
mod rule;
mod template;

pub use condition::{Condition, Facts, Subject};
pub use fields::{FieldPath, Reach, trim};
pub use pattern::Pattern;
pub use plan::{Candidate, Envelope, Plan, Route};
pub use route::{Addressing, Field, Router, Verdict};
pub use rule::{IfUnavailable, Part, Rule, To};
pub use template::{Alphabet, Incoming, Template};
