//! What holds for a kind of value, in whichever section it stands.

use crate::config::Source;
use crate::config::problem::Report;
use crate::config::unexpanded::Unexpanded;

/// Anyone who guesses the name of a variable would have the credential.
pub fn credential(report: &mut Report, path: &str) {
    if let Some(whole @ Unexpanded::Whole(_)) = report.unexpanded.get(path) {
        report.error(path, whole.fault());
    }
}

pub fn usable_name(report: &mut Report, path: &str, name: &str) {
    let plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '-');
    let sound = (1..=64).contains(&name.len()) && name.chars().all(plain);
    report.error_if(
        !sound,
        path,
        "not a usable name",
        "Use up to 64 letters, digits, `_` and `-`.",
    );
}

pub fn lacks_key(report: &Report, path: &str, source: &Source) -> bool {
    source.keys().next().is_none() && !report.is_stand_in(&format!("{path}.api_key"))
}

/// Text that can go in an HTTP header as one token.
pub fn is_word(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_graphic())
}
