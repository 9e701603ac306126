//! Stripe's lists of objects, as the services and parameters of Stripe's Python SDK describe them.

use serde_json::{Value, json};

use super::{Call, Reply};

/// How many items a list has when no `limit` is given, and when it is within another object.
const DEFAULT_LIMIT: usize = 10;
const MAX_EXPAND_DEPTH: usize = 4;
const PAGING: [&str; 3] = ["limit", "starting_after", "expand"];

/// Each kind of object's list, where that list is fetched from, and whether it has to be expanded.
const EMBEDDED: [(&str, &str, &str, bool); 7] = [
    ("invoice", "lines", "/v1/invoices/{id}/lines", false),
    ("credit_note", "lines", "/v1/credit_notes/{id}/lines", false),
    ("subscription", "items", "/v1/subscription_items?subscription={id}", false),
    ("transfer", "reversals", "/v1/transfers/{id}/reversals", false),
    ("checkout.session", "line_items", "/v1/checkout/sessions/{id}/line_items", true),
    ("charge", "refunds", "/v1/charges/{id}/refunds", true),
    ("customer", "tax_ids", "/v1/customers/{id}/tax_ids", true),
];

/// The top-level lists that take `created`.
const DATED: [&str; 19] = [
    "accounts",
    "application_fees",
    "charges",
    "checkout/sessions",
    "coupons",
    "credit_notes",
    "customers",
    "disputes",
    "invoice_payments",
    "invoiceitems",
    "invoices",
    "payment_intents",
    "payouts",
    "prices",
    "products",
    "refunds",
    "reviews",
    "subscription_schedules",
    "subscriptions",
];

/// Some of those that do not.
const UNDATED: [&str; 3] = ["payment_links", "payment_methods", "quotes"];
const V2_ACCOUNTS: &str = "/v2/core/accounts";

pub fn is_top_level(path: &str) -> bool {
    let name = path.strip_prefix("/v1/").unwrap_or_default();
    DATED.contains(&name) || UNDATED.contains(&name) || path == V2_ACCOUNTS
}

/// One page of a top-level list. `newest_first` is every object of its kind.
pub fn top_level<'a>(
    call: &Call,
    newest_first: impl Iterator<Item = &'a Value>,
) -> Result<Reply, Reply> {
    let filters: &[_] = match call.path().trim_start_matches("/v1/") {
        V2_ACCOUNTS => return v2_page(call, newest_first),
        "subscriptions" => &["created", "status"],
        "prices" => &["created", "active"],
        name if UNDATED.contains(&name) => &[],
        _ => &["created"],
    };
    refuse_unknown(call, filters)?;
    let bound = |name: &str| {
        let text = call.query(&format!("created[{name}]"));
        text.map(|text| text.parse::<i64>().map_err(|_| Reply::error(400, "Invalid integer.")))
            .transpose()
    };
    let from = bound("gte")?.max(bound("gt")?.map(|time| time + 1));
    let to = bound("lte")?.into_iter().chain(bound("lt")?.map(|time| time - 1)).min();
    let is_listed = |object: &&Value| {
        let created = object["created"].as_i64();
        created >= from && to.is_none_or(|to| created <= Some(to)) && !is_left_out(object, call)
    };
    page(call, newest_first.filter(is_listed))
}

/// API v2 pages by a token, and lists closed accounts apart.
fn v2_page<'a>(call: &Call, accounts: impl Iterator<Item = &'a Value>) -> Result<Reply, Reply> {
    refuse_unknown(call, &["closed", "page"])?;
    let closed = call.query("closed").as_deref() == Some("true");
    let start: usize = call.query("page").and_then(|token| token.parse().ok()).unwrap_or(0);
    let mut rest = accounts.filter(|own| (own["closed"] == true) == closed).skip(start);
    let data = Vec::from_iter(rest.by_ref().take(DEFAULT_LIMIT));
    let next =
        rest.next().map(|_| format!("{V2_ACCOUNTS}?closed={closed}&page={}", start + data.len()));
    Ok(Reply::json(&json!({"data": data, "next_page_url": next})))
}

/// What a list omits unless it is asked otherwise.
fn is_left_out(object: &Value, call: &Call) -> bool {
    let has_test_clock = !object["test_clock"].is_null();
    object["deleted"] == true
        || match object["object"].as_str().unwrap_or_default() {
            "customer" | "subscription_schedule" => has_test_clock,
            "subscription" => {
                has_test_clock
                    || call.query("status").map_or(object["status"] == "canceled", |status| {
                        status != "all" && object["status"] != status
                    })
            }
            "price" => {
                (object["active"] == false) != (call.query("active").as_deref() == Some("false"))
            }
            "review" => object["open"] == false,
            _ => false,
        }
}

/// If a call asks for the list within an object: that object's id, and the list's name.
pub fn sublist_of(call: &Call) -> Option<(String, &'static str)> {
    EMBEDDED.iter().find_map(|(_, name, url, _)| {
        let id = match url.split_once('?') {
            Some((path, query)) => {
                call.query(query.split('=').next()?).filter(|_| call.path() == path)?
            }
            None => {
                let (start, end) = url.split_once("{id}")?;
                call.path().strip_prefix(start)?.strip_suffix(end)?.to_owned()
            }
        };
        Some((id, *name))
    })
}

pub fn sublist(call: &Call, items: &Value) -> Result<Reply, Reply> {
    refuse_unknown(
        call,
        if call.path() == "/v1/subscription_items" { &["subscription"] } else { &[] },
    )?;
    page(call, items.as_array().into_iter().flatten())
}

fn refuse_unknown(call: &Call, own: &[&str]) -> Result<(), Reply> {
    let is_known = |name: &str| {
        name.split('[').next().is_some_and(|name| PAGING.contains(&name) || own.contains(&name))
    };
    match call.pairs().into_iter().find(|(name, _)| !is_known(name)) {
        Some((name, _)) => Err(Reply::error(400, &format!("Received unknown parameter: {name}"))),
        None => Ok(()),
    }
}

fn page<'a>(call: &Call, mut items: impl Iterator<Item = &'a Value>) -> Result<Reply, Reply> {
    let limit = call.query("limit").map_or(Some(DEFAULT_LIMIT), |limit| limit.parse().ok());
    let limit = limit
        .filter(|limit| (1..=100).contains(limit))
        .ok_or(Reply::error(400, "Invalid limit."))?;
    if call.query("starting_after").is_some_and(|id| !items.any(|item| item["id"] == id)) {
        return Err(Reply::error(400, "No such object: starting_after."));
    }
    let expand = expansions(call)?;
    let within: Option<Vec<_>> = expand.iter().map(|field| field.strip_prefix("data.")).collect();
    let within =
        within.ok_or(Reply::error(400, "This property cannot be expanded. Start with `data.`."))?;
    let data = Vec::from_iter(items.by_ref().take(limit).map(|item| shown(item, &within)));
    let has_more = items.next().is_some();
    Ok(Reply::json(
        &json!({"object": "list", "data": data, "has_more": has_more, "url": call.path()}),
    ))
}

pub fn expansions(call: &Call) -> Result<Vec<String>, Reply> {
    let fields = call.list("expand");
    if fields.iter().any(|field| field.split('.').count() > MAX_EXPAND_DEPTH) {
        return Err(Reply::error(400, "You cannot expand more than 4 levels of a property."));
    }
    Ok(fields)
}

/// An object as the API gives it: its lists cut short, and each id that is expanded as an object.
pub fn shown(object: &Value, expand: &[&str]) -> Value {
    let mut shown = object.clone();
    for field in expand.iter().filter(|field| object[**field].is_string()) {
        shown[*field] = json!({"id": object[*field]});
    }
    for (_, name, url, only_if_expanded) in
        EMBEDDED.iter().filter(|(kind, ..)| object["object"] == *kind)
    {
        let (Some(items), Some(fields)) = (object[*name].as_array(), shown.as_object_mut()) else {
            continue;
        };
        if *only_if_expanded && !expand.iter().any(|field| field.split('.').next() == Some(name)) {
            fields.shift_remove(*name);
            continue;
        }
        let start = format!("{name}.data.");
        let within = Vec::from_iter(expand.iter().filter_map(|field| field.strip_prefix(&start)));
        fields[*name] = json!({
            "object": "list",
            "data": Vec::from_iter(items.iter().take(DEFAULT_LIMIT).map(|item| self::shown(item, &within))),
            "has_more": items.len() > DEFAULT_LIMIT,
            "url": url.replace("{id}", object["id"].as_str().unwrap_or_default()),
        });
    }
    shown
}
