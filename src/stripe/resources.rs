//! The kinds of object in API v1, as Stripe's SDK described them when this version was built.

use std::sync::LazyLock;

use super::path::{escape, without_query};
use crate::base::json;

const TABLE: &str = include_str!("resources.tsv");

pub struct Resource {
    /// What its `object` field says.
    name: &'static str,
    /// Where it is retrieved. Each placeholder is one of its own fields.
    path: &'static str,
    /// The path and query that list all of them, if a listed one is the same as a retrieved one.
    list: Option<&'static str>,
    /// The top-level lists that have the items of its own lists, each as `PATH?FILTER`.
    filters: &'static str,
}

pub fn all() -> &'static [Resource] {
    static ALL: LazyLock<Vec<Resource>> = LazyLock::new(|| {
        let rows = TABLE.lines().filter(|line| !line.starts_with('#')).filter_map(|line| {
            let [name, path, list, filters] = Vec::from_iter(line.split('\t'))[..] else {
                return None;
            };
            let list = Some(list).filter(|list| *list != "-");
            Some(Resource { name, path, list, filters })
        });
        rows.collect()
    });
    &ALL
}

pub fn find(name: &str) -> Option<&'static Resource> {
    all().iter().find(|resource| resource.name == name)
}

/// The list that has the objects under a path such as `/v1/invoices`.
pub(super) fn list_of(collection: &str) -> Option<&'static str> {
    let mut lists = all().iter().filter_map(|resource| resource.list);
    lists.find(|list| without_query(list) == collection)
}

impl Resource {
    /// The URL of the object in a snapshot event, unless it lacks a part, as an upcoming invoice does.
    pub fn url_of_snapshot(&self, event: &str) -> Option<String> {
        let object = json::at(event, "data.object")?;
        let segments = self.path.split('/').map(|segment| {
            let Some(field) = segment.strip_prefix('{') else { return Some(segment.to_owned()) };
            let value: String =
                serde_json::from_str(json::at(object, field.trim_end_matches('}'))?).ok()?;
            (1..=255).contains(&value.len()).then(|| escape(&value))
        });
        Some(segments.collect::<Option<Vec<_>>>()?.join("/"))
    }

    /// The parameter that narrows the top-level list at a path to the items of one such object.
    pub(super) fn filter_of(&self, list: &str) -> Option<&'static str> {
        self.filters.split(',').find_map(|own| own.strip_prefix(list)?.strip_prefix('?'))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_read() {
        assert_eq!(all().len(), TABLE.lines().filter(|line| !line.starts_with('#')).count());
    }

    #[test]
    fn a_snapshots_url_is_made_of_its_objects_own_fields() {
        for (name, fields, url) in [
            ("invoice", r#""id":"in_1""#, Some("/v1/invoices/in_1")),
            ("coupon", r#""id":"a/b?c""#, Some("/v1/coupons/a%2Fb%3Fc")),
            ("person", r#""id":"p_1","account":"acct_1""#, Some("/v1/accounts/acct_1/persons/p_1")),
            ("balance", "", Some("/v1/balance")),
            ("invoice", r#""id":null"#, None),
            ("person", r#""id":"p_1""#, None),
        ] {
            let event = format!(r#"{{"data":{{"object":{{{fields}}}}}}}"#);
            assert_eq!(find(name).unwrap().url_of_snapshot(&event).as_deref(), url);
        }
    }
}
