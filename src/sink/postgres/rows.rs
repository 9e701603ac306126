//! Messages as the columns of a batch of rows.

use std::borrow::Cow;

use tokio_postgres::types::{ToSql, Type};

use super::object::FetchedObject;
use super::table::TableMode;
use crate::{Message, Outcome};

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
    pub fn add(&mut self, mode: TableMode, message: &'a Message) -> Outcome {
        let body = storable_json(&message.body);
        if mode == TableMode::Append {
            self.delivery_id.push(message.deduplication_id());
            self.event_type.push(storable(&message.event_type));
            self.rule.push(storable(&message.rule));
            self.key.push(storable(&message.key));
            self.replay.push(message.headers().any(|(name, _)| name == "thinbridge-replay"));
            self.body.push(body);
        } else {
            let object = FetchedObject::of(&body, message.content_type)?;
            self.version.push(object.version);
            self.object_id.push(object.id);
            self.kind.push(object.kind);
            self.deleted.push(object.deleted);
            self.object.push(object.json.map(Into::into));
        }
        self.source.push(storable(&message.source));
        self.livemode.push(message.livemode);
        self.account.push(storable(message.context.as_deref().unwrap_or_default()));
        self.event_id.push(storable(&message.event_id));
        Ok(())
    }

    /// The parameters of the mode's `INSERT`.
    pub fn values(&self, mode: TableMode) -> Vec<(&(dyn ToSql + Sync), Type)> {
        let (text, boolean) = (|| Type::TEXT_ARRAY, || Type::BOOL_ARRAY);
        let mut values: Vec<(&(dyn ToSql + Sync), _)> = vec![
            (&self.source, text()),
            (&self.livemode, boolean()),
            (&self.account, text()),
            (&self.event_id, text()),
        ];
        match mode {
            TableMode::Append => values.extend([
                (&self.delivery_id as _, text()),
                (&self.event_type as _, text()),
                (&self.rule as _, text()),
                (&self.key as _, text()),
                (&self.replay as _, boolean()),
                (&self.body as _, text()),
            ]),
            TableMode::Latest => values.extend([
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
