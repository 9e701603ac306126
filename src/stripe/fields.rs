//! The fields of API v1's objects, as Stripe's SDK described them when this version was built.
//!
//! The table is searched as text and never held in another form, so it takes no heap. Each field is
//! written `NAME:CONTENT`, and [`Content::parse`] has the notation.

use crate::base::closest;

const TABLE: &str = include_str!("fields.tsv");

/// A row of the table: a kind of object, or a hash within one.
#[derive(Clone, Copy, PartialEq)]
pub struct Shape {
    name: &'static str,
    fields: &'static str,
}

/// What a field holds, unless it is null. Where there are no shapes, the table does not go deeper.
#[derive(Clone, PartialEq)]
pub enum Content {
    Text,
    Integer,
    /// With or without a fraction.
    Number,
    Boolean,
    Unknown,
    Hash(Vec<Shape>),
    /// An id, or the object if it is expanded.
    Id(Vec<Shape>),
    Array(Box<Content>),
    /// The first page of a list. An optional one is there only if it is expanded.
    List {
        items: Vec<Shape>,
        is_optional: bool,
    },
}

impl Shape {
    fn find(name: &str) -> Option<Self> {
        let line = TABLE
            .lines()
            .find(|line| line.strip_prefix(name).is_some_and(|rest| rest.starts_with('\t')))?;
        line.split_once('\t').map(|(name, fields)| Self { name, fields })
    }

    fn entries(self) -> impl Iterator<Item = (&'static str, &'static str)> {
        self.fields.split(' ').filter_map(|field| field.split_once(':'))
    }

    fn field(self, key: &str) -> Option<Content> {
        let (_, content) = self.entries().find(|(name, _)| *name == key)?;
        Some(Content::parse(content, &format!("{}/{key}", self.name)))
    }

    /// The paths to its ids and optional lists, and to those of the hashes within it.
    fn expandable(self) -> Vec<String> {
        let paths = self.entries().flat_map(|(key, content)| match content.trim_matches('[') {
            "." => {
                let within = Self::find(&format!("{}/{key}", self.name)).map(Self::expandable);
                within.into_iter().flatten().map(|rest| format!("{key}.{rest}")).collect()
            }
            content => Vec::from_iter(content.starts_with(['>', '+']).then(|| key.to_owned())),
        });
        paths.collect()
    }
}

impl Content {
    /// An object of the kind that its `object` field names.
    pub fn of(object: &str) -> Option<Self> {
        Shape::find(object).map(|shape| Self::Hash(vec![shape]))
    }

    /// `place` names the row of a hash that has one of its own.
    fn parse(text: &str, place: &str) -> Self {
        let shapes = |names: &str| names.split_terminator('|').filter_map(Shape::find).collect();
        match text.split_at_checked(1).unwrap_or_default() {
            ("s", _) => Self::Text,
            ("i", _) => Self::Integer,
            ("d", _) => Self::Number,
            ("b", _) => Self::Boolean,
            (".", _) => Self::Hash(shapes(place)),
            ("{", names) => Self::Hash(shapes(names)),
            (">", names) => Self::Id(shapes(names)),
            ("[", item) => Self::Array(Self::parse(item, place).into()),
            ("*", names) => Self::List { items: shapes(names), is_optional: false },
            ("+", names) => Self::List { items: shapes(names), is_optional: true },
            _ => Self::Unknown,
        }
    }

    /// What is known of a field that holds either.
    pub fn or(self, other: Self) -> Self {
        let both = |one: Vec<Shape>, other: Vec<Shape>| {
            if one.is_empty() || other.is_empty() { Vec::new() } else { [one, other].concat() }
        };
        match (self, other) {
            (one, other) if one == other => one,
            (Self::Hash(one), Self::Hash(other)) => Self::Hash(both(one, other)),
            (Self::Id(one), Self::Id(other)) => Self::Id(both(one, other)),
            (Self::Array(one), Self::Array(other)) => Self::Array(one.or(*other).into()),
            (Self::List { items, is_optional }, Self::List { items: more, is_optional: also }) => {
                Self::List { items: both(items, more), is_optional: is_optional || also }
            }
            _ => Self::Unknown,
        }
    }

    /// The field with this key, unless there is known to be none. As in `expand`, an array stands
    /// for its items, and an id for its object.
    pub fn field(&self, key: &str) -> Option<Self> {
        match self {
            Self::Hash(shapes) | Self::Id(shapes) if !shapes.is_empty() => {
                shapes.iter().filter_map(|shape| shape.field(key)).reduce(Self::or)
            }
            Self::Hash(_) | Self::Id(_) | Self::Unknown => Some(Self::Unknown),
            Self::Array(item) => item.field(key),
            Self::List { items, .. } => match key {
                "data" => Some(Self::Array(Self::Hash(items.clone()).into())),
                "has_more" | "object" | "total_count" | "url" => Some(Self::Unknown),
                _ => None,
            },
            Self::Text | Self::Integer | Self::Number | Self::Boolean => None,
        }
    }

    /// What each key of a dotted path holds, as far as the keys are known.
    pub fn along(&self, path: &str) -> Vec<Self> {
        let steps = path.split('.').scan(self.clone(), |outer, key| {
            *outer = outer.field(key)?;
            Some(outer.clone())
        });
        steps.collect()
    }

    fn shapes(&self) -> &[Shape] {
        match self {
            Self::Hash(shapes) | Self::Id(shapes) => shapes,
            Self::Array(item) => item.shapes(),
            _ => &[],
        }
    }

    fn keys(&self) -> impl Iterator<Item = &'static str> {
        self.shapes().iter().flat_map(|shape| shape.entries()).map(|(key, _)| key)
    }

    /// The keys of the lists that are directly within it.
    pub fn lists(&self) -> impl Iterator<Item = &'static str> {
        let entries = self.shapes().iter().flat_map(|shape| shape.entries());
        entries.filter(|(_, content)| content.starts_with(['*', '+'])).map(|(key, _)| key)
    }

    /// The paths that can be expanded from here, short of those through another object.
    pub fn expandable(&self) -> impl Iterator<Item = String> {
        self.shapes().iter().flat_map(|shape| shape.expandable())
    }

    /// For a key that it lacks: where an id of that name is within it, or a key that is spelt alike.
    pub fn meant_by(&self, key: &str) -> Option<String> {
        // Among so many keys, a wider search finds `description` for `subscription`.
        let is_alike = |own: &&str| strsim::damerau_levenshtein(own, &key.to_lowercase()) <= 2;
        let moved = self.expandable().find(|own| own.rsplit('.').next() == Some(key));
        moved.or_else(|| closest(key, self.keys()).filter(is_alike).map(Into::into))
    }

    /// The steps to the list at a path, if there is one that is not within another's items.
    pub fn way_to_list(&self, path: &str) -> Option<Vec<Self>> {
        let steps = self.along(path);
        let is_list = matches!(steps.get(path.matches('.').count())?, Self::List { .. });
        (is_list && !steps.iter().any(|step| matches!(step, Self::Array(_)))).then_some(steps)
    }

    /// What has to be expanded for the list at a path to be there. Stripe expands each id on the way.
    pub fn expansion_for(&self, list: &str) -> Option<String> {
        let is_left_out =
            |step: &Self| matches!(step, Self::Id(_) | Self::List { is_optional: true, .. });
        let last = self.way_to_list(list)?.iter().rposition(is_left_out)?;
        Some(Vec::from_iter(list.split('.').take(last + 1)).join("."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shape_that_a_row_names_has_a_row() {
        for (name, fields) in TABLE.lines().filter_map(|line| line.split_once('\t')) {
            for (key, content) in (Shape { name, fields }).entries() {
                let place = format!("{name}/{key}");
                let names = match content.trim_start_matches('[').split_at(1) {
                    (".", _) => &place,
                    (_, names) => names,
                };
                assert!(
                    names.split_terminator('|').all(|own| Shape::find(own).is_some()),
                    "{place}"
                );
            }
        }
    }

    #[test]
    fn a_list_needs_the_last_id_or_optional_list_on_its_path_expanded() {
        for (object, list, expansion) in [
            ("invoice", "lines", None),
            ("invoice", "payments", Some("payments")),
            ("payment_intent", "latest_charge.refunds", Some("latest_charge.refunds")),
            ("payment_intent", "amount_details.line_items", Some("amount_details.line_items")),
            ("subscription", "latest_invoice.lines", Some("latest_invoice")),
            ("subscription", "latest_invoice.total", None),
            ("customer", "latest_invoice.lines", None),
            ("customer", "subscriptions.data.items", None),
        ] {
            let found = Content::of(object).unwrap().expansion_for(list);
            assert_eq!(found.as_deref(), expansion, "{list}");
        }
    }
}
