//! Finding the parts of a condition that cannot work for any event.
//!
//! Each operator is tried, by the real evaluator, on a sample of every kind that its operands can
//! have. So what is reported here fails when it runs, and nothing is said where a kind is in doubt.

use cel::common::ast::{CallExpr, ComprehensionExpr, EntryExpr, Expr, LiteralValue, operators};
use cel::{ExecutionError, IdedExpr};

use super::faults::{self, Kind};
use super::guess::{Guess, SeenEvents};
use super::runtime::{self, Compiled};
use crate::base::Fault;
use crate::stripe::fields::Content;

#[derive(Default)]
pub struct Review {
    /// The first part that cannot work.
    pub fault: Option<Fault>,
    /// Each field that is read with no `has` and that the SDK lacks, with what may be meant.
    pub unknown: Vec<(String, Option<String>)>,
}

pub fn review(program: &Compiled, seen: &SeenEvents) -> Review {
    let mut reviewer =
        Reviewer { program, seen, locals: Vec::new(), tested: Vec::new(), unknown: Vec::new() };
    let result = reviewer.guess(&program.expression).and_then(|result| {
        let fault = || faults::at(faults::not_boolean(result.first_kind()), &result.name);
        if result.can_be(Kind::Boolean) { Ok(()) } else { Err(fault()) }
    });
    let Reviewer { tested, mut unknown, .. } = reviewer;
    unknown.retain(|(field, _)| !tested.contains(field));
    unknown.sort();
    unknown.dedup();
    Review { fault: result.err(), unknown }
}

struct Reviewer<'a> {
    program: &'a Compiled,
    seen: &'a SeenEvents,
    /// The variables of the loops that enclose the current place, the innermost last.
    locals: Vec<(&'a str, Guess)>,
    /// The fields that `has` asks about, and the optional ones.
    tested: Vec<String>,
    unknown: Vec<(String, Option<String>)>,
}

impl<'a> Reviewer<'a> {
    fn guess(&mut self, node: &'a IdedExpr) -> Result<Guess, Fault> {
        Ok(match &node.expr {
            Expr::Ident(name) => self.variable(name),
            Expr::Literal(literal) => Guess {
                literal: Some(literal.clone()),
                ..Guess::of([Kind::of(&*literal.to_val())])
            },
            Expr::Call(call) => self.call(call)?,
            Expr::Comprehension(each) => self.each(each)?,
            Expr::List(list) => {
                let items = self.guess_all(&list.elements)?.into_iter().reduce(Guess::or);
                Guess { items: items.map(Box::new), ..Guess::of([Kind::List]) }
            }
            Expr::Map(map) => {
                for entry in &map.entries {
                    if let EntryExpr::MapEntry(entry) = &entry.expr {
                        self.guess_all([&entry.key, &entry.value])?;
                    }
                }
                Guess::of([Kind::Object])
            }
            _ => Guess::anything(),
        })
    }

    fn guess_all(
        &mut self,
        nodes: impl IntoIterator<Item = &'a IdedExpr>,
    ) -> Result<Vec<Guess>, Fault> {
        nodes.into_iter().map(|node| self.guess(node)).collect()
    }

    fn variable(&self, name: &str) -> Guess {
        let guess = match self.locals.iter().rfind(|(own, _)| *own == name) {
            Some((_, guess)) if name.starts_with('@') => return guess.clone(),
            Some((_, guess)) => guess.clone(),
            None if name == "event" => Guess::of([Kind::Object]),
            None if name == "now" => Guess::of([Kind::Timestamp]),
            None if name == "object" => {
                Guess::in_object(self.seen, String::new(), self.seen.object.clone())
            }
            None => return Guess::of([Kind::Type]),
        };
        self.named(guess, name)
    }

    /// Whoever asks for a field's `type` has written a branch for each, and means no harm by it.
    fn named(&self, guess: Guess, name: &str) -> Guess {
        let is_asked = self.program.operands.get("type").is_some_and(|all| all.contains(name));
        Guess { name: Some(name.to_owned()), ..if is_asked { Guess::anything() } else { guess } }
    }

    fn call(&mut self, call: &'a CallExpr) -> Result<Guess, Fault> {
        let operands = self.guess_all(call.target.as_deref().into_iter().chain(&call.args))?;
        let is_test = |operand: &Guess| {
            let fault = || faults::at(faults::not_a_test(operand.first_kind()), &operand.name);
            if operand.can_be(Kind::Boolean) {
                Ok(Guess::of([Kind::Boolean]))
            } else {
                Err(fault())
            }
        };
        match (call.func_name.as_str(), &operands[..]) {
            (runtime::READ, [value, _]) => Ok(value.clone()),
            (runtime::LOOP, [list, _, name]) => {
                let is_iterable = list.can_be(Kind::List) || list.can_be(Kind::Object);
                let fault = || faults::not_a_list(text(name), list.first_kind());
                if is_iterable { Ok(list.clone()) } else { Err(fault()) }
            }
            (runtime::HAS, [value, _, outer, inner]) => {
                self.tested.push(text(inner).to_owned());
                let fault = || faults::no_fields(text(outer), value.first_kind());
                if value.can_be(Kind::Object) {
                    Ok(Guess::of([Kind::Boolean]))
                } else {
                    Err(fault())
                }
            }
            (name @ (runtime::FIELD | runtime::OPTIONAL_FIELD), [value, key, outer, inner]) => {
                let mut field = self.field(value, key, text(outer), text(inner))?;
                if name == runtime::OPTIONAL_FIELD {
                    self.tested.push(text(inner).to_owned());
                    field.kinds.insert(Kind::Null);
                }
                Ok(self.named(field, text(inner)))
            }
            (runtime::MATCHES, [value, _]) if value.can_be(Kind::Text) => {
                Ok(Guess::of([Kind::Boolean]))
            }
            (runtime::MATCHES, [value, _]) => {
                Err(faults::at(faults::misuse("matches", &[value.kind()]), &value.name))
            }
            // The sample of text is neither a time nor a duration.
            ("timestamp", [value]) if value.may_be_any_text() => Ok(Guess::of([Kind::Timestamp])),
            ("duration", [value]) if value.may_be_any_text() => Ok(Guess::of([Kind::Duration])),
            (operators::LOGICAL_OR, [left, right]) => is_test(left).and(is_test(right)),
            (operators::LOGICAL_AND, [left, right]) => {
                is_test(left).and(is_test(right)).and_then(|_| both(left, right))
            }
            (operators::CONDITIONAL, [test, one, other]) => {
                is_test(test).and(Ok(one.clone().or(other.clone())))
            }
            (operators::EQUALS, [left, right]) => self.equality(left, right),
            (operators::NOT_EQUALS, [left, right]) => {
                self.equality(left, right).and(Ok(Guess::of([Kind::Boolean])))
            }
            (operators::IN, [item, Guess { items: Some(items), .. }]) => {
                item.never_equals(items).map_or(Ok(Guess::of([Kind::Boolean])), Err)
            }
            _ => try_out(call, &operands),
        }
    }

    fn equality(&self, left: &Guess, right: &Guess) -> Result<Guess, Fault> {
        left.never_equals(right).map_or(Ok(()), Err)?;
        let requirement = |field: &Guess, value: &Guess| {
            // A name with `…` in it may stand for several fields.
            let name = field.name.clone().filter(|name| !name.contains('…'))?;
            matches!(value.literal, Some(LiteralValue::String(_)))
                .then(|| (name, text(value).to_owned()))
        };
        match requirement(left, right).or(requirement(right, left)) {
            Some((field, name))
                if field == "event.type"
                    && !self.seen.types.iter().any(|own| own.matches(&name)) =>
            {
                let cause = format!("`event.type` is never `{name}`, which is not among `types`");
                Err(Fault::new(
                    cause,
                    "Correct one of the two. A thin type starts with `v1.` or `v2.`.",
                ))
            }
            requires => {
                Ok(Guess { requires: Vec::from_iter(requires), ..Guess::of([Kind::Boolean]) })
            }
        }
    }

    fn field(
        &mut self,
        value: &Guess,
        key: &Guess,
        outer: &str,
        inner: &str,
    ) -> Result<Guess, Fault> {
        if matches!(value.place, Some((_, Content::List { .. }))) && !key.can_be(Kind::Text) {
            let cause = format!("`{outer}` is an object with paging fields, and not a list");
            return Err(Fault::new(cause, format!("Its items are in `{outer}.data`.")));
        }
        if !value.can_be(Kind::Object) {
            let is_index = key.kinds.iter().any(|kind| kind.is_number());
            return if value.can_be(Kind::List) && is_index {
                Ok(value.items.as_deref().cloned().unwrap_or_else(Guess::anything))
            } else {
                Err(faults::no_field(inner, outer, value.first_kind(), key.first_kind()))
            };
        }
        if let Some(known) = Guess::by_name(self.seen, outer, inner) {
            return Ok(known);
        }
        let (Some((path, content)), Some(LiteralValue::String(key))) = (&value.place, &key.literal)
        else {
            let is_data = ["event", "object"].iter().any(|root| inner.starts_with(root));
            return Ok(if is_data { Guess::json() } else { Guess::anything() });
        };
        let key = key.inner();
        let content = content.field(key).unwrap_or_else(|| {
            self.unknown.push((inner.to_owned(), content.meant_by(key)));
            Content::Unknown
        });
        let path = if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") };
        Ok(Guess::in_object(self.seen, path, content))
    }

    fn each(&mut self, each: &'a ComprehensionExpr) -> Result<Guess, Fault> {
        let item = self.guess(&each.iter_range)?.items.map_or_else(Guess::anything, |item| *item);
        let so_far = Guess::of(self.guess(&each.accu_init)?.kinds);
        self.locals.extend([(each.accu_var.as_str(), so_far), (each.iter_var.as_str(), item)]);
        let result = self.guess(&each.loop_step).and_then(|_| self.guess(&each.result));
        self.locals.truncate(self.locals.len() - 2);
        result
    }
}

fn both(left: &Guess, right: &Guess) -> Result<Guess, Fault> {
    let clashes = |(field, value): &&(String, String)| {
        right.requires.iter().any(|(own, other)| own == field && other != value)
    };
    if let Some((field, _)) = left.requires.iter().find(clashes) {
        let cause = format!("`{field}` cannot have two values at once");
        return Err(Fault::new(cause, "For either of them, write `||`, or `a in [b, c]`."));
    }
    Ok(Guess {
        requires: [&left.requires[..], &right.requires].concat(),
        ..Guess::of([Kind::Boolean])
    })
}

/// The kinds that a call can give, or its fault if it fails for all the kinds that it can be given.
fn try_out(call: &CallExpr, operands: &[Guess]) -> Result<Guess, Fault> {
    let combinations = operands.iter().fold(vec![Vec::new()], |all, operand| {
        let samples = operand.samples();
        let longer = |some: &Vec<IdedExpr>| {
            Vec::from_iter(samples.iter().map(|one| [some, std::slice::from_ref(one)].concat()))
        };
        all.iter().flat_map(longer).collect()
    });
    let (mut kinds, mut fault) = (Vec::new(), None);
    for mut args in combinations {
        let target = call.target.as_ref().map(|_| args.remove(0).into());
        let expr = Expr::Call(CallExpr { func_name: call.func_name.clone(), target, args });
        match runtime::kind_of(&IdedExpr { id: 0, expr }) {
            Ok(kind) => kinds.push(kind),
            // Another value of the sample's kind may fit.
            Err(ExecutionError::Overflow(..)) => kinds.extend([Kind::Integer, Kind::Unsigned]),
            // The kinds are right, and a literal's own value is not.
            Err(
                error @ (ExecutionError::FunctionError { .. }
                | ExecutionError::DivisionByZero(_)
                | ExecutionError::RemainderByZero(_)),
            ) => fault = Some(faults::explain(&error, false).1),
            Err(_) => {}
        }
    }
    if !kinds.is_empty() {
        return Ok(Guess::of(kinds));
    }
    let misuse =
        || faults::misuse(&call.func_name, &Vec::from_iter(operands.iter().map(Guess::kind)));
    Err(faults::at(fault.unwrap_or_else(misuse), operands.iter().flat_map(|own| &own.name)))
}

/// The text of a literal, such as the names that `compile` has added.
fn text(operand: &Guess) -> &str {
    match &operand.literal {
        Some(LiteralValue::String(text)) => text.inner(),
        _ => "",
    }
}
