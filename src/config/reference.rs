//! `${NAME}`, `${NAME:-default}` and `${file:PATH}` inside a value.

use std::path::PathBuf;

use super::decode;
use crate::base::Fault;
use crate::rules::Template;

/// Whether every `${}` reference has to resolve.
#[derive(Clone, Copy, PartialEq)]
pub enum Secrets {
    Required,
    /// An absent one gets a stand-in. For commands that do not use them all.
    Optional,
}

#[derive(Debug, PartialEq)]
pub enum Unresolved {
    Malformed(Fault),
    /// The variable or file is not there, which is to be expected in a user's CI.
    Absent(Fault),
}

/// The text with each reference replaced. What a reference brings in is not looked at again.
/// Every file that is named is added to `files`.
pub fn resolve(text: &str, files: &mut Vec<PathBuf>) -> Result<String, Unresolved> {
    let mut resolved = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        rest = after;
        if let Some(before) = before.strip_suffix('$') {
            resolved.extend([before, "${"]);
            continue;
        }
        let reference;
        (reference, rest) = after.split_once('}').ok_or_else(malformed)?;
        resolved.push_str(before);
        resolved.push_str(&match reference.strip_prefix("file:") {
            Some(path) => {
                files.push(path.into());
                file(path)?
            }
            None => variable(reference)?,
        });
    }
    Ok(resolved + rest)
}

fn variable(reference: &str) -> Result<String, Unresolved> {
    let (name, default) = match reference.split_once(":-") {
        Some((name, default)) => (name, Some(default)),
        None => (reference, None),
    };
    if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        return Err(malformed());
    }
    match (std::env::var(name).ok(), default) {
        (Some(value), Some(default)) if value.is_empty() => Ok(default.to_owned()),
        (Some(value), _) => Ok(value),
        (None, Some(default)) => Ok(default.to_owned()),
        (None, None) if Template::is_placeholder(name) => Err(Unresolved::Malformed(Fault::new(
            format!("`${{{name}}}` names a variable, which is not set"),
            format!("For the event's own value, write `\"{{{name}}}\"`, with no `$`."),
        ))),
        (None, None) => Err(Unresolved::Absent(Fault::new(
            format!("the variable {name} is not set"),
            format!(
                "Export it, or read a file with `${{file:PATH}}`. Unless it is a secret, it can also \
                 have a default: `${{{name}:-VALUE}}`."
            ),
        ))),
    }
}

fn file(path: &str) -> Result<String, Unresolved> {
    let text = std::fs::read(path).and_then(|bytes| decode(&bytes).map_err(std::io::Error::other));
    let text = text.map_err(|error| {
        let advice = "Check the path, which starts at the working directory, and its permissions.";
        Unresolved::Absent(Fault::new(format!("cannot read {path}: {error}"), advice))
    })?;
    Ok(text.strip_suffix("\r\n").or(text.strip_suffix('\n')).unwrap_or(&text).to_owned())
}

fn malformed() -> Unresolved {
    Unresolved::Malformed(Fault::new(
        "a malformed reference",
        "Write `${NAME}`, `${NAME:-default}` or `${file:PATH}`, or `$${` for a literal `${`.",
    ))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn references_resolve_once() {
        let secret = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&secret, "${a}: #\n\r\n").unwrap();
        let text =
            format!("${{UNSET_IN_TESTS:-x:y}}/$${{z}}/${{file:{}}}", secret.path().display());
        let mut files = Vec::new();
        assert_eq!(resolve(&text, &mut files).unwrap(), "x:y/${z}/${a}: #\n");
        assert_eq!(files, [secret.path()]);
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn escaping_gives_back_any_text(text in "[${}a:-]{0,12}") {
            prop_assert_eq!(resolve(&text.replace("${", "$${"), &mut Vec::new()), Ok(text));
        }
    }
}
