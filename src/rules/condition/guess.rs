//! What can be known of a value before there is an event.

use std::collections::BTreeSet;

use cel::IdedExpr;
use cel::common::ast::{CallExpr, Expr, ListExpr, LiteralValue, MapExpr};

use super::faults::{Kind, WITH_TIMES};
use crate::base::{Fault, is_within};
use crate::rules::Pattern;
use crate::stripe::fields::Content;

/// What is known of the events that a rule's condition sees.
pub struct SeenEvents {
    pub types: Vec<Pattern>,
    pub object: Content,
    /// The paths that a fetch expands.
    pub expanded: Vec<String>,
    pub sees_thin: bool,
    pub sees_snapshots: bool,
}

#[derive(Clone, Default)]
pub struct Guess {
    /// Every kind that it can be of.
    pub kinds: BTreeSet<Kind>,
    /// The field that it is, as the condition writes it.
    pub name: Option<String>,
    /// Why it is of its kind, where that may surprise.
    pub why: &'static str,
    pub literal: Option<LiteralValue>,
    /// A list's items, where something is known of them.
    pub items: Option<Box<Guess>>,
    /// Where it is within the object, as `expand` would write it, and what the SDK has there.
    pub place: Option<(String, Content)>,
    /// The text that each of some fields must equal, for it to be true.
    pub requires: Vec<(String, String)>,
}

const EXPANDED: &str = ", as it is expanded";

impl Guess {
    pub fn of(kinds: impl IntoIterator<Item = Kind>) -> Self {
        Self { kinds: kinds.into_iter().collect(), ..Self::default() }
    }

    /// Any value that JSON can hold.
    pub fn json() -> Self {
        use Kind::*;
        Self::of([Boolean, Integer, Decimal, Text, List, Object, Null])
    }

    pub fn anything() -> Self {
        Self::json().or(Self::of([Kind::Unsigned, Kind::Timestamp, Kind::Duration, Kind::Type]))
    }

    pub fn or(self, other: Self) -> Self {
        Self::of(self.kinds.into_iter().chain(other.kinds))
    }

    /// The field at a path within the object. Any field is taken to be null at times.
    pub fn in_object(seen: &SeenEvents, path: String, content: Content) -> Self {
        let is_expanded = seen.expanded.iter().any(|own| is_within(own, &path));
        let mut guess = match &content {
            Content::Text => Self::of([Kind::Text]),
            Content::Integer => Self::of([Kind::Integer]),
            Content::Number => Self::of([Kind::Integer, Kind::Decimal]),
            Content::Boolean => Self::of([Kind::Boolean]),
            Content::Unknown => Self::json(),
            Content::Hash(_) | Content::List { .. } => Self::of([Kind::Object]),
            Content::Id(_) if !is_expanded => Self::of([Kind::Text]),
            // A snapshot's own copy stands in for an object that Stripe no longer has.
            Content::Id(_) if seen.sees_snapshots => Self::of([Kind::Text, Kind::Object]),
            Content::Id(_) => Self { why: EXPANDED, ..Self::of([Kind::Object]) },
            Content::Array(item) => {
                let items = Self::in_object(seen, path.clone(), (**item).clone());
                Self { items: Some(items.into()), ..Self::of([Kind::List]) }
            }
        };
        guess.kinds.insert(Kind::Null);
        Self { place: Some((path, content)), ..guess }
    }

    /// A field whose name is enough to tell.
    pub fn by_name(seen: &SeenEvents, outer: &str, inner: &str) -> Option<Self> {
        let is_metadata = [".metadata", r#"["metadata"]"#].iter().any(|end| outer.ends_with(end));
        let kinds: &[_] = match inner {
            // It is a field of what the condition itself has made.
            _ if inner.starts_with('(') => return None,
            _ if is_metadata => &[Kind::Text, Kind::Null],
            _ if inner.ends_with(".livemode") => &[Kind::Boolean, Kind::Null],
            "event.id" | "event.object" | "event.type" => &[Kind::Text],
            "event.account" | "event.context" => &[Kind::Text, Kind::Null],
            "event.created" if !seen.sees_snapshots => &[Kind::Text],
            "event.created" if !seen.sees_thin => &[Kind::Integer],
            _ => return None,
        };
        let why = if is_metadata { ", as all metadata is" } else { "" };
        Some(Self { why, ..Self::of(kinds.iter().copied()) })
    }

    pub fn can_be(&self, kind: Kind) -> bool {
        self.kinds.contains(&kind)
    }

    pub fn may_be_any_text(&self) -> bool {
        self.can_be(Kind::Text) && self.literal.is_none()
    }

    fn unless_null(&self) -> impl Iterator<Item = Kind> + Clone {
        self.kinds.iter().copied().filter(|kind| *kind != Kind::Null)
    }

    /// The kind to name in a message, unless there are several.
    pub fn kind(&self) -> Option<Kind> {
        let kinds = self.unless_null();
        let is_one = kinds.clone().count() <= 1 || kinds.clone().all(Kind::is_number);
        is_one.then(|| kinds.last().unwrap_or(Kind::Null))
    }

    pub fn first_kind(&self) -> Kind {
        self.kinds.first().copied().unwrap_or(Kind::Null)
    }

    /// A value of each of its kinds. Each is one that no operator refuses for its value alone.
    pub fn samples(&self) -> Vec<IdedExpr> {
        let converted = |function: &str, text: &str| {
            let expr = Expr::Literal(LiteralValue::String(text.to_owned().into()));
            let args = vec![IdedExpr { id: 0, expr }];
            Expr::Call(CallExpr { func_name: function.into(), target: None, args })
        };
        let sample = |kind: &Kind| match (&self.literal, kind) {
            (Some(literal), _) => Expr::Literal(literal.clone()),
            (_, Kind::Boolean) => Expr::Literal(LiteralValue::Boolean(true.into())),
            (_, Kind::Integer) => Expr::Literal(LiteralValue::Int(1.into())),
            (_, Kind::Unsigned) => Expr::Literal(LiteralValue::UInt(1.into())),
            (_, Kind::Decimal) => Expr::Literal(LiteralValue::Double(1.0.into())),
            (_, Kind::Text) => Expr::Literal(LiteralValue::String("1".into())),
            (_, Kind::List) => Expr::List(ListExpr::default()),
            (_, Kind::Object) => Expr::Map(MapExpr::default()),
            (_, Kind::Timestamp) => converted("timestamp", "2026-01-01T00:00:00Z"),
            (_, Kind::Duration) => converted("duration", "1s"),
            (_, Kind::Type) => Expr::Ident("int".into()),
            (_, Kind::Null) => Expr::Literal(LiteralValue::Null),
        };
        self.kinds.iter().map(|kind| IdedExpr { id: 0, expr: sample(kind) }).collect()
    }

    /// Values of different types are never equal, and that is no error when the condition runs.
    pub fn never_equals(&self, other: &Self) -> Option<Fault> {
        let is_alike =
            |one: Kind, other: Kind| one == other || one.is_number() && other.is_number();
        let is_null = |side: &Self| side.kind() == Some(Kind::Null);
        if self.unless_null().any(|one| other.unless_null().any(|other| is_alike(one, other)))
            || self.can_be(Kind::Null) && is_null(other)
            || other.can_be(Kind::Null) && is_null(self)
        {
            return None;
        }
        let (one, other) = if self.name.is_some() { (self, other) } else { (other, self) };
        let (kind, other_kind) = (one.first_kind(), other.first_kind());
        let cause = match &one.name {
            Some(name) => format!("`{name}` is {kind}{}, and not {other_kind}", one.why),
            None if other_kind == Kind::Type => format!("a type is not {kind}"),
            None => format!("{kind} is not {other_kind}"),
        };
        let is_quoted = |side: &Self| side.literal.is_some() && side.can_be(Kind::Text);
        let advice = match (kind, other_kind) {
            (Kind::Object, _) if one.why == EXPANDED => "Compare its `id`.",
            (Kind::Null, _) | (_, Kind::Null) => "Test the field itself for null.",
            (Kind::Timestamp | Kind::Duration, _) | (_, Kind::Timestamp | Kind::Duration) => {
                WITH_TIMES
            }
            (Kind::List, _) | (_, Kind::List) => "To look for an item of a list, write `b in a`.",
            (Kind::Object, _) | (_, Kind::Object) => "Compare one of the object's fields.",
            _ if is_quoted(one) || is_quoted(other) => "Remove the quotes.",
            (Kind::Text, _) if other.literal.is_some() => "Put the other side in quotes.",
            _ => "Convert one side with `int()`, `double()` or `string()`.",
        };
        Some(Fault::new(format!("it compares values that are never equal: {cause}"), advice))
    }
}
