use proptest::prelude::*;

use super::*;
use crate::base::Time;
use crate::rules::Facts;
use crate::stripe::{Event, Payload};

fn template(text: &str) -> Template {
    text.to_owned().try_into().unwrap()
}

/// What a template gives as a name, and as a key.
fn fill(text: &str, event_type: &str, body: &str) -> (String, Option<String>) {
    let event = Event { event_type: event_type.into(), ..Event::default() };
    let incoming = Incoming { source: "main", event: &event, body: &Facts::new(body, Time(0)) };
    (
        template(text).name(incoming, None, |c| c.is_ascii_graphic()),
        template(text).key(incoming, None),
    )
}

#[test]
fn names_are_tamed_and_missing_values_are_none() {
    assert_eq!(
        fill("{source}.{mode}.{type}.{context}", "v2.core.account[identity].updated", "{}").0,
        "main.test.v2.core.account.identity.updated.none"
    );
}

#[test]
fn a_key_is_untamed_and_needs_every_value() {
    assert_eq!(fill("k/{type}", "a[b]", "{}").1.unwrap(), "k/a[b]");
    assert_eq!(fill("{type}{context}", "a", "{}").1, None);
}

#[test]
fn a_path_gives_text_numbers_and_booleans_and_nothing_else() {
    let body = r#"{"a":{"s":"x\u0000é","n":1.10,"b":true,"l":[7],"e":"","z":null}}"#;
    for (path, key) in [("s", "x?é"), ("n", "1.10"), ("b", "true"), ("l.0", "7")] {
        assert_eq!(fill(&format!("{{event.a.{path}}}"), "t", body).1.unwrap(), key);
    }
    for path in ["a", "a.l", "a.l.1", "a.e", "a.z", "a.s.x", "b"] {
        assert_eq!(fill(&format!("{{event.{path}}}"), "t", body), ("none".into(), None));
    }
}

#[test]
fn the_first_choice_with_a_value_is_taken() {
    let object =
        r#"{"id":"in_1","customer":{"id":"cus_1","metadata":{"app":"a b"}},"n":null,"s":"x"}"#;
    let incoming =
        Incoming { source: "main", event: &Event::default(), body: &Facts::new("{}", Time(0)) };
    for (text, key) in [
        ("{object.customer ?? object.id}", Some("cus_1")),
        ("{object.n.a ?? object.s.a??object.customer.metadata.app}", Some("a b")),
        ("{context ?? object.customer.metadata ?? 'a ?? b'}.{source}", Some("a ?? b.main")),
        ("{object.n ?? context}", None),
        ("{object.n ?? ''}", None),
    ] {
        assert_eq!(template(text).key(incoming, Some(object)).as_deref(), key, "{text}");
    }
}

#[test]
fn object_is_the_fetched_one_or_else_a_snapshots() {
    let body = &Facts::new(r#"{"data":{"object":{"a":"own"}}}"#, Time(0));
    let key = |payload, fetched| {
        let event = &Event { payload, ..Event::default() };
        template("{object.a ?? 'no'}").key(Incoming { source: "", event, body }, fetched).unwrap()
    };
    assert_eq!(key(Payload::Snapshot, Some(r#"{"a":"fetched"}"#)), "fetched");
    assert_eq!(key(Payload::Snapshot, Some("{}")), "no");
    assert_eq!([key(Payload::Snapshot, None), key(Payload::Thin, None)], ["own", "no"]);
}

#[test]
fn slips_are_refused() {
    let paths = ["{event}", "{event.}", "{event.a[0]}", "{event.*}", "{event.hydration.a}"];
    for text in [
        "{typ}",
        "{type",
        "type}",
        "{{type}}",
        "{}",
        "{object}",
        "{id ??}",
        "{'a' ?? id}",
        "{ 'a' ?? id}",
        "{id ?? 'a}",
        "{id ?? a}",
        "{id || type}",
    ]
    .iter()
    .chain(&paths)
    {
        assert!(Template::try_from(text.to_string()).is_err(), "{text}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    /// A delivery's templates are stored as text.
    #[test]
    fn what_is_read_is_written_to_mean_the_same(text in r"(\{|\}|id|object\.a|event\.b|\?\?|\?|'| |\.){0,9}") {
        if let Ok(read) = Template::try_from(format!("{{{text}}}")) {
            prop_assert_eq!(template(&read.to_string()), read);
        }
    }

    #[test]
    fn no_value_escapes_the_alphabet(value in ".{0,20}", repeats in 1..100usize) {
        let body = serde_json::json!({"a": value.repeat(repeats)}).to_string();
        let (name, key) = fill("{type}{event.a}", &value, &body);
        prop_assert!(name.chars().all(|c| c.is_ascii_graphic() && !"*#[]".contains(c)));
        prop_assert!(key.unwrap_or_default().len() <= value.len() + choice::MAX_VALUE);
    }
}
