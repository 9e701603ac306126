//! The variables of a condition, made from one message's JSON when the first condition needs them.

use std::cell::{Cell, OnceCell};
use std::collections::HashMap;
use std::fmt;

use cel::common::types::{
    CelBool, CelDouble, CelInt, CelList, CelMap, CelMapKey, CelNull, CelString,
};
use cel::common::value::{CowVal, Val};
use cel::context::VariableResolver;
use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

use super::time::{Millis, Timestamp};
use crate::base::{Fault, Time};

/// The most steps that one condition may take.
pub(super) const MAX_STEPS: usize = 1_000_000;
/// About a millisecond's work each.
const QUICK_STEPS: usize = 10_000;
const QUICK_BYTES: usize = 64 << 10;

pub struct Facts<'a> {
    json: &'a str,
    received_at: Time,
    is_quick: bool,
    root: OnceCell<Option<Parsed<'a>>>,
    gave_up: Cell<bool>,
}

impl<'a> Facts<'a> {
    pub fn new(json: &'a str, received_at: Time) -> Self {
        Self {
            json,
            received_at,
            is_quick: false,
            root: OnceCell::new(),
            gave_up: Cell::new(false),
        }
    }

    /// For a thread that must not be held up. Results count only if [`Self::gave_up`] says no.
    pub fn quick(json: &'a str, received_at: Time) -> Self {
        Self { is_quick: true, ..Self::new(json, received_at) }
    }

    /// Whether a condition has needed more work than it was allowed.
    pub fn gave_up(&self) -> bool {
        self.gave_up.get()
    }

    pub(in crate::rules) fn json(&self) -> &'a str {
        self.json
    }

    pub(super) fn give_up(&self) {
        self.gave_up.set(true);
    }

    pub(super) fn steps(&self) -> usize {
        if self.is_quick { QUICK_STEPS } else { MAX_STEPS }
    }

    pub(super) fn variables(&self) -> Result<Variables<'_>, Fault> {
        if self.is_quick && (self.gave_up() || self.json.len() > QUICK_BYTES) {
            self.give_up();
            return Err(Fault::new("it was not evaluated", ""));
        }
        let root = self.root.get_or_init(|| serde_json::from_str(self.json).ok());
        let Parsed(event) = root.as_ref().ok_or_else(|| {
            Fault::new(
                "the data holds a number or an escape that is out of range",
                "Send this event with a rule that has no condition.",
            )
        })?;
        let is_snapshot =
            at(&**event, "object").is_some_and(|kind| kind.equals(&CelString::from("event")));
        let object = at(&**event, "hydration.related_object.object")
            .or_else(|| at(&**event, "data.object").filter(|_| is_snapshot));
        let now = Millis(self.received_at.0);
        Ok(Variables { event: &**event, object: object.unwrap_or(&CelNull), now })
    }
}

fn at<'b, 'v>(root: &'b (dyn Val + 'v), path: &'v str) -> Option<&'b (dyn Val + 'v)> {
    path.split('.').try_fold(root, |value, key| {
        Some(&**value.downcast_ref::<CelMap>()?.get(&CelMapKey::from(key))?)
    })
}

pub(super) struct Variables<'a> {
    event: &'a (dyn Val + 'a),
    object: &'a (dyn Val + 'a),
    now: Timestamp,
}

impl VariableResolver for Variables<'_> {
    fn resolve<'b>(&'b self, name: &str) -> Option<CowVal<'b, 'b>> {
        match name {
            "event" => Some(CowVal::Borrowed(self.event)),
            "object" => Some(CowVal::Borrowed(self.object)),
            "now" => Some(CowVal::Borrowed(&self.now)),
            _ => None,
        }
    }
}

/// Any JSON value as CEL's. The crate's own conversion makes positive integers unsigned, and those
/// do not add to a plain `1`.
struct Parsed<'a>(Box<dyn Val + 'a>);

impl<'a> Parsed<'a> {
    fn new<E>(value: impl Val + 'a) -> Result<Self, E> {
        Ok(Self(Box::new(value)))
    }
}

impl<'de> Deserialize<'de> for Parsed<'de> {
    fn deserialize<D: Deserializer<'de>>(json: D) -> Result<Self, D::Error> {
        json.deserialize_any(AnyJson)
    }
}

struct AnyJson;

impl<'de> Visitor<'de> for AnyJson {
    type Value = Parsed<'de>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Parsed::new(CelNull)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Self::Value, E> {
        Parsed::new(CelBool::from(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Self::Value, E> {
        Parsed::new(CelInt::from(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self::Value, E> {
        match i64::try_from(number) {
            Ok(number) => Parsed::new(CelInt::from(number)),
            Err(_) => Parsed::new(CelDouble::from(number as f64)),
        }
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self::Value, E> {
        Parsed::new(CelDouble::from(number))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
        Parsed::new(CelString::from(text))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
        Parsed::new(CelString::from(text.to_owned()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self::Value, A::Error> {
        let mut list = Vec::new();
        while let Some(Parsed(item)) = items.next_element()? {
            list.push(item);
        }
        Parsed::new(CelList::from(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<Self::Value, A::Error> {
        let mut map = HashMap::new();
        while let Some((Parsed(key), Parsed(value))) = fields.next_entry()? {
            map.extend(CelMapKey::try_from(key).ok().map(|key| (key, value)));
        }
        Parsed::new(CelMap::from(map))
    }
}
