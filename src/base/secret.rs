//! Keeping secrets out of logs, errors and replies.

use schemars::JsonSchema;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;

/// Text that cannot be displayed or serialized by accident.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(from = "String")]
#[schemars(with = "String")]
pub struct Secret(SecretString);

impl Secret {
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text.into())
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.expose() == other.expose()
    }
}

/// Hides whatever looks like a Stripe key or signing secret in text that others wrote.
pub fn mask_keys(text: &str) -> String {
    let in_word = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '*' | '+' | '/');
    text.split_inclusive(|c| !in_word(c))
        .map(|piece| {
            let word = piece.trim_end_matches(|c| !in_word(c));
            let is_key = |prefix: &&str| word.len() > prefix.len() && word.starts_with(prefix);
            match ["whsec_", "sk_", "rk_"].into_iter().find(is_key) {
                Some(prefix) => format!("{prefix}…{}", &piece[word.len()..]),
                None => piece.to_owned(),
            }
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_masked_and_other_words_kept() {
        assert_eq!(
            mask_keys("key 'rk_live_****abcd', task_id, api_key:sk_test_1 starts whsec_"),
            "key 'rk_…', task_id, api_key:sk_… starts whsec_"
        );
    }

    #[test]
    fn debug_output_hides_the_value() {
        assert!(!format!("{:?}", Secret::from("hunter2".to_owned())).contains("hunter2"));
    }
}
