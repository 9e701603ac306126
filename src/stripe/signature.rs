//! The `Stripe-Signature` header: checking it, and writing it as Stripe does.

use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use reqwest::header::{HeaderMap, HeaderValue};
use sha2::{Digest, Sha256};

use crate::base::{Secret, Time};

pub const HEADER: &str = "stripe-signature";

/// Why a request is not taken to be from Stripe. No message repeats any part of the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub enum Refusal {
    #[error("missing signature: there is no Stripe-Signature header. Check that no proxy drops it")]
    Missing,
    #[error("malformed signature: the Stripe-Signature header needs a timestamp t and a v1 value")]
    Malformed,
    #[error(
        "stale signature: the timestamp is older than the source's tolerance. \
         Check this machine's clock"
    )]
    Stale,
    #[error(
        "signature mismatch: the body was altered after Stripe signed it. \
         Make every proxy pass it on unchanged"
    )]
    AlteredBody,
    #[error(
        "signature mismatch: Stripe signed with a secret that this source lacks. \
         Add the destination's signing secret to `secrets`"
    )]
    WrongSecret,
    #[error(
        "signature mismatch: no secret of this source matches. \
         Check `secrets`, and that no proxy alters the body"
    )]
    Mismatch,
}

/// A request's signature. HTTP lets a proxy split a list over several lines of one header.
pub fn header(headers: &HeaderMap) -> Option<Vec<u8>> {
    let lines: Vec<_> = headers.get_all(HEADER).iter().map(HeaderValue::as_bytes).collect();
    (!lines.is_empty()).then(|| lines.join(&b','))
}

/// Checks the raw body against every secret and every `v1` value, each in constant time.
pub fn verify(
    header: Option<&[u8]>,
    body: &[u8],
    secrets: &[Secret],
    tolerance: Duration,
    now: Time,
) -> Result<(), Refusal> {
    let header = String::from_utf8_lossy(header.ok_or(Refusal::Missing)?);
    let timestamp = values(&header, "t").next().ok_or(Refusal::Malformed)?;
    let seconds: i64 = timestamp.parse().map_err(|_| Refusal::Malformed)?;
    values(&header, "v1").next().ok_or(Refusal::Malformed)?;

    let genuine = secrets.iter().any(|secret| {
        let expected = mac(secret.expose(), timestamp, body);
        values(&header, "v1").any(|given| {
            let mut tag = [0; 32];
            hex::decode_to_slice(given, &mut tag).is_ok()
                && expected.clone().verify_slice(&tag).is_ok()
        })
    });
    if !genuine {
        Err(diagnose(&header, body))
    } else if Time::from_seconds(now.seconds()).since(Time::from_seconds(seconds)) > tolerance {
        Err(Refusal::Stale)
    } else {
        Ok(())
    }
}

/// Whether a header has the form that Stripe writes, whoever wrote it.
pub fn is_well_formed(header: &[u8]) -> bool {
    let header = String::from_utf8_lossy(header);
    let is_tag = |value: &str| value.len() == 64 && value.bytes().all(|b| b.is_ascii_hexdigit());
    values(&header, "t").any(|time| time.parse::<u64>().is_ok())
        && values(&header, "v1").any(is_tag)
}

/// The header value that Stripe would send with `body`.
pub fn sign(secret: &str, body: &[u8], at: Time) -> String {
    sign_with_each([secret], body, at)
}

/// The same while a secret is being rolled: a value for each, of which any one may match.
pub fn sign_with_each<'a>(
    secrets: impl IntoIterator<Item = &'a str>,
    body: &[u8],
    at: Time,
) -> String {
    let timestamp = at.seconds().to_string();
    secrets.into_iter().fold(format!("t={timestamp}"), |header, secret| {
        let tag = mac(secret, &timestamp, body).finalize().into_bytes();
        format!("{header},v1={}", hex::encode(tag))
    })
}

/// Reads the unsigned `payload` hint, which only ever chooses the wording of a refusal.
///
/// The `secret` hint is left alone: an answer that depended on it would let anyone guess the end
/// of a secret.
fn diagnose(header: &str, body: &[u8]) -> Refusal {
    match values(header, "payload").find(|hint| hint.len() == 8) {
        Some(hint) if hex::encode(Sha256::digest(body)).ends_with(hint) => Refusal::WrongSecret,
        Some(_) => Refusal::AlteredBody,
        None => Refusal::Mismatch,
    }
}

fn values<'a>(header: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
    header.split(',').filter_map(move |pair| pair.trim().strip_prefix(key)?.strip_prefix('='))
}

fn mac(secret: &str, timestamp: &str, body: &[u8]) -> Hmac<Sha256> {
    Hmac::<Sha256>::new_from_slice(secret.as_bytes())
        .expect("HMAC takes a key of any length")
        .chain_update(timestamp)
        .chain_update(".")
        .chain_update(body)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const BODY: &[u8] = br#"{"id":"evt_1","object":"v2.core.event"}"#;
    const V1: &str = "v1=1104f3e6598dde976b7b5982b46784f5482a97098f895f4fc8458a34198f5c77";
    const SIGNED_AT: i64 = 1_700_000_000;

    fn check(header: &str, body: &[u8], age: i64) -> Result<(), Refusal> {
        let secrets = ["whsec_old", "whsec_test_secret"].map(|secret| secret.to_owned().into());
        let now = Time::from_seconds(SIGNED_AT + age);
        verify(Some(header.as_bytes()), body, &secrets, Duration::from_secs(300), now)
    }

    #[test]
    fn signs_as_stripe_does() {
        let header = sign("whsec_test_secret", BODY, Time::from_seconds(SIGNED_AT));
        assert_eq!(header, format!("t={SIGNED_AT},{V1}"));
    }

    #[test]
    fn one_good_value_passes_among_others_in_any_order() {
        let header = format!("v0=00,v1=zz,v1={}, {V1},new=1,t={SIGNED_AT}", "0".repeat(64));
        assert_eq!(check(&header, BODY, 0), Ok(()));
    }

    #[test]
    fn old_timestamps_are_stale_and_future_ones_pass() {
        let header = format!("t={SIGNED_AT},{V1}");
        assert_eq!(check(&header, BODY, 300), Ok(()));
        assert_eq!(check(&header, BODY, 301), Err(Refusal::Stale));
        assert_eq!(check(&header, BODY, -9000), Ok(()));
    }

    #[test]
    fn each_failure_names_its_cause() {
        let hint = &hex::encode(Sha256::digest(BODY))[56..];
        for (header, body, refusal) in [
            (V1.to_owned(), BODY, Refusal::Malformed),
            (format!("t={SIGNED_AT},{}", V1.replace("v1", "v0")), BODY, Refusal::Malformed),
            (format!("t={SIGNED_AT},v1=00"), BODY, Refusal::Mismatch),
            (format!("t={SIGNED_AT},v1=00,payload={hint}"), BODY, Refusal::WrongSecret),
            (format!("t={SIGNED_AT},{V1},payload={hint}"), b"{}", Refusal::AlteredBody),
        ] {
            assert_eq!(check(&header, body, 0), Err(refusal), "{header}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn any_changed_byte_is_refused(at in 0..BODY.len(), flip in 1..=255u8) {
            let mut body = BODY.to_vec();
            body[at] ^= flip;
            prop_assert_eq!(check(&format!("t={SIGNED_AT},{V1}"), &body, 0), Err(Refusal::Mismatch));
        }

        #[test]
        fn no_made_up_header_passes(header in "((t|v1|payload|é)=?[-0-9a-fé]{0,20},?){0,5}") {
            prop_assert!(check(&header, BODY, 0).is_err());
        }
    }
}
