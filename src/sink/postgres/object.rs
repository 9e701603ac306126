//! The fetched object in a message, and which object it is.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::value::RawValue;

use crate::{Failure, Outcome};

/// The kinds that have no id, since an account has only one of each.
const SINGLE: [&str; 3] = ["balance", "balance_settings", "tax.settings"];

pub struct FetchedObject<'a> {
    pub id: String,
    pub kind: String,
    pub version: i64,
    pub deleted: bool,
    pub json: Option<&'a str>,
}

#[derive(Deserialize)]
struct Read<'a> {
    version: i64,
    #[serde(default)]
    deleted: bool,
    #[serde(borrow)]
    object: Option<&'a RawValue>,
}

type Fields<'a> = HashMap<String, &'a RawValue>;

impl<'a> FetchedObject<'a> {
    pub fn of(body: &'a str, content_type: &str) -> Outcome<Self> {
        let root: Fields = serde_json::from_str(body).unwrap_or_default();
        let event = if content_type == "application/json" {
            root
        } else {
            get(&root, "data").unwrap_or_default()
        };
        let read = get(&event, "hydration").and_then(|own| get(&own, "related_object"));
        let Read { version, deleted, object } = read.ok_or_else(|| {
            let advice = "`thinbridge events show` says why. Keep such events from this sink with `types` or \
                          `except`, and discard this one. A snapshot event needs `refetch: true`.";
            Failure::rejected("`mode: latest` needs a fetched object, and this event has none", advice)
        })?;
        let (kind, id) = identity(&event).ok_or_else(|| {
            let advice = "If `keep` or `redact` has removed its id, kind or owner, correct that and use \
                          `replay --move`. Otherwise keep such events from this sink.";
            Failure::rejected("the message does not say which object it is about", advice)
        })?;
        Ok(Self {
            id,
            kind,
            version,
            deleted,
            json: object.filter(|_| !deleted).map(RawValue::get),
        })
    }
}

/// The kind and the id, which are the same for a thin event and for a snapshot.
fn identity(event: &Fields) -> Option<(String, String)> {
    let (object, kind_key) = match get(event, "related_object") {
        Some(related) => (related, "type"),
        None => (get(&get(event, "data")?, "object")?, "object"),
    };
    let text = |key| get::<String>(&object, key).filter(|text| !text.is_empty());
    // As in `/v1/customers/cus_1/cash_balance`.
    let owner = |key| text(key).or_else(|| Some(text("url")?.split('/').nth(3)?.to_owned()));
    let kind = text(kind_key)?;
    let id = match kind.as_str() {
        // Its id is its name, such as `transfers`, and so the same in every account.
        "capability" => format!("{}|{}", owner("account")?, text("id")?),
        "cash_balance" => owner("customer").or_else(|| text("customer_account"))?,
        "treasury.financial_account_features" => text("url")?.split('/').nth(4)?.to_owned(),
        kind if SINGLE.contains(&kind) => String::new(),
        _ => text("id")?,
    };
    Some((kind, id))
}

fn get<'a, T: Deserialize<'a>>(fields: &Fields<'a>, key: &str) -> Option<T> {
    serde_json::from_str(fields.get(key)?.get()).ok()
}
