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
            match secret_starts_at(word) {
                Some(at) => format!("{}…{}", &word[..at], &piece[word.len()..]),
                None => piece.to_owned(),
            }
        })
        .collect()
}

/// Where a key's prefix ends. Within a word, as in `work_dir`, it takes more than the prefix to tell.
fn secret_starts_at(word: &str) -> Option<usize> {
    let is_key = |at: usize, prefix: &str| {
        let tail = &word[at + prefix.len()..];
        let has_mode = ["live_", "test_", "org_"].iter().any(|mode| tail.starts_with(mode));
        let is_random = tail.split('_').any(|part| part.len() >= 16);
        at == 0 && !tail.is_empty() || is_random && (has_mode || prefix == "whsec_")
    };
    let places = ["whsec_", "sk_", "rk_"].into_iter().flat_map(|prefix| word.match_indices(prefix));
    places.filter(|(at, prefix)| is_key(*at, prefix)).map(|(at, prefix)| at + prefix.len()).min()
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
        assert_eq!(
            mask_keys(
                "/run/whsec_0123456789abcdef %20sk_live_0123456789abcdef network_test_failed"
            ),
            "/run/whsec_… %20sk_… network_test_failed"
        );
        assert_eq!(mask_keys("/work_dir/secrets/thinbridge"), "/work_dir/secrets/thinbridge");
    }

    #[test]
    fn debug_output_hides_the_value() {
        assert!(!format!("{:?}", Secret::from("hunter2".to_owned())).contains("hunter2"));
    }
}
