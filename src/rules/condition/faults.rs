//! The words for each way in which a condition can fail. None of them quotes a value.

use std::fmt;

use cel::common::ast::operators;
use cel::common::value::Val;
use cel::{ExecutionError, Value};

use crate::base::Fault;

/// The type of a value.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Boolean,
    Integer,
    Unsigned,
    Decimal,
    Text,
    List,
    Object,
    Timestamp,
    Duration,
    Type,
    Null,
}

impl Kind {
    pub fn of(value: &dyn Val) -> Self {
        Self::named(value.get_type().name())
    }

    fn named(cel_type: &str) -> Self {
        match cel_type {
            "null_type" | "null" => Self::Null,
            "bool" => Self::Boolean,
            "int" => Self::Integer,
            "uint" => Self::Unsigned,
            "double" | "float" => Self::Decimal,
            "string" => Self::Text,
            "list" => Self::List,
            "map" => Self::Object,
            "google.protobuf.Timestamp" => Self::Timestamp,
            "google.protobuf.Duration" => Self::Duration,
            _ => Self::Type,
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Unsigned | Self::Decimal)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Boolean => "a boolean",
            Self::Integer => "an integer",
            Self::Unsigned => "an unsigned integer",
            Self::Decimal => "a decimal number",
            Self::Text => "text",
            Self::List => "a list",
            Self::Object => "an object",
            Self::Timestamp => "a timestamp",
            Self::Duration => "a duration",
            Self::Type => "a type",
            Self::Null => "null",
        })
    }
}

const COMPARE: &str = "Compare it with something, as in `a != null` or `a > 0`.";
const RULE_OUT_NULL: &str = "Rule out null first, as in `a != null && a > 0`.";
const TIMESTAMP: &str = "It takes Unix seconds, or text such as `2026-01-31T00:00:00Z`.";
const DURATION: &str = "It takes text with units, such as `\"1h30m\"` or `\"7d\"`.";
pub const WITH_TIMES: &str =
    "Convert each side, as in `timestamp(object.created) > now - duration(\"24h\")`.";

pub fn not_boolean(kind: Kind) -> Fault {
    Fault::new(format!("it gives {kind}, and not true or false"), COMPARE)
}

pub fn not_a_test(kind: Kind) -> Fault {
    let advice =
        if kind == Kind::Null { "Write `a == true` where `a` can be null." } else { COMPARE };
    Fault::new(format!("{kind} stands where true or false is needed"), advice)
}

pub fn not_a_list(name: &str, kind: Kind) -> Fault {
    let advice = match kind {
        Kind::Null => "Rule out null first, as in `a != null && a.exists(x, x > 0)`.",
        _ => "Test the value itself, with no loop.",
    };
    Fault::new(format!("`{name}` is {kind}, not a list"), advice)
}

/// For a `key` that `outer` lacks, by the kind of each.
pub fn no_field(inner: &str, outer: &str, kind: Kind, key: Kind) -> Fault {
    let absent = format!("there is no `{inner}`");
    match kind {
        Kind::Object => Fault::new(
            absent,
            "Check the spelling, or ask `has()` first where the field can be absent.",
        ),
        Kind::List if key.is_number() => Fault::new(absent, "Check the list's `size()` first."),
        _ => Fault::new(format!("{absent}, because `{outer}` is {kind}"), instead_of_field(kind)),
    }
}

pub fn no_fields(outer: &str, kind: Kind) -> Fault {
    Fault::new(format!("`{outer}` is {kind}, and has no fields"), instead_of_field(kind))
}

fn instead_of_field(kind: Kind) -> &'static str {
    match kind {
        Kind::Null => "Ask `has()` first, which is false for the fields of null.",
        Kind::Text => "If that is an id, add its field to the rule's `expand`.",
        Kind::List => "Pick an item with `[0]`, or test each with `exists` or `all`.",
        _ => "Use the value itself.",
    }
}

/// For an operator or function that is given the wrong kinds. One that is missing could be any.
pub fn misuse(function: &str, kinds: &[Option<Kind>]) -> Fault {
    let has = |kind| kinds.contains(&Some(kind));
    let has_number = kinds.iter().flatten().any(|kind| kind.is_number());
    let name = symbol(function);
    let advice = match name {
        "&&" | "||" | "!" if has(Kind::Null) => "Write `a == true` where `a` can be null.",
        "&&" | "||" | "!" => COMPARE,
        "in" if kinds.last() == Some(&Some(Kind::Text)) => "For text, write `a.contains(b)`.",
        _ if has(Kind::Null) => RULE_OUT_NULL,
        "in" => "Look for a value in a list, or for a key in an object.",
        "contains" if matches!(kinds.first(), Some(Some(Kind::List | Kind::Object))) => {
            "For an item of a list or a key of an object, write `b in a`."
        }
        "contains" | "startsWith" | "endsWith" | "matches" | "lowerAscii" => {
            "It takes text: convert a number with `string()`."
        }
        "size" => "It takes text, a list or an object.",
        "bool" => "It takes text. Compare anything else, as in `a != 0`.",
        "int" | "double" | "string" => "Give it a number or text.",
        "timestamp" => TIMESTAMP,
        "duration" => DURATION,
        _ if has(Kind::Timestamp) || has(Kind::Duration) => WITH_TIMES,
        _ if has(Kind::List) || has(Kind::Object) => "Use one of its items or fields, or `size()`.",
        _ if has(Kind::Boolean) || has(Kind::Type) => "Compare that with `==` or `!=`.",
        "+" if has(Kind::Text) => {
            "Convert the text with `int()` or `double()`, or the number with `string()`."
        }
        _ if has(Kind::Text) || !has_number => {
            "Convert the text with `int()` or `double()`, or write a number with no quotes. \
             Metadata is always text."
        }
        _ if has(Kind::Unsigned) => "Remove the `u` after the number.",
        "%" => "It takes integers: convert with `int()`.",
        _ => {
            "Arithmetic does not mix the two: convert the integer, as in `double(a) / 100.0`, or \
             use only integers."
        }
    };
    let words = kinds.iter().map(|kind| kind.map_or("any value".into(), |kind| kind.to_string()));
    Fault::new(format!("`{name}` cannot take {}", Vec::from_iter(words).join(" and ")), advice)
}

/// The operator or function that failed, if that is known, and why. The crate's own messages hold
/// values, so nothing of them is used. It reports a timestamp or a duration as null.
pub fn explain(error: &ExecutionError, may_be_time: bool) -> (&str, Fault) {
    let of = |function, what, advice| {
        (function, Fault::new(format!("`{}` {what}", symbol(function)), advice))
    };
    const RULE_OUT_ZERO: &str = "Rule out zero first, as in `b != 0 && a / b > 1`.";
    match error {
        ExecutionError::FunctionError { function, .. } => {
            let advice = match function.as_str() {
                "int" => {
                    "It takes a whole number of up to 18 digits. For text with a fraction, use \
                     `double()`."
                }
                "bool" => "Compare the text instead, as in `a == \"yes\"`.",
                "timestamp" => TIMESTAMP,
                "duration" => DURATION,
                _ => "The text must be a number, such as `12.5`, with no spaces, commas or units.",
            };
            of(function.as_str(), "cannot convert its value", advice)
        }
        ExecutionError::NoSuchOverload(call) => {
            let kinds = call.argument_types().iter().map(|name| Some(Kind::named(name)));
            (call.function(), misuse(call.function(), &Vec::from_iter(kinds)))
        }
        ExecutionError::UnsupportedBinaryOperator(name, left, right) => {
            let kinds = [left, right].map(|own| Some(Kind::named(&own.type_of().to_string())));
            if may_be_time && kinds.contains(&Some(Kind::Null)) {
                return of(
                    operator(name),
                    "is given null, or mixes a time with a number",
                    WITH_TIMES,
                );
            }
            (operator(name), misuse(operator(name), &kinds))
        }
        // Arithmetic on times reports its overflow with null operands.
        ExecutionError::Overflow(name, Value::Null, _) => {
            of(operator(name), "overflows", "Use a shorter duration: times end with the year 9999.")
        }
        ExecutionError::Overflow(name, ..) => {
            of(operator(name), "overflows", "Convert the integers with `double()` first.")
        }
        ExecutionError::DivisionByZero(_) => {
            of(operators::DIVIDE, "divides by zero", RULE_OUT_ZERO)
        }
        ExecutionError::RemainderByZero(_) => {
            of(operators::MODULO, "divides by zero", RULE_OUT_ZERO)
        }
        ExecutionError::UnexpectedType { got, want } if want == "bool" => {
            ("", not_a_test(Kind::named(got)))
        }
        ExecutionError::UnsupportedKeyType(_) | ExecutionError::DuplicateKey(_) => (
            "",
            Fault::new(
                "a key in `{…}` is repeated, or is of the wrong type",
                "Give each entry its own text as its key.",
            ),
        ),
        _ => (
            "",
            Fault::new(
                "a value has the wrong type",
                "`thinbridge explain` shows the values that the condition reads.",
            ),
        ),
    }
}

/// Adds the fields that may be at fault.
pub fn at<'a>(fault: Fault, fields: impl IntoIterator<Item = &'a String>) -> Fault {
    match Vec::from_iter(fields.into_iter().map(String::as_str)).join("` or `") {
        fields if fields.is_empty() => fault,
        fields => Fault { cause: format!("{}, at `{fields}`", fault.cause), ..fault },
    }
}

fn operator(name: &str) -> &'static str {
    match name {
        "add" => operators::ADD,
        "sub" => operators::SUBSTRACT,
        "mul" => operators::MULTIPLY,
        "div" => operators::DIVIDE,
        "rem" => operators::MODULO,
        _ => operators::NEGATE,
    }
}

fn symbol(function: &str) -> &str {
    function.trim_matches(['_', '@'])
}
