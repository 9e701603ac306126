//! Deciding where an event goes and in what form. No I/O happens here.

mod pattern;
mod redact;
mod route;
mod rule;
mod template;

pub use pattern::Pattern;
pub use redact::{Reach, RedactPath, redact};
pub use route::{Addressing, Field, Plan, Route, Router, Verdict};
pub use rule::{IfUnavailable, Part, Rule, To};
pub use template::{Alphabet, Template};
