//! Deciding where an event goes and in what form. No I/O happens here.

mod address;
mod condition;
mod fields;
mod pattern;
mod plan;
mod route;
mod rule;
mod template;

pub use address::{Addressing, FilledAddress, LateAddress, Lobby, TemplateSetting};
pub use condition::{Condition, Facts, SeenEvents};
pub use fields::{FieldPath, Reach, has_field, trim};
pub use pattern::Pattern;
pub use plan::{Candidate, Envelope, Plan, Route, Whereabouts};
pub use route::{Router, Verdict};
pub use rule::{IfUnavailable, Miss, Part, Rule, To};
pub use template::{Alphabet, Choice, Incoming, Template};
