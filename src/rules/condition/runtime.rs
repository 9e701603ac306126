//! Running a compiled condition within a number of steps, and wording what goes wrong.
//!
//! No operator or function takes longer than its operands are large. So it is enough to charge each
//! value that is read by its size, and each loop, in advance, by its length.

use std::cell::RefCell;
use std::sync::{Arc, LazyLock};

use cel::common::ast::operators;
use cel::common::functions::Function;
use cel::common::types::{CelBool, CelInt, CelList, CelMap, CelNull, CelString, DYN_TYPE};
use cel::common::value::{CowVal, Val};
use cel::{Context, Env, ExecutionError, Value};

use super::compile::Program;
use super::facts::{MAX_STEPS, Variables};
use crate::base::{Fault, shortened};

// No condition can name these itself, since `@` is not part of the language.
/// Takes a value and its field's name.
pub const READ: &str = "@read";
/// Takes a list or map, the steps for each item, and its field's name.
pub const LOOP: &str = "@loop";
/// These two take a value, a key, and the names of the outer and the inner field.
pub const FIELD: &str = "@field";
pub const HAS: &str = "@has";

const MAX_TRACED: usize = 8;

static ENV: LazyLock<Arc<Env>> = LazyLock::new(|| {
    let mut env = Env::stdlib();
    let own: [(_, _, Function); 4] =
        [(READ, 2, read), (LOOP, 3, start_loop), (FIELD, 4, field), (HAS, 4, has)];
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
}

thread_local! {
    /// The crate's functions are plain pointers, with no place for state.
    static METER: RefCell<Meter> = RefCell::default();
}

pub struct Run {
    pub result: Result<bool, Fault>,
    pub ran_out: bool,
    pub reads: Vec<String>,
}

pub fn run(program: &Program, variables: &Variables, steps: usize, traces: bool) -> Run {
    METER.set(Meter { steps_left: Some(steps), reads: traces.then(Vec::new) });
    let mut context = Context::with_env(ENV.clone());
    context.set_variable_resolver(variables);
    let value = Value::resolve_val(&program.expression, &context);
    let Meter { steps_left, reads } = METER.take();
    let result = match value {
        // `||` and `exists` can swallow the error, and the result would then depend on the limit.
        _ if steps_left.is_none() => Err(Fault::new(
            format!("it takes over {MAX_STEPS} steps"),
            "Avoid a loop within a loop.",
        )),
        Ok(value) => value.downcast_ref::<CelBool>().map(|flag| *flag.inner()).ok_or_else(|| {
            let cause = format!("it gives {}, and not true or false", kind(&*value));
            Fault::new(cause, "Compare that with something.")
        }),
        Err(error) => Err(explain(program, error)),
    };
    Run { result, ran_out: steps_left.is_none(), reads: reads.unwrap_or_default() }
}

type Arguments<'b, 'v> = Vec<CowVal<'b, 'v>>;
type Outcome<'b, 'v> = Result<CowVal<'b, 'v>, ExecutionError>;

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

fn read<'b, 'v>(mut arguments: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    spend_on(&*arguments[0])?;
    trace(|| format!("`{}` is {}", text(&*arguments[1]), show(&*arguments[0])));
    Ok(arguments.swap_remove(0))
}

fn start_loop<'b, 'v>(mut arguments: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    let Some(items) = arguments[0].as_sizer().filter(|_| arguments[0].as_iterable().is_some())
    else {
        let (name, kind) = (text(&*arguments[2]), kind(&*arguments[0]));
        return Err(ExecutionError::function_error(
            LOOP,
            format!("`{name}` is {kind}, not a list"),
        ));
    };
    let each = arguments[1].downcast_ref::<CelInt>().map_or(1, |steps| *steps.inner());
    spend(items.size().inner().saturating_mul(each) as usize)?;
    Ok(arguments.swap_remove(0))
}

fn field<'b, 'v>(arguments: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    let [value, key, outer, inner] = &arguments[..] else {
        return Err(ExecutionError::MissingArgumentOrTarget);
    };
    let found = match value {
        CowVal::Borrowed(value) => value.as_indexer().map(|fields| fields.get(&**key)),
        CowVal::Owned(value) => value
            .as_indexer()
            .map(|fields| fields.get(&**key).map(|found| CowVal::Owned(found.into_owned()))),
    };
    let is_metadata =
        || [".metadata", r#"["metadata"]"#].iter().any(|end| text(&**outer).ends_with(end));
    match found {
        Some(Ok(found)) => Ok(found),
        Some(Err(_)) if is_metadata() => Ok(CowVal::owned(CelNull)),
        None if is_metadata() && is_null(&**value) => Ok(CowVal::owned(CelNull)),
        Some(Err(_)) => Err(missing(&**inner, String::new())),
        None => {
            Err(missing(&**inner, format!(", because `{}` is {}", text(&**outer), kind(&**value))))
        }
    }
}

/// Null has no fields. Text is an error instead, because it is the id of what was not expanded.
fn has<'b, 'v>(arguments: Arguments<'b, 'v>) -> Outcome<'b, 'v> {
    let [value, key, outer, inner] = &arguments[..] else {
        return Err(ExecutionError::MissingArgumentOrTarget);
    };
    let is_there = match value.downcast_ref::<CelMap>() {
        Some(_) => value.as_indexer().is_some_and(|fields| fields.get(&**key).is_ok()),
        None if is_null(&**value) => false,
        None => {
            let cause = format!("`{}` is {}, and has no fields", text(&**outer), kind(&**value));
            return Err(ExecutionError::function_error(HAS, cause));
        }
    };
    trace(|| format!("`{}` is {}", text(&**inner), if is_there { "there" } else { "absent" }));
    Ok(CowVal::owned(CelBool::from(is_there)))
}

fn missing(field: &dyn Val, why: String) -> ExecutionError {
    ExecutionError::function_error(FIELD, format!("there is no `{}`{why}", text(field)))
}

fn trace(line: impl FnOnce() -> String) {
    METER.with_borrow_mut(|meter| {
        if let Some(reads) = meter.reads.as_mut().filter(|reads| reads.len() < MAX_TRACED) {
            reads.extend(Some(line()).filter(|line| !reads.contains(line)));
        }
    });
}

fn is_null(value: &dyn Val) -> bool {
    value.downcast_ref::<CelNull>().is_some()
}

fn text<'b>(value: &'b (dyn Val + '_)) -> &'b str {
    value.downcast_ref::<CelString>().map_or("", |text| text.inner())
}

fn kind(value: &dyn Val) -> &'static str {
    kind_named(value.get_type().name())
}

fn kind_named(cel_type: &str) -> &'static str {
    match cel_type {
        "null_type" | "null" => "null",
        "bool" => "a boolean",
        "int" | "uint" => "an integer",
        "double" | "float" => "a decimal number",
        "string" => "text",
        "list" => "a list",
        "map" => "an object",
        _ => "a type",
    }
}

fn show(value: &dyn Val) -> String {
    match Value::try_from(value) {
        Ok(Value::String(text)) => format!("{:?}", shortened(&text, 60)),
        Ok(Value::Int(number)) => number.to_string(),
        Ok(Value::Float(number)) => number.to_string(),
        Ok(Value::Bool(flag)) => flag.to_string(),
        _ => kind(value).to_owned(),
    }
}

/// Uses nothing of the crate's own messages, which hold values.
fn explain(program: &Program, error: ExecutionError) -> Fault {
    const ASK_FIRST: &str =
        "Check the spelling, or ask `has()` first where the field can be absent.";
    const CONVERT: &str = "Rule out null with `!= null` first. Metadata is text: convert \
                           it with `int()`.";
    let operator = |name| match name {
        "add" => operators::ADD,
        "sub" => operators::SUBSTRACT,
        "mul" => operators::MULTIPLY,
        "div" => operators::DIVIDE,
        "rem" => operators::MODULO,
        _ => operators::NEGATE,
    };
    let (function, what) = match &error {
        ExecutionError::FunctionError { function, message } if function.starts_with('@') => {
            return Fault::new(message, ASK_FIRST);
        }
        ExecutionError::FunctionError { function, .. } => {
            (function.as_str(), "cannot convert its value".to_owned())
        }
        ExecutionError::NoSuchOverload(call) => {
            let kinds = Vec::from_iter(call.argument_types().iter().map(|name| kind_named(name)));
            (call.function(), format!("cannot take {}", kinds.join(" and ")))
        }
        ExecutionError::UnsupportedBinaryOperator(name, left, right) => {
            let kinds = [left, right].map(|value| kind_named(&value.type_of().to_string()));
            (operator(*name), format!("cannot take {}", kinds.join(" and ")))
        }
        ExecutionError::Overflow(name, ..) => (operator(*name), "overflows".to_owned()),
        ExecutionError::DivisionByZero(_) => (operators::DIVIDE, "divides by zero".to_owned()),
        ExecutionError::RemainderByZero(_) => (operators::MODULO, "divides by zero".to_owned()),
        _ => ("", String::new()),
    };
    let fields = program.operands.get(function).filter(|fields| !fields.is_empty());
    let fields = Vec::from_iter(fields.unwrap_or(&program.fields).iter().map(String::as_str));
    let cause = match function.trim_matches(['_', '@']) {
        "" => "a value has the wrong type".to_owned(),
        name => format!("`{name}` {what}"),
    };
    Fault::new(format!("{cause}, at `{}`", fields.join("` or `")).replace(", at ``", ""), CONVERT)
}
