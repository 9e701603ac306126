//! Messages as the columns of a batch of rows.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::value::RawValue;
use tokio_postgres::types::{ToSql, Type};

use super::table::Mode;
use crate::{Failure, Message, Outcome};

type Texts<'a> = Vec<Cow<'a, str>>;

#[derive(Default)]
pub struct Rows<'a> {
    source: Texts<'a>,
    livemode: Vec<bool>,
    account: Texts<'a>,
    event_id: Texts<'a>,
    // Only for `append`.
    delivery_id: Vec<String>,
    event_type: Texts<'a>,
    rule: Texts<'a>,
    key: Texts<'a>,
    replay: Vec<bool>,
    body: Texts<'a>,
    // Only for `latest`.
    object_id: Vec<String>,
    kind: Vec<String>,
    version: Vec<i64>,
    deleted: Vec<bool>,
    object: Vec<Option<String>>,
}

impl<'a> Rows<'a> {
    pub fn add(&mut self, mode: Mode, message: &'a Message) -> Outcome {
        let body = storable_json(&message.body);
        if mode == Mode::Append {
            self.delivery_id.push(message.deduplication_id());
            self.event_type.push(storable(&message.event_type));
            self.rule.push(storable(&message.rule));
            self.key.push(storable(&message.key));
            self.replay.push(message.headers().any(|(name, _)| name == "thinbridge-replay"));
            self.body.push(body);
        } else {
            let (Identity { id, kind }, read) = read_object(&body, message.content_type)?;
            self.version.push(read.version.ok_or_else(no_object)?);
            self.object_id.push(id);
            self.kind.push(kind);
            self.deleted.push(read.deleted);
            self.object.push(read.object.filter(|_| !read.deleted).map(|json| json.get().into()));
        }
        self.source.push(storable(&message.source));
        self.livemode.push(message.livemode);
        self.account.push(storable(message.context.as_deref().unwrap_or_default()));
        self.event_id.push(storable(&message.event_id));
        Ok(())
    }

    /// The parameters of the mode's `INSERT`.
    pub fn values(&self, mode: Mode) -> Vec<(&(dyn ToSql + Sync), Type)> {
        let (text, boolean) = (|| Type::TEXT_ARRAY, || Type::BOOL_ARRAY);
        let mut values: Vec<(&(dyn ToSql + Sync), _)> = vec![
            (&self.source, text()),
            (&self.livemode, boolean()),
            (&self.account, text()),
            (&self.event_id, text()),
        ];
        match mode {
            Mode::Append => values.extend([
                (&self.delivery_id as _, text()),
                (&self.event_type as _, text()),
                (&self.rule as _, text()),
                (&self.key as _, text()),
                (&self.replay as _, boolean()),
                (&self.body as _, text()),
            ]),
            Mode::Latest => values.extend([
                (&self.object_id as _, text()),
                (&self.kind as _, text()),
                (&self.version as _, Type::INT8_ARRAY),
                (&self.deleted as _, boolean()),
                (&self.object as _, text()),
            ]),
        }
        values
    }
}

#[derive(Deserialize)]
struct Identity {
    id: String,
    #[serde(rename = "type")]
    kind: String,
}

#[derive(Deserialize)]
struct Read<'a> {
    version: Option<i64>,
    #[serde(default)]
    deleted: bool,
    #[serde(borrow)]
    object: Option<&'a RawValue>,
}

/// The fetched object of an event, and which object the event says that it is.
fn read_object<'a>(body: &'a str, content_type: &str) -> Outcome<(Identity, Read<'a>)> {
    let event = if content_type == "application/json" { Some(body) } else { field(body, "data") };
    let at = |path: &str| path.split('.').try_fold(event?, field);
    let read = at("hydration.related_object").and_then(|json| serde_json::from_str(json).ok());
    let of_thin = at("related_object").and_then(|json| serde_json::from_str(json).ok());
    let of_snapshot = || {
        let (object, text) = (at("data.object")?, |json| serde_json::from_str(json).ok());
        Some(Identity { id: text(field(object, "id")?)?, kind: text(field(object, "object")?)? })
    };
    let read = read.ok_or_else(no_object)?;
    let advice =
        "Keep such events from this sink, or stop redacting the id, then use `replay --move`.";
    let identity = of_thin.or_else(of_snapshot);
    Ok((
        identity.ok_or_else(|| {
            Failure::rejected("the event does not give its object's id and kind", advice)
        })?,
        read,
    ))
}

fn field<'a>(json: &'a str, name: &str) -> Option<&'a str> {
    let mut fields: std::collections::HashMap<String, &RawValue> =
        serde_json::from_str(json).ok()?;
    fields.remove(name).map(RawValue::get)
}

fn no_object() -> Failure {
    let advice = "`thinbridge events show` says why. Keep such events from this sink with `types` or \
                  `except`, and discard this one. A snapshot event needs `refetch: true`.";
    Failure::rejected("`mode: latest` needs a fetched object, and this event has none", advice)
}

/// PostgreSQL's text cannot hold a NUL.
fn storable(text: &str) -> Cow<'_, str> {
    if text.contains('\0') { text.replace('\0', "\u{fffd}").into() } else { text.into() }
}

/// Nor can `jsonb`, which also refuses half of a surrogate pair.
fn storable_json(json: &str) -> Cow<'_, str> {
    let unit = |at: usize| u16::from_str_radix(json.get(at..at + 6)?.strip_prefix(r"\u")?, 16).ok();
    let (mut result, mut at) = (Cow::Borrowed(json), 0);
    while let Some(found) = json.get(at..).and_then(|rest| rest.find('\\')) {
        at += found;
        at += match (unit(at), unit(at + 6)) {
            (Some(0xd800..=0xdbff), Some(0xdc00..=0xdfff)) => 12,
            (Some(0 | 0xd800..=0xdfff), _) => {
                result.to_mut().replace_range(at..at + 6, r"\ufffd");
                6
            }
            _ => 2,
        };
    }
    result
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn only_what_jsonb_refuses_is_replaced(
            pieces in prop::collection::vec(0..8usize, 0..8),
        ) {
            let written = [r"\u0000", r"\\", "u0000", r"\ud83d", r"\uDE00", "é", r"\n", r"\u00e9"];
            let meant = |piece: &usize| match piece {
                0 => vec![0xfffd],
                3 => vec![0xd83d],
                4 => vec![0xde00],
                _ => Vec::from_iter(["", "\\", "u0000", "", "", "é", "\n", "é"][*piece].encode_utf16()),
            };
            let json = format!(r#""{}""#, String::from_iter(pieces.iter().map(|piece| written[*piece])));
            let expected = String::from_utf16_lossy(&Vec::from_iter(pieces.iter().flat_map(meant)));
            prop_assert_eq!(serde_json::from_str::<String>(&storable_json(&json)).unwrap(), expected);
        }
    }
}
