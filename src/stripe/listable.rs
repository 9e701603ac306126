//! The kinds of object that can be listed whole, and how to page through them.

use std::sync::LazyLock;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::client::decode;
use super::objects::{self, Identity, ObjectUrl, with_pair};
use super::path::escape;
use super::{ApiError, ApiPath, Request, resources, without_query};
use crate::base::{Fault, closest};

const TABLE: &str = include_str!("lists.tsv");

/// What a list leaves out unless it is asked for that alone, by the SDK's comments.
const FURTHER_FILTERS: [(&str, &str); 3] = [
    ("price", "active=false"),
    ("v2.core.account", "closed=true"),
    ("v2.money_management.financial_account", "statuses[0]=closed"),
];
const TEST_CLOCKS: &str = "those that belong to a test clock";
/// What it leaves out whatever is asked for.
const LEFT_OUT: [(&str, &str); 8] = [
    ("account", "the platform's own account"),
    ("customer", TEST_CLOCKS),
    ("price", "inline prices"),
    ("quote", TEST_CLOCKS),
    ("review", "closed reviews"),
    ("subscription", TEST_CLOCKS),
    ("subscription_schedule", TEST_CLOCKS),
    ("tax_id", "those of customers"),
];
/// Only a retrieve gives all of their fields.
const LISTED_IN_PART: [&str; 2] = ["identity.verification_session", "issuing.card"];

#[derive(Debug)]
pub struct Listable {
    /// What its `object` field says.
    pub name: &'static str,
    list: &'static str,
    paging: Paging,
    /// The path of the objects that the list belongs to, or a parameter that it requires.
    parent: Option<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Paging {
    /// By `starting_after`, within a range of `created`.
    Created,
    Cursor,
    /// By `next_page_url`.
    Url,
    None,
}

/// One page of a list.
#[derive(Clone, Copy)]
pub struct PageQuery<'a> {
    /// Which of the kind's [lists](Listable::lists) it is of.
    pub list: usize,
    /// The range of `created`, with both ends included. Only a [dated](Listable::is_dated) list has one.
    pub from: Option<i64>,
    pub to: Option<i64>,
    /// One of the `cursors` of the page before.
    pub after: Option<&'a str>,
    /// How many objects to ask for, where that can be chosen.
    pub limit: usize,
}

pub struct Page {
    pub objects: Vec<(Identity, Box<RawValue>)>,
    /// Empty on the last page. The last is the best, and any other repeats some objects.
    pub cursors: Vec<String>,
}

fn all() -> &'static [Listable] {
    static ALL: LazyLock<Vec<Listable>> = LazyLock::new(|| {
        let rows = TABLE.lines().filter(|line| !line.starts_with('#')).filter_map(|line| {
            let [name, list, paging, parent] = Vec::from_iter(line.split('\t'))[..] else {
                return None;
            };
            let paging = match paging {
                "created" => Paging::Created,
                "cursor" => Paging::Cursor,
                "url" => Paging::Url,
                _ => Paging::None,
            };
            Some(Listable { name, list, paging, parent: Some(parent).filter(|own| *own != "-") })
        });
        rows.collect()
    });
    &ALL
}

fn whole() -> impl Iterator<Item = &'static Listable> {
    all().iter().filter(|own| own.parent.is_none() && !own.is_of_events())
}

/// The error says why the kind cannot be listed, and names the nearest that can.
pub fn find(name: &str) -> Result<&'static Listable, Fault> {
    if let Some(found) = whole().find(|own| own.name == name) {
        return Ok(found);
    }
    let (cause, parent) = match all().iter().find(|own| own.name == name) {
        Some(own) if own.is_of_events() => {
            return Err(Fault::new("events are not objects to sync", "Use `thinbridge backfill`."));
        }
        Some(own @ Listable { parent: Some(needed), .. }) => {
            let parent = own.parent_kind();
            let each = parent.map_or(*needed, |parent| parent.name);
            (format!("Stripe lists `{name}` only for one `{each}` at a time"), parent)
        }
        _ if resources::find(name).is_some() => (format!("Stripe has no list of `{name}`"), None),
        _ => (format!("no kind of object with a list is named `{name}`"), None),
    };
    let names = || whole().map(|own| own.name);
    let advice = match (parent, closest(name, names())) {
        (Some(Listable { name, .. }), _) => {
            format!("Sync `{name}`, with `expand` or `complete` for the lists that it holds.")
        }
        (None, Some(meant)) => format!("Did you mean `{meant}`?"),
        (None, None) => {
            let likeness = |own: &&str| (strsim::jaro_winkler(own, name) * 1000.0) as u32;
            format!(
                "The nearest kind that works is `{}`.",
                names().max_by_key(likeness).unwrap_or_default()
            )
        }
    };
    Err(Fault::new(cause, advice))
}

impl Listable {
    fn is_of_events(&self) -> bool {
        self.list.ends_with("/events")
    }

    fn parent_kind(&self) -> Option<&'static Self> {
        let parent = self.parent?;
        let sibling = self.name.rsplit_once('.').map(|(group, _)| format!("{group}.{parent}"));
        (whole().find(|own| Some(own.name) == sibling.as_deref()))
            .or_else(|| whole().find(|own| [own.name, without_query(own.list)].contains(&parent)))
    }

    /// Whether ranges of its list can be read side by side.
    pub fn is_dated(&self) -> bool {
        self.paging == Paging::Created
    }

    /// Whether it goes on from an object, which may have been deleted by then.
    pub fn can_lose_cursors(&self) -> bool {
        matches!(self.paging, Paging::Created | Paging::Cursor)
    }

    /// The paths and queries that between them have all that can be listed.
    pub fn lists(&self) -> Vec<String> {
        let further = FURTHER_FILTERS.iter().filter(|(name, _)| *name == self.name);
        let further = further.map(|(_, filter)| format!("{}?{filter}", self.list));
        [self.list.to_owned()].into_iter().chain(further).collect()
    }

    /// What its lists lack, in words.
    pub fn leaves_out(&self) -> Vec<&'static str> {
        let own = LEFT_OUT.iter().filter(|(name, _)| *name == self.name).map(|(_, what)| *what);
        let lagging = (self.paging == Paging::Url).then_some("those made in the last moments");
        ["deleted objects"].into_iter().chain(own).chain(lagging).collect()
    }

    pub fn url_of(&self, id: &str) -> String {
        format!("{}/{}", without_query(self.list), escape(id))
    }

    /// Whether a listed object is all that this request for it would give.
    pub fn gives(&self, wanted: ObjectUrl, listed: &RawValue) -> bool {
        !LISTED_IN_PART.contains(&self.name)
            && wanted.expansions_in_a_list().is_some()
            && wanted.is_satisfied_by(listed)
    }

    /// The objects come as `wanted` asks for one, as far as a list can give that.
    pub fn request(
        &self,
        query: PageQuery,
        wanted: ObjectUrl,
        context: Option<String>,
    ) -> Result<Request, ApiError> {
        let mut url = self.lists().into_iter().nth(query.list).unwrap_or_default();
        let expand = wanted.expansions_in_a_list().unwrap_or_default();
        if self.is_dated() {
            for (name, bound) in [("created[gte]", query.from), ("created[lte]", query.to)] {
                url = bound.map(|time| with_pair(&url, name, &time.to_string())).unwrap_or(url);
            }
        }
        let url = match self.paging {
            Paging::Created | Paging::Cursor => {
                return objects::page(&url, expand, (query.after, query.limit), context, wanted);
            }
            // The largest page of a v2 list is unpublished, so it is left at its default.
            Paging::Url => query.after.map_or(url, Into::into),
            Paging::None => super::with_lists(&url, &[], &expand),
        };
        let path = ApiPath::parse(&url)?;
        Ok(Request { version: wanted.version.map(Into::into), ..Request::page(path, context) })
    }
}

impl Page {
    /// How many ids are kept, in case the objects that they name are deleted.
    const CURSORS: usize = 3;

    pub fn read(reply: &RawValue) -> Result<Self, ApiError> {
        #[derive(Deserialize)]
        struct Reply {
            data: Vec<Box<RawValue>>,
            #[serde(default)]
            has_more: bool,
            next_page_url: Option<String>,
        }
        let Reply { data, has_more, next_page_url } = decode(reply)?;
        let objects = Vec::from_iter(data.into_iter().map(|json| (Identity::of(&json), json)));
        let last = &objects[objects.len().saturating_sub(Self::CURSORS)..];
        let ids = last.iter().filter_map(|(identity, _)| identity.id.clone()).filter(|_| has_more);
        let cursors = next_page_url.map_or_else(|| ids.collect(), |url| vec![url]);
        let is_usable = |id: &String| (1..=255).contains(&id.len());
        let lacks_id = |(identity, _): &(Identity, _)| !identity.id.as_ref().is_some_and(is_usable);
        if objects.iter().any(lacks_id) || has_more && cursors.is_empty() {
            return Err(ApiError::permanent(
                Some(200),
                "Stripe's list has an item with no id, or no way to go on",
            ));
        }
        Ok(Self { objects, cursors })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_read_and_every_exception_is_about_one() {
        assert_eq!(all().len(), TABLE.lines().filter(|line| !line.starts_with('#')).count());
        let named = FURTHER_FILTERS.iter().chain(&LEFT_OUT).map(|(name, _)| name);
        assert!(named.chain(&LISTED_IN_PART).all(|name| find(name).is_ok()));
    }

    #[test]
    fn a_refusal_gives_the_reason_and_the_nearest_kind() {
        for (kind, expected) in [
            ("subscription_item", "only for one `subscription` at a time. Sync `subscription`"),
            ("person", "only for one `account` at a time. Sync `account`"),
            ("issuing.token", "Sync `issuing.card`"),
            (
                "balance",
                "no list of `balance`. The nearest kind that works is `balance_transaction`",
            ),
            ("subscriptions", "Did you mean `subscription`?"),
            ("event", "`thinbridge backfill`"),
        ] {
            let refusal = find(kind).unwrap_err().to_string();
            assert!(refusal.contains(expected), "{refusal}");
        }
    }
}
