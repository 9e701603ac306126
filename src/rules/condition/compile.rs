//! From a condition's text to an expression that is safe to run.

use std::collections::BTreeSet;

use cel::IdedExpr;
use cel::common::ast::{
    CallExpr, EntryExpr, Expr, IdedEntryExpr, LiteralValue, SourceInfo, operators,
};
use cel::parser::Parser;

use super::regex::Regex;
use super::runtime::{self, Compiled, text_steps};
use crate::base::{Fault, did_you_mean};

const MAX_LENGTH: usize = 4096;
const MAX_DEPTH: u16 = 32;
/// The parser recurses once for each link of a chain such as `a + b + c`, before any limit is seen.
const PARSER_STACK: usize = 64 << 20;

const VARIABLES: [&str; 3] = ["event", "now", "object"];
/// What `type(x)` can be compared with.
const TYPES: [&str; 7] = ["bool", "double", "int", "list", "map", "null_type", "string"];
/// Called as `f(x)`.
const FUNCTIONS: [&str; 8] =
    ["bool", "double", "duration", "int", "size", "string", "timestamp", "type"];
/// Called as `x.f(y)`, each with the number of arguments that it takes.
const METHODS: [(&str, usize); 10] = [
    ("contains", 1),
    ("endsWith", 1),
    ("hasValue", 0),
    ("lowerAscii", 0),
    ("matches", 1),
    ("or", 1),
    ("orValue", 1),
    ("size", 0),
    ("startsWith", 1),
    ("value", 0),
];
/// The parser has replaced these already, where they were written correctly.
const MACROS: [&str; 6] = ["all", "exists", "exists_one", "filter", "has", "map"];
const INDEXING: [&str; 3] = [operators::INDEX, operators::OPT_INDEX, operators::OPT_SELECT];

#[derive(Debug)]
pub struct Invalid {
    pub fault: Fault,
    /// The line and column in the condition's text, each counted from 1.
    pub place: Option<(usize, usize)>,
}

impl Invalid {
    fn new(place: Option<(usize, usize)>, cause: impl Into<String>, advice: &str) -> Self {
        Self { fault: Fault::new(cause, advice), place }
    }

    fn too_deep() -> Self {
        let cause = format!("is nested more than {MAX_DEPTH} levels deep");
        Self::new(None, cause, "Simplify it, or split it over several rules.")
    }
}

pub fn compile(text: &str) -> Result<Compiled, Invalid> {
    if text.len() > MAX_LENGTH {
        let cause = format!("is over {MAX_LENGTH} bytes long");
        return Err(Invalid::new(None, cause, "Split it over several rules."));
    }
    let compiled = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(PARSER_STACK);
        thread.spawn_scoped(scope, || parse_and_rewrite(text)).ok()?.join().ok()
    });
    compiled.unwrap_or_else(|| Err(Invalid::new(None, "could not be parsed", "Simplify it.")))
}

fn parse_and_rewrite(text: &str) -> Result<Compiled, Invalid> {
    let parser = Parser::new().max_recursion_depth(MAX_DEPTH).enable_optional_syntax(true);
    let (mut expression, source) = parser.parse_with_source_info(text).map_err(|all| {
        let first = all.errors.first();
        let place = first.map(|error| (error.pos.0.unsigned_abs(), error.pos.1.unsigned_abs()));
        syntax_error(text, place, first.map_or("", |error| &error.msg))
    })?;
    let mut rewriter =
        Rewriter { source, program: Compiled::default(), locals: Vec::new(), depth: 0, steps: 0 };
    rewriter.value(&mut expression)?;
    Ok(Compiled { expression, ..rewriter.program })
}

fn syntax_error(text: &str, place: Option<(usize, usize)>, message: &str) -> Invalid {
    if message.to_lowercase().contains("recursion") {
        return Invalid::too_deep();
    }
    // The rest lists every token of the grammar.
    let message = message.trim_start_matches("Syntax error: ").split(" expecting ").next();
    let has_word = |words: [&str; 3]| {
        text.split_whitespace().any(|word| words.contains(&&*word.to_lowercase()))
    };
    let advice = if has_word(["and", "or", "not"]) {
        "Write `&&`, `||` and `!` for and, or and not."
    } else if has_word(["=", "===", "<>"]) {
        "Compare with `==` and `!=`."
    } else if text.matches('"').count() % 2 == 1 {
        "Close the quote. If the text holds ` #`, put the whole condition in single quotes."
    } else if message.is_some_and(|message| message.contains("has()")) {
        r#"`has` takes a dotted field. For any other key, write `"order-id" in object.metadata`."#
    } else {
        r#"Write CEL, such as `object.metadata.app == "shop" && object.amount >= 100`."#
    };
    Invalid::new(place, format!("not valid CEL: {}", message.unwrap_or_default()), advice)
}

/// Checks names and depth, and routes reads and loops through `runtime`'s functions.
struct Rewriter {
    source: SourceInfo,
    program: Compiled,
    /// The variables of the loops that enclose the current place.
    locals: Vec<String>,
    depth: u16,
    /// The steps that it takes to evaluate, once, all that has been rewritten so far.
    steps: usize,
}

impl Rewriter {
    /// Rewrites an expression whose whole value is used. Returns the field that it is, if it is one.
    fn value(&mut self, node: &mut IdedExpr) -> Result<Option<String>, Invalid> {
        let field = self.operand(node)?;
        if let Some(field) = &field {
            self.program.fields.insert(field.clone());
            self.program.values.insert(field.clone());
            *node = call(runtime::READ, [std::mem::take(node), text(field)]);
        }
        Ok(field)
    }

    /// The same for one that is only looked into, which costs nothing for its size.
    fn operand(&mut self, node: &mut IdedExpr) -> Result<Option<String>, Invalid> {
        (self.depth, self.steps) = (self.depth + 1, self.steps + 1);
        if self.depth > MAX_DEPTH {
            return Err(Invalid::too_deep());
        }
        let field = self.rewrite(node);
        self.depth -= 1;
        field
    }

    fn rewrite(&mut self, node: &mut IdedExpr) -> Result<Option<String>, Invalid> {
        let id = node.id;
        match &mut node.expr {
            // A loop's result so far. The crate looks for it by this shape.
            Expr::Ident(name) if name.starts_with('@') => {}
            Expr::Ident(name) => return self.variable(id, name).map(Some),
            Expr::Select(select) => {
                let outer = self.operand(&mut select.operand)?.unwrap_or("(…)".into());
                let (field, is_test) = (format!("{outer}.{}", select.field), select.test);
                let function = if is_test { runtime::HAS } else { field_of(&select.operand) };
                let (operand, key) = (std::mem::take(&mut *select.operand), text(&select.field));
                *node = call(function, [operand, key, text(&outer), text(&field)]);
                self.program.fields.insert(field.clone());
                return Ok((!is_test).then_some(field));
            }
            Expr::Call(index) if INDEXING.contains(&index.func_name.as_str()) => {
                let [operand, key] = &mut index.args[..] else { return Ok(None) };
                let outer = self.operand(operand)?.unwrap_or("(…)".into());
                let field = match &key.expr {
                    Expr::Literal(LiteralValue::String(key))
                        if index.func_name == operators::OPT_SELECT =>
                    {
                        format!("{outer}.{}", key.inner())
                    }
                    Expr::Literal(LiteralValue::String(key)) => {
                        format!("{outer}[{:?}]", key.inner())
                    }
                    Expr::Literal(LiteralValue::Int(key)) => format!("{outer}[{}]", key.inner()),
                    _ => format!("{outer}[…]"),
                };
                self.value(key)?;
                let is_plain = index.func_name == operators::INDEX;
                let function = if is_plain { field_of(operand) } else { runtime::OPTIONAL_FIELD };
                let [operand, key] = [operand, key].map(std::mem::take);
                *node = call(function, [operand, key, text(&outer), text(&field)]);
                return Ok(Some(field));
            }
            Expr::Call(function) => self.function(id, function)?,
            Expr::Comprehension(each) => {
                let list = self.value(&mut each.iter_range)?.unwrap_or("(…)".into());
                let before = self.steps;
                self.locals.push(each.iter_var.clone());
                self.value(&mut each.loop_step)?;
                self.locals.pop();
                let steps = literal(LiteralValue::Int(((self.steps - before) as i64).into()));
                let items = std::mem::take(&mut each.iter_range);
                each.iter_range = call(runtime::LOOP, [items, steps, text(&list)]);
            }
            Expr::List(list) if !list.optional_indices.is_empty() => {
                return Err(self.optional_item(id));
            }
            Expr::Map(map) if map.entries.iter().any(is_optional) => {
                return Err(self.optional_item(id));
            }
            Expr::List(list) => {
                list.elements.iter_mut().try_for_each(|item| self.value(item).map(drop))?;
            }
            Expr::Map(map) => {
                for entry in &mut map.entries {
                    if let EntryExpr::MapEntry(entry) = &mut entry.expr {
                        self.value(&mut entry.key).and(self.value(&mut entry.value))?;
                    }
                }
            }
            Expr::Literal(LiteralValue::String(text)) => {
                self.steps += text_steps(text.inner().len())
            }
            Expr::Literal(LiteralValue::Bytes(_)) | Expr::Struct(_) | Expr::Unspecified => {
                return Err(self.invalid(
                    id,
                    "JSON has no such value".into(),
                    "Use text in quotes.",
                ));
            }
            Expr::Literal(_) => {}
        }
        Ok(None)
    }

    fn variable(&self, id: u64, name: &str) -> Result<String, Invalid> {
        let known = || VARIABLES.into_iter().chain(self.locals.iter().map(String::as_str));
        if known().chain(TYPES).any(|known| known == name) {
            return Ok(name.to_owned());
        }
        let advice = format!(
            r#"{} Write a field as `object.name` or `object["a-name"]`, and text in quotes."#,
            did_you_mean(name, known())
        );
        Err(self.invalid(id, format!("unknown variable `{name}`"), &advice))
    }

    fn function(&mut self, id: u64, function: &mut CallExpr) -> Result<(), Invalid> {
        let CallExpr { func_name: name, target, args } = function;
        if name == "matches" && target.is_none() && args.len() == 2 {
            *target = Some(args.remove(0).into());
        }
        let is_known = match target {
            Some(_) => METHODS.contains(&(name, args.len())),
            None => FUNCTIONS.contains(&name.as_str()) && args.len() == 1,
        };
        let is_operator = !name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '.')
            && name.contains(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        if !is_known && !is_operator {
            let all = FUNCTIONS.into_iter().chain(METHODS.map(|(name, _)| name)).chain(MACROS);
            let all = BTreeSet::from_iter(all);
            return Err(if all.contains(name.as_str()) {
                let advice = r#"Write calls like `has(a.b)`, `size(a)`, `a.startsWith("b")` and `a.exists(x, x > 1)`."#;
                self.invalid(id, format!("`{name}` is not called this way"), advice)
            } else {
                self.invalid(id, format!("unknown function `{name}`"), &did_you_mean(name, all))
            });
        }
        let mut fields = Vec::new();
        for argument in target.as_deref_mut().into_iter().chain(args.iter_mut()) {
            fields.extend(self.value(argument)?);
        }
        self.program.operands.entry(name.clone()).or_default().extend(fields);
        if let Some(text) = target.take_if(|_| name == "matches") {
            let number = self.pattern(id, &args[0])?;
            (*name, *args) = (runtime::MATCHES.into(), vec![*text, number]);
        }
        Ok(())
    }

    /// Compiles the argument of `matches`, and gives its number.
    fn pattern(&mut self, id: u64, written: &IdedExpr) -> Result<IdedExpr, Invalid> {
        let Expr::Literal(LiteralValue::String(pattern)) = &written.expr else {
            let advice = r#"Write it out, as in `a.matches("^shop-")`."#;
            return Err(self.invalid(
                id,
                "the pattern of `matches` is not plain text".into(),
                advice,
            ));
        };
        let regex = Regex::new(pattern.inner());
        let regex = regex.map_err(|fault| self.invalid(id, fault.cause, &fault.advice))?;
        self.program.patterns.push(regex.into());
        Ok(literal(LiteralValue::Int((self.program.patterns.len() as i64 - 1).into())))
    }

    fn optional_item(&self, id: u64) -> Invalid {
        let cause = "a list or an object cannot have an optional item";
        self.invalid(id, cause.into(), "Remove the `?` before it, and use `orValue`.")
    }

    fn invalid(&self, id: u64, cause: String, advice: &str) -> Invalid {
        let before =
            self.source.offset_for(id).and_then(|(at, _)| self.source.source.get(..at as usize));
        let place = before.map(|text| {
            let lines = Vec::from_iter(text.split('\n'));
            (lines.len(), lines.last().map_or(0, |line| line.chars().count()) + 1)
        });
        Invalid::new(place, cause, advice)
    }
}

/// The function that reads a field of this. What follows an optional field is optional too.
fn field_of(rewritten: &IdedExpr) -> &'static str {
    match &rewritten.expr {
        Expr::Call(call) if call.func_name == runtime::OPTIONAL_FIELD => runtime::OPTIONAL_FIELD,
        _ => runtime::FIELD,
    }
}

fn is_optional(entry: &IdedEntryExpr) -> bool {
    matches!(&entry.expr, EntryExpr::MapEntry(entry) if entry.optional)
}

fn call<const N: usize>(function: &str, args: [IdedExpr; N]) -> IdedExpr {
    let call = CallExpr { func_name: function.into(), target: None, args: args.into() };
    IdedExpr { id: 0, expr: Expr::Call(call) }
}

fn literal(value: LiteralValue) -> IdedExpr {
    IdedExpr { id: 0, expr: Expr::Literal(value) }
}

fn text(text: &str) -> IdedExpr {
    literal(LiteralValue::String(text.to_owned().into()))
}
