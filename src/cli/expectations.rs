//! Holding the messages of one of the config's `tests` against its `expect`.

use crate::base::{Fault, count};
use crate::config::Expectation;
use crate::rules::{Route, has_field};
use crate::stripe::Payload;

/// A message that a test's event gives. Its body has no envelope.
pub struct Sent {
    pub route: Route,
    pub body: String,
    pub payload: Payload,
}

/// Each expectation must be met by a message of its own, in any order.
pub fn check(expected: &[Expectation], sent: &[Sent]) -> Result<(), Fault> {
    if expected.len() != sent.len() {
        let cause =
            format!("gives {}, and `expect` has {}", count(sent.len(), "message"), expected.len());
        return Err(Fault::new(cause, "Write one entry for each message. `{}` takes any."));
    }
    let mut taken_by = vec![None; sent.len()];
    for (index, expectation) in expected.iter().enumerate() {
        if assign(index, expected, sent, &mut taken_by, &mut vec![false; sent.len()]) {
            continue;
        }
        let free = sent.iter().zip(&taken_by).filter(|(_, by)| by.is_none());
        let differences =
            free.map(|(message, _)| (&message.route.sink, differences(expectation, message)));
        let is_far = |sink: &String| expectation.sink.as_ref().is_some_and(|own| own != sink);
        let (sink, nearest) =
            differences.min_by_key(|(sink, all)| (is_far(sink), all.len())).unzip();
        let (sink, nearest) =
            (sink.map_or("", String::as_str), nearest.unwrap_or_default().join(", and "));
        let cause = format!("`expect[{index}]` is not met: in the message for {sink}, {nearest}");
        return Err(Fault::new(cause, "`thinbridge explain --body` shows the messages."));
    }
    Ok(())
}

/// Finds a message for one expectation, by giving earlier ones other messages if need be.
fn assign(
    index: usize,
    expected: &[Expectation],
    sent: &[Sent],
    taken_by: &mut [Option<usize>],
    tried: &mut [bool],
) -> bool {
    (0..sent.len()).filter(|own| differences(&expected[index], &sent[*own]).is_empty()).any(|own| {
        let is_free = !std::mem::replace(&mut tried[own], true)
            && taken_by[own].is_none_or(|earlier| assign(earlier, expected, sent, taken_by, tried));
        if is_free {
            taken_by[own] = Some(index);
        }
        is_free
    })
}

fn differences(expected: &Expectation, Sent { route, body, payload }: &Sent) -> Vec<String> {
    let names = [
        ("sink", &expected.sink, &route.sink),
        ("target", &expected.target, &route.target),
        ("key", &expected.key, &route.key),
        ("routing key", &expected.routing_key, &route.routing_key),
    ];
    let names = names.into_iter().filter_map(|(name, expected, actual)| {
        let expected = expected.as_ref().filter(|own| *own != actual)?;
        Some(format!("the {name} is `{actual}` and not `{expected}`"))
    });
    let missing = expected.present.iter().filter(|path| !has_field(body, *payload, path));
    let surplus = expected.absent.iter().filter(|path| has_field(body, *payload, path));
    (names.chain(missing.map(|path| format!("`{path}` is absent"))))
        .chain(surplus.map(|path| format!("`{path}` is present")))
        .collect()
}
