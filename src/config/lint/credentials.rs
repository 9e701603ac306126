//! Warnings about secrets that are not shaped like what they stand for. None quotes its value.

use std::collections::HashSet;

use crate::base::Secret;
use crate::config::problem::Report;
use crate::config::{Config, Source};
use crate::stripe::ApiKey;

/// After `whsec_`, Stripe's secrets have 32 characters or more.
const SHORTEST_SECRET: usize = 24;
const SHORTEST_TOKEN: usize = 16;
const KEY_PREFIXES: [&str; 3] = ["sk_", "rk_", "rkcs_"];

pub fn lint(config: &Config, report: &mut Report) {
    for (name, source) in &config.sources {
        // Any secret will do for a trial on one's own machine.
        let is_trial = config.server.listen.ip().is_loopback()
            && source.keys().all(|key| key.livemode() != Some(true));
        for (index, secret) in source.secrets.iter().enumerate() {
            if let Some((cause, advice)) = signing_secret(secret.expose(), is_trial) {
                report.warn_if(true, &format!("sources.{name}.secrets[{index}]"), cause, advice);
            }
        }
        keys(&format!("sources.{name}"), source, report);
    }
    for (path, token) in config.admin.all_tokens() {
        admin_token(config, &format!("{path}.token"), token.token.expose(), report);
    }
}

fn admin_token(config: &Config, path: &str, token: &str, report: &mut Report) {
    let advice = "Make one with `openssl rand -hex 24`.";
    report.warn_if(is_guessable(token), path, "is easy to guess", advice);
    let is_stripes = |source: &Source| {
        let mut own =
            source.secrets.iter().map(Secret::expose).chain(source.keys().map(ApiKey::expose));
        own.any(|own| own == token)
    };
    let is_shared = !report.is_stand_in(path) && config.sources.values().any(is_stripes);
    report.warn_if(is_shared, path, "is also one of Stripe's secrets", advice);
}

fn signing_secret(secret: &str, is_trial: bool) -> Option<(&'static str, &'static str)> {
    let copy = "Copy the destination's whole signing secret, which starts with `whsec_`, with no \
                quotes. `stripe listen` prints its own.";
    let is_in_secret = |c: char| c.is_ascii_alphanumeric() || "_-+/=".contains(c);
    match secret.strip_prefix("whsec_").filter(|rest| rest.chars().all(is_in_secret)) {
        _ if secret.matches("whsec_").count() > 1 => Some((
            "holds several secrets as one, so no signature will match",
            "Write a list: `secrets: [\"${OLD_SECRET}\", \"${NEW_SECRET}\"]`.",
        )),
        None | Some("") => Some(("is not shaped like a signing secret", copy)),
        Some(rest) if is_placeholder(rest) => {
            Some(("is a placeholder that anyone can guess", copy))
        }
        Some(rest) if rest.len() < SHORTEST_SECRET && !is_trial => {
            Some(("is shorter than Stripe's signing secrets: cut off, or easy to guess", copy))
        }
        Some(_) => None,
    }
}

fn keys(path: &str, source: &Source, report: &mut Report) {
    for (setting, key) in source.named_keys() {
        let (text, at) = (key.expose(), format!("{path}.{setting}"));
        let is_shaped = KEY_PREFIXES.iter().any(|prefix| text.starts_with(prefix))
            && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && !text.ends_with('_');
        report.warn_if(
            !is_shaped,
            &at,
            "is not shaped like an API key",
            "Copy one whole key, which starts with `rk_` or `sk_`, with no quotes.",
        );
        report.warn_if(
            key.is_for_organization() && source.context.is_none(),
            &at,
            "is an organization's key, so Stripe refuses every call that names no account",
            "Add `context: acct_…` to the source, for backfill, reconcile and `destination`.",
        );
    }
}

fn is_guessable(token: &str) -> bool {
    let is_variables_name = token.contains("TOKEN") && token == token.to_uppercase();
    token.len() < SHORTEST_TOKEN
        || HashSet::<char>::from_iter(token.chars()).len() < 6
        || is_variables_name
        || is_placeholder(token)
}

fn is_placeholder(text: &str) -> bool {
    let letters = text.to_lowercase().replace(['-', '_'], "");
    ["changeme", "replaceme", "password", "yourtoken", "yoursecret"]
        .iter()
        .any(|word| letters.contains(word))
}
