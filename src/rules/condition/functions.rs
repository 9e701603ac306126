//! The functions that a condition may call and the `cel` crate lacks.
//!
//! An optional field that is absent is null here, and has no type of its own. So it can be compared
//! as it is, and a field that Stripe has set to null has no value either.

use cel::common::functions::Function;
use cel::common::types::{
    CelBool, CelInt, CelNull, CelString, DYN_TYPE, STRING_TYPE, TIMESTAMP_TYPE,
};
use cel::common::value::{CowVal, Val};
use cel::{Env, ExecutionError};

use super::time::{self, Timestamp};
use crate::base::Time;

pub type Arguments<'b, 'v> = Vec<CowVal<'b, 'v>>;
pub type Evaluated<'b, 'v> = Result<CowVal<'b, 'v>, ExecutionError>;

/// Only a name that is taken is refused, and the tests would show that.
pub fn add_to(env: &mut Env) {
    let functions: [(_, _, Function); 4] = [
        ("timestamp", DYN_TYPE, |given| time::timestamp(&*given[0]).map(CowVal::owned)),
        ("duration", DYN_TYPE, |given| time::duration(&*given[0]).map(CowVal::owned)),
        ("int", TIMESTAMP_TYPE, |given| Ok(CowVal::owned(CelInt::from(time_of(&given).seconds())))),
        ("string", TIMESTAMP_TYPE, |given| {
            Ok(CowVal::owned(CelString::from(time_of(&given).to_string())))
        }),
    ];
    for (name, argument, function) in functions {
        let _ = env.add_overload(name, &format!("own {name}"), vec![argument], function);
    }
    let methods: [(_, _, _, Function); 5] = [
        ("lowerAscii", STRING_TYPE, vec![], |given| {
            Ok(CowVal::owned(CelString::from(text(&*given[0]).to_ascii_lowercase())))
        }),
        ("hasValue", DYN_TYPE, vec![], |given| {
            Ok(CowVal::owned(CelBool::from(!is_null(&*given[0]))))
        }),
        ("value", DYN_TYPE, vec![], |mut given| match is_null(&*given[0]) {
            true => Err(time::misuse("value", [&CelNull])),
            false => Ok(given.swap_remove(0)),
        }),
        ("orValue", DYN_TYPE, vec![DYN_TYPE], or_value),
        ("or", DYN_TYPE, vec![DYN_TYPE], or_value),
    ];
    for (name, target, arguments, method) in methods {
        let _ = env.add_member_overload(name, &format!("own {name}"), target, arguments, method);
    }
}

fn or_value<'b, 'v>(mut given: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    Ok(given.swap_remove(usize::from(is_null(&*given[0]))))
}

fn time_of(given: &Arguments) -> Time {
    Time(given[0].downcast_ref::<Timestamp>().map_or(0, |time| time.0))
}

pub fn is_null(value: &dyn Val) -> bool {
    value.downcast_ref::<CelNull>().is_some()
}

/// Empty for a value that is not text.
pub fn text<'b>(value: &'b (dyn Val + '_)) -> &'b str {
    value.downcast_ref::<CelString>().map_or("", |text| text.inner())
}
