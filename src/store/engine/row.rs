//! Reading a result row by its columns' names.

use std::time::Duration;

use anyhow::{Context, Result};

use super::clock::Tick;
use crate::base::Time;

pub enum Cell<'a> {
    Null,
    Int(i64),
    Text(&'a str),
    /// Anything else, such as text that is not UTF-8.
    Other,
}

pub trait Columns {
    fn cell(&self, name: &str) -> Option<Cell<'_>>;
}

pub type Row<'a> = dyn Columns + 'a;

#[derive(Debug, thiserror::Error)]
#[error("the column `{0}` holds a value of the wrong type")]
pub struct WrongType(&'static str);

impl Row<'_> {
    pub fn get<T: FromCell>(&self, name: &'static str) -> Result<T> {
        let cell =
            self.cell(name).with_context(|| format!("a statement has no column `{name}`"))?;
        T::from_cell(cell).ok_or_else(|| WrongType(name).into())
    }
}

pub trait FromCell: Sized {
    fn from_cell(cell: Cell) -> Option<Self>;
}

impl<T: FromCell> FromCell for Option<T> {
    fn from_cell(cell: Cell) -> Option<Self> {
        if let Cell::Null = cell { Some(None) } else { T::from_cell(cell).map(Some) }
    }
}

impl FromCell for String {
    fn from_cell(cell: Cell) -> Option<Self> {
        if let Cell::Text(text) = cell { Some(text.to_owned()) } else { None }
    }
}

macro_rules! numbers {
    ($($type:ty => $convert:expr,)+) => {$(
        impl FromCell for $type {
            fn from_cell(cell: Cell) -> Option<Self> {
                let Cell::Int(number) = cell else { return None };
                number.try_into().ok().map($convert)
            }
        }
    )+};
}

numbers! {
    i64 => |number: i64| number,
    u32 => |number: u32| number,
    u64 => |number: u64| number,
    usize => |number: usize| number,
    bool => |number: u8| number != 0,
    Time => Time,
    Tick => Tick,
    Duration => Duration::from_millis,
}
