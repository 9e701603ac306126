//! CEL's timestamps and durations, to the millisecond.
//!
//! The `cel` crate has its own, but they bring a database of time zones that is loaded at every start.

use std::any::Any;
use std::cmp::Ordering;

use cel::common::traits::{Adder, Comparer, Subtractor};
use cel::common::types::{CelInt, CelString, DURATION_TYPE, TIMESTAMP_TYPE, Type};
use cel::common::value::{CowVal, StaticVal, Val};
use cel::{ExecutionError, Value};

use crate::base::{Time, parse_duration};

/// A timestamp counts from the epoch.
#[derive(Clone, Copy, Debug)]
pub struct Millis<const IS_TIMESTAMP: bool>(pub i64);

pub type Timestamp = Millis<true>;
pub type Duration = Millis<false>;

impl<const T: bool> Millis<T> {
    /// Refuses a timestamp past the year 9999, as CEL does. Milliseconds that are taken for seconds
    /// give one.
    fn new(millis: i64) -> Option<Self> {
        (!T || jiff::Timestamp::from_millisecond(millis).is_ok()).then_some(Self(millis))
    }
}

/// From Unix seconds, as API v1 has them, or from the RFC 3339 text of API v2.
pub fn timestamp(value: &dyn Val) -> Result<Timestamp, ExecutionError> {
    let millis = if let Some(seconds) = value.downcast_ref::<CelInt>() {
        seconds.inner().checked_mul(1000)
    } else if let Some(text) = value.downcast_ref::<CelString>() {
        text.inner().parse().ok().map(|time: Time| time.0)
    } else {
        return same("timestamp", value);
    };
    millis.and_then(Millis::new).ok_or_else(|| ExecutionError::function_error("timestamp", ""))
}

/// From text such as `1h30m` or `-7d`.
pub fn duration(value: &dyn Val) -> Result<Duration, ExecutionError> {
    let Some(text) = value.downcast_ref::<CelString>() else { return same("duration", value) };
    let (sign, text) = text.inner().strip_prefix('-').map_or((1, text.inner()), |rest| (-1, rest));
    let millis = parse_duration(text).and_then(|length| i64::try_from(length.as_millis()).ok());
    millis
        .map(|millis| Millis(sign * millis))
        .ok_or_else(|| ExecutionError::function_error("duration", ""))
}

fn same<const T: bool>(function: &str, value: &dyn Val) -> Result<Millis<T>, ExecutionError> {
    value.downcast_ref().copied().ok_or_else(|| misuse(function, [value]))
}

pub fn misuse<const N: usize>(function: &str, operands: [&dyn Val; N]) -> ExecutionError {
    let types = operands.map(|operand| operand.get_type().name().to_owned());
    ExecutionError::no_such_overload(function, types.into())
}

fn checked<'b, 'v, const T: bool>(
    operator: &'static str,
    millis: Option<i64>,
) -> Result<CowVal<'b, 'v>, ExecutionError> {
    let overflow = ExecutionError::Overflow(operator, Value::Null, Value::Null);
    millis.and_then(Millis::<T>::new).map(CowVal::owned).ok_or(overflow)
}

impl<const T: bool> StaticVal for Millis<T> {}

impl<const T: bool> Val for Millis<T> {
    fn get_type(&self) -> &Type {
        Self::cel_type()
    }

    fn cel_type() -> &'static Type {
        if T { &TIMESTAMP_TYPE } else { &DURATION_TYPE }
    }

    fn as_adder<'b, 'v>(&'b self) -> Option<&'b (dyn Adder + 'v)>
    where
        Self: 'v,
    {
        Some(self)
    }

    fn as_subtractor<'b, 'v>(&'b self) -> Option<&'b (dyn Subtractor + 'v)>
    where
        Self: 'v,
    {
        Some(self)
    }

    fn as_comparer(&self) -> Option<&dyn Comparer> {
        Some(self)
    }

    fn equals(&self, other: &dyn Val) -> bool {
        self.compare(other) == Ok(Ordering::Equal)
    }

    fn clone_as_boxed<'v>(&self) -> Box<dyn Val + 'v>
    where
        Self: 'v,
    {
        Box::new(*self)
    }

    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }
}

impl<const T: bool> Comparer for Millis<T> {
    fn compare(&self, other: &dyn Val) -> Result<Ordering, ExecutionError> {
        let order = other.downcast_ref::<Self>().map(|other| self.0.cmp(&other.0));
        order.ok_or_else(|| misuse("", [self, other]))
    }
}

impl<const T: bool> Adder for Millis<T> {
    fn add<'b, 'v>(&'b self, other: &(dyn Val + 'v)) -> Result<CowVal<'b, 'v>, ExecutionError>
    where
        Self: 'v,
    {
        match (other.downcast_ref::<Duration>(), other.downcast_ref::<Timestamp>()) {
            (Some(length), _) => checked::<T>("add", self.0.checked_add(length.0)),
            (_, Some(time)) if !T => checked::<true>("add", self.0.checked_add(time.0)),
            _ => Err(misuse("_+_", [self, other])),
        }
    }
}

impl<const T: bool> Subtractor for Millis<T> {
    fn sub<'b, 'v>(&'b self, other: &(dyn Val + 'v)) -> Result<CowVal<'b, 'v>, ExecutionError>
    where
        Self: 'v,
    {
        match (other.downcast_ref::<Duration>(), other.downcast_ref::<Timestamp>()) {
            (Some(length), _) => checked::<T>("sub", self.0.checked_sub(length.0)),
            (_, Some(time)) if T => checked::<false>("sub", self.0.checked_sub(time.0)),
            _ => Err(misuse("_-_", [self, other])),
        }
    }
}
