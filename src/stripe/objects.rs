//! API v1's lists of objects: those at the top level, and those within another object.

use std::fmt;

use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};

use super::client::decode;
use super::path::escape;
use super::resources::Resource;
use super::{ApiError, ApiPath, Request, resources, with_lists, without_query};
use crate::base::{Time, json};

/// Stripe expands four levels deep, and in a list `data` is one of them.
const MAX_EXPAND_DEPTH: usize = 4;
/// Deliveries share a fetch by its URL, so a rule's API version and the lists to complete are stored
/// as part of that, in this order.
const VERSION: &str = "#version=";
const COMPLETE: &str = "#complete=";

/// The stored form of a request for a related object.
#[derive(Clone, Copy)]
pub struct ObjectUrl<'a> {
    pub url: &'a str,
    /// Missing for the source's API version, whatever that is at the time of the request.
    pub version: Option<&'a str>,
    complete: &'a str,
}

impl<'a> ObjectUrl<'a> {
    pub fn write(url: String, version: Option<&str>, complete: &[String]) -> String {
        if version.is_none() && complete.is_empty() {
            return url;
        }
        let complete = if url.starts_with("/v1/") { &complete.join(",") } else { "" };
        ObjectUrl { url: &url, version, complete }.to_string()
    }

    pub fn read(stored: &'a str) -> Self {
        let (rest, complete) = stored.rsplit_once(COMPLETE).unwrap_or((stored, ""));
        let (url, version) = rest.rsplit_once(VERSION).unzip();
        Self { url: url.unwrap_or(rest), version, complete }
    }

    /// The other way to store the same request, while the source has this API version.
    pub fn twin(self, sources_version: &str) -> Option<String> {
        let version = match self.version {
            None => Some(sources_version),
            Some(own) if own == sources_version => None,
            Some(_) => return None,
        };
        Some(ObjectUrl { version, ..self }.to_string())
    }

    /// The dotted paths of the lists that must be whole.
    pub fn lists_to_complete(self) -> impl Iterator<Item = &'a str> {
        self.complete.split(',').filter(|list| !list.is_empty())
    }

    /// The fields to expand. Gives nothing if the query has anything else in it.
    fn expansions(self) -> Option<Vec<String>> {
        let query = self.url.split_once('?').map_or("", |(_, query)| query);
        let pairs = url::form_urlencoded::parse(query.as_bytes());
        pairs.map(|(name, value)| name.starts_with("expand[").then(|| value.into())).collect()
    }

    /// What to expand on a list, unless no list can give its items as this asks for them.
    pub(super) fn expansions_in_a_list(self) -> Option<Vec<String>> {
        let fits = |field: &String| field.split('.').count() < MAX_EXPAND_DEPTH;
        self.expansions()?
            .iter()
            .map(|field| fits(field).then(|| format!("data.{field}")))
            .collect()
    }

    /// Whether an object has each of the lists to complete whole already.
    pub fn is_satisfied_by(self, object: &RawValue) -> bool {
        self.lists_to_complete().all(|path| matches!(List::cut_short(object, path), Ok(None)))
    }
}

impl fmt::Display for ObjectUrl<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.url)?;
        self.version.iter().try_for_each(|version| write!(f, "{VERSION}{version}"))?;
        if self.complete.is_empty() { Ok(()) } else { write!(f, "{COMPLETE}{}", self.complete) }
    }
}

/// The objects of one kind, all asked for in the same way, that one top-level list can provide.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Collection {
    list: &'static str,
    /// What follows the id in each object's stored URL.
    tail: String,
}

impl Collection {
    pub fn of(stored_url: &str) -> Option<Self> {
        let (path, tail) = stored_url.split_at(without_query(stored_url).len());
        let list = resources::list_of(path.rsplit_once('/')?.0)?;
        let object = ObjectUrl::read(stored_url);
        (object.expansions_in_a_list().is_some() && ApiPath::parse(object.url).is_ok())
            .then(|| Self { list, tail: tail.to_owned() })
    }

    /// The stored URL of the object with this id.
    pub fn url_of(&self, id: &str) -> String {
        format!("{}/{}{}", without_query(self.list), escape(id), self.tail)
    }

    /// The request for the newest objects that were created by some time, or for those after one.
    pub fn page(
        &self,
        context: Option<String>,
        created_by: Time,
        after: Option<&str>,
    ) -> Result<Request, ApiError> {
        let object = ObjectUrl::read(&self.tail);
        let fields = object.expansions_in_a_list().unwrap_or_default();
        let list = with_pair(self.list, "created[lte]", &created_by.seconds().to_string());
        page(&list, fields, (after, FULL_PAGE), context, object)
    }
}

pub(super) fn with_pair(url: &str, name: &str, value: &str) -> String {
    format!("{url}{}{name}={}", if url.contains('?') { '&' } else { '?' }, escape(value))
}

/// The most that a page of a v1 list can hold.
pub const FULL_PAGE: usize = 100;

/// The request for a page of a v1 list, in the API version of `object`.
pub(super) fn page(
    list: &str,
    expand: Vec<String>,
    (after, limit): (Option<&str>, usize),
    context: Option<String>,
    object: ObjectUrl,
) -> Result<Request, ApiError> {
    let url = with_pair(&with_lists(list, &[], &expand), "limit", &limit.to_string());
    let url = after.map(|id| with_pair(&url, "starting_after", id)).unwrap_or(url);
    let path = ApiPath::parse(&url)?;
    Ok(Request { version: object.version.map(Into::into), ..Request::page(path, context) })
}

/// One page of a list, or the start of a list within an object.
#[derive(Deserialize)]
pub struct List {
    pub data: Vec<Box<RawValue>>,
    pub has_more: bool,
    #[serde(default)]
    url: String,
}

/// The fields that every listed object has.
#[derive(Default, Deserialize)]
pub struct Identity {
    pub id: Option<String>,
    /// Missing in API v2, which has it as text.
    #[serde(default, deserialize_with = "seconds")]
    pub created: Option<i64>,
}

fn seconds<'de, D: Deserializer<'de>>(json: D) -> Result<Option<i64>, D::Error> {
    Ok(Value::deserialize(json)?.as_i64())
}

impl Identity {
    pub fn of(object: &RawValue) -> Self {
        decode(object).unwrap_or_default()
    }
}

impl List {
    pub fn read(reply: &RawValue) -> Result<Self, ApiError> {
        decode(reply)
    }

    /// The list at a dotted path within an object, if there is one and it has been cut short.
    pub fn cut_short(object: &RawValue, path: &str) -> Result<Option<Self>, ApiError> {
        let list = json::at(object.get(), path);
        let Some(list) = list.filter(|list| json::at(list, "has_more") == Some("true")) else {
            return Ok(None);
        };
        let unexpected = |_| ApiError::permanent(Some(200), "it has an unexpected shape");
        serde_json::from_str(list).map(Some).map_err(unexpected)
    }

    pub fn last_id(&self) -> Option<String> {
        Identity::of(self.data.last()?).id
    }

    /// Makes sure that the list at `path` within an object goes on with its owner's items only.
    ///
    /// Some lists come with the URL of all the account's items, as an invoice's `payments` do.
    pub fn scope(&mut self, object: &RawValue, path: &str) -> Result<(), ApiError> {
        let unscoped = || {
            let cause = "its URL does not name the object that it belongs to, and would give \
                         other objects' items too";
            ApiError::permanent(Some(200), cause)
        };
        let (id, resource) = owner(object.get(), path).ok_or_else(unscoped)?;
        let (list, query) = self.url.split_once('?').unwrap_or((&self.url, ""));
        let pairs = || url::form_urlencoded::parse(query.as_bytes());
        if list.split('/').any(|part| part == escape(&id)) || pairs().any(|(_, own)| own == id) {
            return Ok(());
        }
        let filter = resource.and_then(|resource| resource.filter_of(list));
        let filter = filter.filter(|filter| pairs().all(|(name, _)| name != *filter));
        self.url = with_pair(&self.url, filter.ok_or_else(unscoped)?, &id);
        // Nothing says that the filtered list is in the same order, so it is read from its start.
        self.data.clear();
        Ok(())
    }

    /// The request for what follows the items so far of the list at `path` within an object.
    pub fn rest(
        &self,
        object: ObjectUrl,
        path: &str,
        context: Option<String>,
    ) -> Result<Request, ApiError> {
        let after = self.last_id();
        if after.is_none() && !self.data.is_empty() {
            return Err(ApiError::permanent(Some(200), "its last item has no id"));
        }
        let fields = object.expansions().unwrap_or_default().into_iter();
        let own = fields
            .filter_map(|field| Some(field.strip_prefix(path)?.strip_prefix('.')?.to_owned()));
        let own = own.filter(|field| field.starts_with("data.")).collect();
        page(&self.url, own, (after.as_deref(), FULL_PAGE), context, object)
    }

    /// The object, with these items as the whole of the list at `path`. All else keeps its text.
    pub fn put_into(&self, object: &RawValue, path: &str) -> serde_json::Result<Box<RawValue>> {
        let object = json::replace(object, &format!("{path}.has_more"), RawValue::FALSE)?;
        json::replace(&object, &format!("{path}.data"), &to_raw_value(&self.data)?)
    }
}

/// The id and the kind of the innermost object that holds the field at a dotted path.
fn owner(object: &str, path: &str) -> Option<(String, Option<&'static Resource>)> {
    let inner = path.rmatch_indices('.').filter_map(|(end, _)| json::at(object, &path[..end]));
    let owner = inner.chain([object]).find(|own| json::at(own, "id").is_some())?;
    let text = |key| serde_json::from_str::<String>(json::at(owner, key)?).ok();
    let id = text("id").filter(|id| !id.is_empty())?;
    Some((id, text("object").and_then(|name| resources::find(&name))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_asks_for_what_each_retrieve_would() {
        let stored = "/v1/subscriptions/sub_1?expand[0]=customer#complete=items";
        let collection = Collection::of(stored).unwrap();
        assert_eq!(collection.url_of("sub_1"), stored);
        assert_eq!(
            collection.page(None, Time::from_seconds(7), Some("sub_2")).unwrap().path.as_str(),
            "/v1/subscriptions?status=all&created[lte]=7&expand[0]=data.customer&limit=100&starting_after=sub_2"
        );
    }

    #[test]
    fn what_a_list_could_give_differently_is_not_listed() {
        for url in [
            "/v1/issuing/cards/ic_1",
            "/v1/identity/verification_sessions/vs_1",
            "/v1/accounts/acct_1/persons/p_1",
            "/v2/core/accounts/acct_1",
            "/v1/invoices/in_1?other=1",
            "/v1/invoices/in_1?expand[0]=a.b.c.d",
            "/v1/invoices/..",
        ] {
            assert_eq!(Collection::of(url), None, "{url}");
        }
    }
}
