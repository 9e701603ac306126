//! The values of a statement's parameters.

use std::borrow::Cow;
use std::time::Duration;

use anyhow::{Context, Result};

use super::clock::Tick;
use super::statement::Command;
use crate::base::Time;

/// Every column is a number or text. Flags are 0 or 1, and times are milliseconds.
pub enum Value<'a> {
    Int(Option<i64>),
    Text(Option<Cow<'a, str>>),
    Ints(Vec<Option<i64>>),
    Texts(Vec<Option<Cow<'a, str>>>),
}

/// Values by their parameters' names. There may be more than a statement uses.
pub type Arguments<'a> = Vec<(&'static str, Value<'a>)>;

/// Makes [`Arguments`] the way a struct is written: `args! { now, event: id.event }`.
macro_rules! args {
    (@value $name:ident) => { $name };
    (@value $name:ident $value:expr) => { $value };
    ($($name:ident $(: $value:expr)?),* $(,)?) => {
        Vec::from([$((
            stringify!($name),
            $crate::store::engine::Value::from($crate::store::engine::args!(@value $name $($value)?)),
        )),*])
    };
}
pub(crate) use args;

/// A list with one value from each item.
pub fn each<'a, I, T>(items: &'a [I], value: impl FnMut(&'a I) -> T) -> Vec<T> {
    items.iter().map(value).collect()
}

impl Value<'_> {
    pub(super) fn list_length(&self) -> Option<usize> {
        match self {
            Self::Int(_) | Self::Text(_) => None,
            Self::Ints(all) => Some(all.len()),
            Self::Texts(all) => Some(all.len()),
        }
    }
}

/// A command's values in the order of its parameters.
pub(super) fn in_order<'a, 'v>(
    command: &Command,
    arguments: &'a Arguments<'v>,
) -> Result<Vec<&'a Value<'v>>> {
    let value = |name: &String| {
        let found = arguments.iter().find(|(given, _)| given == name).map(|(_, value)| value);
        found.with_context(|| format!("a statement has no value for :{name}"))
    };
    command.parameters.iter().map(value).collect()
}

/// Lets each type be a value by itself, optional, or in a list.
macro_rules! values {
    ($one:ident, $list:ident: $($type:ty => $convert:expr,)+) => {$(
        impl<'a> From<$type> for Value<'a> {
            fn from(value: $type) -> Self {
                Some(value).into()
            }
        }

        impl<'a> From<Option<$type>> for Value<'a> {
            fn from(value: Option<$type>) -> Self {
                Self::$one(value.map($convert))
            }
        }

        impl<'a> From<Vec<$type>> for Value<'a> {
            fn from(all: Vec<$type>) -> Self {
                Self::$list(all.into_iter().map($convert).map(Some).collect())
            }
        }

        impl<'a> From<Vec<Option<$type>>> for Value<'a> {
            fn from(all: Vec<Option<$type>>) -> Self {
                Self::$list(all.into_iter().map(|value| value.map($convert)).collect())
            }
        }
    )+};
}

values! { Int, Ints:
    i64 => i64::from,
    usize => |count| count.try_into().unwrap_or(i64::MAX),
    bool => i64::from,
    Time => |time| time.0,
    Tick => |tick| tick.0,
    Duration => |duration| (Time(0) + duration).0,
}

values! { Text, Texts:
    &'a str => Cow::from,
    &'a String => Cow::from,
    String => Cow::from,
}
