//! Noticing a reference that was written in another tool's notation, and so was taken as plain text.

use crate::base::Fault;
use crate::rules::Template;

/// How other tools open and close a reference. `${` gets here only from a variable or a file.
const NOTATIONS: [(&str, &str); 7] =
    [("${{", "}}"), ("${", "}"), ("$(", ")"), ("{{", "}}"), ("%", "%"), ("$env:", ""), ("$", "")];
/// The user name that Azure Event Hubs really wants.
const EVENT_HUBS_USER: &str = "$ConnectionString";

#[derive(Clone, Debug, PartialEq)]
pub enum Unexpanded {
    /// The value is a reference and nothing else. Has its name, unless that could be a password.
    Whole(Option<String>),
    /// The value holds a reference, or is a random word that starts as one does.
    Perhaps,
}

impl Unexpanded {
    /// `written` is the value in the config, and `resolved` is that with its `${}` replaced.
    pub fn find(written: &str, resolved: &str) -> Option<Self> {
        let text = resolved.trim().trim_matches(['"', '\'']);
        let whole = NOTATIONS.into_iter().find_map(|(open, close)| {
            let inner = text.strip_prefix(open)?.strip_suffix(close)?.trim();
            match open {
                "%" | "$" if !is_identifier(inner) || text == EVENT_HUBS_USER => None,
                "%" | "$" if looks_random(inner) => Some(Self::Perhaps),
                // A template's own error says more.
                "{{" if Template::is_placeholder(inner) => None,
                _ => {
                    let is_plain =
                        is_identifier(inner) && inner.contains('_') && !has_lowercase(inner);
                    Some(Self::Whole((is_plain && written == resolved).then(|| inner.to_owned())))
                }
            }
        });
        let is_name = |word: &str| word.len() > 2 && is_identifier(word) && !has_lowercase(word);
        let mut after_dollars = written
            .split('$')
            .skip(1)
            .filter_map(|rest| rest.trim_start_matches('(').split(|c| !is_in_identifier(c)).next());
        whole.or(after_dollars.any(is_name).then_some(Self::Perhaps))
    }

    pub fn fault(&self) -> Fault {
        let (cause, name) = match self {
            Self::Whole(name) => ("is a reference that was never expanded", name.as_deref()),
            Self::Perhaps => ("seems to hold a reference that was never expanded", None),
        };
        let name = name.unwrap_or("NAME");
        Fault::new(
            format!("{cause}, so its own text would be used"),
            format!(
                "Write `${{{name}}}`, with braces, or `${{file:PATH}}`. If it is written so already, \
                 give that variable or file the value itself."
            ),
        )
    }
}

fn is_in_identifier(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

fn is_identifier(text: &str) -> bool {
    text.starts_with(|c: char| !c.is_ascii_digit()) && text.chars().all(is_in_identifier)
}

fn has_lowercase(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_lowercase())
}

/// People name variables in one case, or with words such as these.
fn looks_random(name: &str) -> bool {
    let has_word =
        ["token", "secret", "admin"].iter().any(|word| name.to_lowercase().contains(word));
    let is_mixed = name.contains(|c: char| c.is_ascii_uppercase() || c.is_ascii_digit());
    has_lowercase(name) && is_mixed && !has_word
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn find(text: &str) -> Option<Unexpanded> {
        Unexpanded::find(text, text)
    }

    #[test]
    fn each_notation_is_known_and_only_a_plain_name_is_repeated() {
        for text in ["$A_B", "${A_B}", "$(A_B)", "%A_B%", "{{ A_B }}", "$env:A_B", "\"$A_B\""] {
            assert_eq!(find(text), Some(Unexpanded::Whole(Some("A_B".into()))), "{text}");
        }
        for text in
            ["$ecret", "${{ secrets.TOKEN }}", "{{ .Values.token }}", "$(cat token)", "$adminToken"]
        {
            assert_eq!(find(text), Some(Unexpanded::Whole(None)), "{text}");
        }
        for text in ["$aB3dE9", "$kQ_zXw", "$ab12cd", "amqp://user:$PASSWORD@host", "a.$(STAGE).b"]
        {
            assert_eq!(find(text), Some(Unexpanded::Perhaps), "{text}");
        }
        assert_eq!(Unexpanded::find("${PASSWORD}", "$A_B"), Some(Unexpanded::Whole(None)));
        for text in
            ["$ConnectionString", "{{type}}", "{type}", "%2f", "pa$$word", "$", "$2b$10$abc"]
        {
            assert_eq!(find(text), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn no_generated_secret_is_taken_for_one(secret in "(whsec_|rk_live_)?[A-Za-z0-9+/=_-]{8,40}") {
            prop_assert_eq!(find(&secret), None);
        }
    }
}
