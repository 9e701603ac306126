//! A rule's `if`, and the values that it reads.

use serde_json::{Value, json};

use super::mutate;
use crate::base::Time;
use crate::rules::{Condition, Facts, Pattern, SeenEvents};
use crate::stripe::fields::Content;

/// 2026-01-01T00:00:00Z
const NOW: Time = Time(1_767_225_600_000);
const CONDITIONS: [&str; 6] = [
    r"object.customer.matches(r'^cus_\w+$') && !matches(object.currency, 'x')",
    "object.customer.lowerAscii().startsWith('cus_')",
    "timestamp(object.created) > now - duration('24h')",
    "timestamp('2026-01-01T00:00:00Z') + duration(object.metadata.ttl) > now",
    "object.?metadata.?app.orValue('') != 'shop' && !object.?discount.id.hasValue()",
    "object.discounts.exists(d, d.size() > object.total / 100) || has(object.a)",
];

fn snapshot(object: Value) -> String {
    json!({"object": "event", "data": {"object": object}}).to_string()
}

#[test]
fn a_condition_has_one_result_or_an_error_with_advice_that_quotes_no_value() {
    let message = snapshot(json!({
        "customer": "cus_SECRET", "currency": "eur", "created": 1_767_225_000, "total": 250,
        "discount": null, "discounts": ["di_SECRET"], "metadata": {"app": "SECRET", "ttl": "90m"},
    }));
    let seen = SeenEvents {
        types: vec![Pattern::from("*".to_owned())],
        object: Content::of("invoice").unwrap(),
        expanded: Vec::new(),
        sees_thin: false,
        sees_snapshots: true,
    };
    for text in CONDITIONS {
        let holds = Condition::from(text.to_owned()).holds(&Facts::new(&message, NOW));
        assert_eq!(holds, Ok(true), "{text}");
    }
    let words = [".?a", "[?0]", ".value()", ".lowerAscii()", " - now", " + 1", "(", ")", "a"];
    mutate(600, &words, |mutator| {
        let condition = Condition::from(mutator.text(&CONDITIONS));
        let (facts, quick) = (Facts::new(&message, NOW), Facts::quick(&message, NOW));
        let result = condition.holds(&facts);
        for fault in result.as_ref().err().into_iter().chain(&condition.review(&seen).fault) {
            let is_quoted = fault.to_string().to_uppercase().contains("SECRET");
            assert!(!is_quoted && !fault.advice.is_empty(), "{fault}");
        }
        assert_eq!(condition.trace(&facts).0, result);
        assert!(condition.holds(&quick) == result || quick.gave_up());
        condition.invalid().is_none()
    });
}

#[test]
fn each_function_takes_any_text_that_a_customer_can_write() {
    let examples =
        ["Shop-12", "2025-12-31T23:00:00.5-01:00", "-1.5h 30m", "18446744073709551615s 999ms"];
    let [matches, lowers, is_past, lasts, is_optional_key] = [
        "object.text.matches('^Shop-[0-9]+$')",
        "object.text.lowerAscii() == object.lower",
        "timestamp(object.text) < now",
        "now + duration(object.text) - now == duration(object.text)",
        "object.?metadata[?object.text].orValue(false)",
    ]
    .map(|text| Condition::from(text.to_owned()));
    mutate(5000, &["1ms", "y", "Z", "+23:59", "É", "9999"], |mutator| {
        let text = mutator.text(&examples);
        let (lower, metadata) = (text.to_ascii_lowercase(), json!({"Shop-12": true}));
        let message = snapshot(json!({"text": text, "lower": lower, "metadata": metadata}));
        let facts = Facts::new(&message, NOW);
        let is_number = |rest: &str| !rest.is_empty() && rest.bytes().all(|c| c.is_ascii_digit());
        let is_shop = text.strip_prefix("Shop-").is_some_and(is_number);
        assert_eq!(matches.holds(&facts), Ok(is_shop));
        assert_eq!(lowers.holds(&facts), Ok(true));
        assert_eq!(is_optional_key.holds(&facts), Ok(text == "Shop-12"));
        let time = text.parse::<Time>().ok();
        assert_eq!(is_past.holds(&facts).ok(), time.map(|time| time < NOW));
        let lasts = lasts.holds(&facts);
        assert_ne!(lasts, Ok(false));
        is_shop || time.is_some() || lasts.is_ok()
    });
}
