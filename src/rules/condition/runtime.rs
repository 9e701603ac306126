//! Running a compiled condition within a number of steps.
//!
//! No operator or function but `matches` takes longer than its operands are large. So it is enough to
//! charge each value that is read by its size, and each loop and search, in advance, by its length.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, LazyLock};

use cel::common::functions::Function;
use cel::common::types::{CelBool, CelInt, CelList, CelMap, CelNull, CelString, DYN_TYPE};
use cel::common::value::{CowVal, Val};
use cel::{Context, Env, ExecutionError, IdedExpr, Value};

use super::facts::{MAX_STEPS, Variables};
use super::faults::{self, Kind};
use super::functions::{self, Arguments, Evaluated, is_null, text};
use super::regex::Regex;
use super::time::{Timestamp, misuse};
use crate::base::{Fault, Time, shortened};

// No condition can name these itself, since `@` is not part of the language.
/// Takes a value and its field's name.
pub const READ: &str = "@read";
/// Takes a list or map, the steps for each item, and its field's name.
pub const LOOP: &str = "@loop";
/// These three take a value, a key, and the names of the outer and the inner field.
pub const FIELD: &str = "@field";
pub const OPTIONAL_FIELD: &str = "@optional";
pub const HAS: &str = "@has";
/// Takes a value, and the number of one of the program's patterns.
pub const MATCHES: &str = "@matches";

const MAX_TRACED: usize = 8;

static ENV: LazyLock<Arc<Env>> = LazyLock::new(|| {
    // Its own `orValue` and the like would hide those of `functions`.
    let mut env = Env::default().with_optional_support(false).with_stdlib();
    functions::add_to(&mut env);
    let own: [(_, _, Function); 6] = [
        (READ, 2, read),
        (LOOP, 3, start_loop),
        (FIELD, 4, field),
        (OPTIONAL_FIELD, 4, optional_field),
        (HAS, 4, has),
        (MATCHES, 2, matches),
    ];
    for (name, arguments, function) in own {
        // Only a name that is taken is refused, and the tests would show that.
        let _ = env.add_overload(
            name,
            name,
            Vec::from_iter((0..arguments).map(|_| DYN_TYPE)),
            function,
        );
    }
    Arc::new(env)
});

#[derive(Default)]
struct Meter {
    /// Missing once they have run out.
    steps_left: Option<usize>,
    reads: Option<Vec<String>>,
    patterns: Vec<Arc<Regex>>,
}

thread_local! {
    /// The crate's functions are plain pointers, with no place for state.
    static METER: RefCell<Meter> = RefCell::default();
}

/// A compiled condition.
#[derive(Default)]
pub struct Compiled {
    pub expression: IdedExpr,
    /// Every field that it reads or tests for, as it is written.
    pub fields: BTreeSet<String>,
    /// Those whose whole value it uses.
    pub values: BTreeSet<String>,
    /// For each operator and function, the fields that it is applied to.
    pub operands: BTreeMap<String, BTreeSet<String>>,
    pub patterns: Vec<Arc<Regex>>,
}

pub struct Run {
    pub result: Result<bool, Fault>,
    pub ran_out: bool,
    pub reads: Vec<String>,
}

pub fn run(program: &Compiled, variables: &Variables, steps: usize, traces: bool) -> Run {
    let (reads, patterns) = (traces.then(Vec::new), program.patterns.clone());
    METER.set(Meter { steps_left: Some(steps), reads, patterns });
    let mut context = Context::with_env(ENV.clone());
    context.set_variable_resolver(variables);
    let value = Value::resolve_val(&program.expression, &context);
    let Meter { steps_left, reads, .. } = METER.take();
    let result = match value {
        // `||` and `exists` can swallow the error, and the result would then depend on the limit.
        _ if steps_left.is_none() => Err(Fault::new(
            format!("it takes over {MAX_STEPS} steps"),
            "Avoid a loop within a loop, and `matches` on long texts.",
        )),
        Ok(value) => (value.downcast_ref::<CelBool>().map(|flag| *flag.inner()))
            .ok_or_else(|| faults::not_boolean(Kind::of(&*value))),
        Err(error) => Err(explain(program, &error)),
    };
    Run { result, ran_out: steps_left.is_none(), reads: reads.unwrap_or_default() }
}

/// The kind that an expression of literals gives.
pub fn kind_of(expression: &IdedExpr) -> Result<Kind, ExecutionError> {
    Value::resolve_val(expression, &Context::with_env(ENV.clone())).map(|value| Kind::of(&*value))
}

fn spend(steps: usize) -> Result<(), ExecutionError> {
    METER.with_borrow_mut(|meter| {
        meter.steps_left = meter.steps_left.and_then(|left| left.checked_sub(steps));
        meter.steps_left.map(drop).ok_or(ExecutionError::MissingArgumentOrTarget)
    })
}

pub fn text_steps(bytes: usize) -> usize {
    bytes / 64
}

fn spend_on(value: &dyn Val) -> Result<(), ExecutionError> {
    spend(1 + text_steps(text(value).len()))?;
    if let Some(list) = value.downcast_ref::<CelList>() {
        list.iter().try_for_each(|item| spend_on(&**item))
    } else if let Some(map) = value.downcast_ref::<CelMap>() {
        map.iter().try_for_each(|(key, value)| spend_on(key.inner()).and(spend_on(&**value)))
    } else {
        Ok(())
    }
}

fn read<'b, 'v>(mut arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    spend_on(&*arguments[0])?;
    trace(|| format!("`{}` is {}", text(&*arguments[1]), show(&*arguments[0])));
    Ok(arguments.swap_remove(0))
}

fn start_loop<'b, 'v>(mut arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    let Some(items) = arguments[0].as_sizer().filter(|_| arguments[0].as_iterable().is_some())
    else {
        return Err(raise(faults::not_a_list(text(&*arguments[2]), Kind::of(&*arguments[0]))));
    };
    let each = arguments[1].downcast_ref::<CelInt>().map_or(1, |steps| *steps.inner());
    spend(items.size().inner().saturating_mul(each) as usize)?;
    Ok(arguments.swap_remove(0))
}

fn field<'b, 'v>(arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    let [value, key, outer, inner] = &arguments[..] else {
        return Err(ExecutionError::MissingArgumentOrTarget);
    };
    let is_metadata =
        || [".metadata", r#"["metadata"]"#].iter().any(|end| text(&**outer).ends_with(end));
    match look_up(value, &**key) {
        Some(Ok(found)) => Ok(found),
        Some(Err(_)) if is_metadata() => Ok(CowVal::owned(CelNull)),
        None if is_metadata() && is_null(&**value) => Ok(CowVal::owned(CelNull)),
        _ => {
            let (kind, key) = (Kind::of(&**value), Kind::of(&**key));
            Err(raise(faults::no_field(text(&**inner), text(&**outer), kind, key)))
        }
    }
}

fn optional_field<'b, 'v>(arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    let found = look_up(&arguments[0], &*arguments[1]).and_then(Result::ok);
    Ok(found.unwrap_or_else(|| CowVal::owned(CelNull)))
}

/// Gives nothing for a value that has neither fields nor items.
fn look_up<'b, 'v>(value: &CowVal<'b, 'v>, key: &dyn Val) -> Option<Evaluated<'b, 'v>> {
    match value {
        CowVal::Borrowed(value) => value.as_indexer().map(|fields| fields.get(key)),
        CowVal::Owned(value) => value
            .as_indexer()
            .map(|fields| fields.get(key).map(|found| CowVal::Owned(found.into_owned()))),
    }
}

fn matches<'b, 'v>(arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    let number = arguments[1].downcast_ref::<CelInt>().map_or(0, |number| *number.inner());
    let pattern = METER.with_borrow(|meter| meter.patterns.get(number as usize).cloned());
    let (Some(text), Some(pattern)) = (arguments[0].downcast_ref::<CelString>(), pattern) else {
        return Err(misuse("matches", [&*arguments[0]]));
    };
    spend(pattern.steps(text.inner()))?;
    Ok(CowVal::owned(CelBool::from(pattern.is_match(text.inner()))))
}

/// Null has no fields. Text is an error instead, because it is the id of what was not expanded.
fn has<'b, 'v>(arguments: Arguments<'b, 'v>) -> Evaluated<'b, 'v> {
    let [value, key, outer, inner] = &arguments[..] else {
        return Err(ExecutionError::MissingArgumentOrTarget);
    };
    let is_there = match value.downcast_ref::<CelMap>() {
        Some(_) => value.as_indexer().is_some_and(|fields| fields.get(&**key).is_ok()),
        None if is_null(&**value) => false,
        None => return Err(raise(faults::no_fields(text(&**outer), Kind::of(&**value)))),
    };
    trace(|| format!("`{}` is {}", text(&**inner), if is_there { "there" } else { "absent" }));
    Ok(CowVal::owned(CelBool::from(is_there)))
}

/// The crate's errors have room for one text, so a fault travels as two lines.
fn raise(Fault { cause, advice }: Fault) -> ExecutionError {
    ExecutionError::function_error(FIELD, format!("{cause}\n{advice}"))
}

fn trace(line: impl FnOnce() -> String) {
    METER.with_borrow_mut(|meter| {
        if let Some(reads) = meter.reads.as_mut().filter(|reads| reads.len() < MAX_TRACED) {
            reads.extend(Some(line()).filter(|line| !reads.contains(line)));
        }
    });
}

fn show(value: &dyn Val) -> String {
    if let Some(time) = value.downcast_ref::<Timestamp>() {
        return Time(time.0).to_string();
    }
    match Value::try_from(value) {
        Ok(Value::String(text)) => format!("{:?}", shortened(&text, 60)),
        Ok(Value::Int(number)) => number.to_string(),
        Ok(Value::Float(number)) => number.to_string(),
        Ok(Value::Bool(flag)) => flag.to_string(),
        _ => Kind::of(value).to_string(),
    }
}

fn explain(program: &Compiled, error: &ExecutionError) -> Fault {
    if let ExecutionError::FunctionError { function, message } = error
        && function == FIELD
        && let Some((cause, advice)) = message.rsplit_once('\n')
    {
        return Fault::new(cause, advice);
    }
    let uses_time = program.fields.contains("now")
        || ["timestamp", "duration"].iter().any(|name| program.operands.contains_key(*name));
    let (function, fault) = faults::explain(error, uses_time);
    let fields = program.operands.get(function).filter(|fields| !fields.is_empty());
    faults::at(fault, fields.unwrap_or(&program.fields))
}
