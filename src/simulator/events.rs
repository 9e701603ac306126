//! `/v2/core/events` and `/v1/events`.

use serde_json::json;

use super::account::Account;
use super::{Call, Reply};
use crate::base::Time;
use crate::stripe::Payload;
use crate::stripe::list::HISTORY;

pub fn retrieve(account: &Account, id: &str) -> Reply {
    let found = account.places.get(id).filter(|(created, _)| created.elapsed() <= HISTORY);
    found
        .and_then(|place| account.events.get(place))
        .map_or_else(Reply::missing, |(_, json)| Reply::new(200, json))
}

/// Newest first.
pub fn list(account: &Account, call: &Call, payload: Payload) -> Result<Reply, Reply> {
    let invalid = |what: &str| Reply::error(400, &format!("Invalid {what}."));
    let time = |bound: &str| {
        let parse = |text: String| match payload {
            Payload::Thin => text.parse().ok(),
            Payload::Snapshot => text.parse().ok().map(Time::from_seconds),
        };
        call.query(&format!("created[{bound}]"))
            .map(|text| parse(text).ok_or_else(|| invalid("created")))
            .transpose()
    };
    let from =
        time("gte")?.max(time("gt")?.map(|time| Time(time.0 + 1))).max(Some(Time::now() - HISTORY));
    let to = time("lte")?.into_iter().chain(time("lt")?.map(|time| Time(time.0 - 1))).min();
    let limit = call.query("limit").map_or(Some(20), |limit| limit.parse().ok());
    let limit: usize =
        limit.filter(|limit| (1..=100).contains(limit)).ok_or_else(|| invalid("limit"))?;
    let types = call.list("types");
    if types.len() > 20 || types.iter().any(|name| name.contains('*')) {
        return Err(invalid("types: give at most 20 exact names"));
    }
    let cursor = if payload == Payload::Thin { "page" } else { "starting_after" };
    let after = call
        .query(cursor)
        .map(|id| account.places.get(&id).copied().ok_or_else(|| invalid(cursor)));
    let end = (to.unwrap_or(Time(i64::MAX)), u64::MAX);

    let mut matching =
        (account.events.range(..after.transpose()?.map_or(end, |after| after.min(end))).rev())
            .take_while(|((created, _), _)| Some(*created) >= from)
            .map(|(_, found)| found)
            .filter(|(event, _)| {
                event.payload == payload && (types.is_empty() || types.contains(&event.event_type))
            });
    let page: Vec<_> = matching.by_ref().take(limit).collect();
    let last = page.last().filter(|_| matching.next().is_some()).map(|(event, _)| &event.id);
    let paging = match payload {
        Payload::Snapshot => format!(r#""object":"list","has_more":{}"#, last.is_some()),
        Payload::Thin => {
            let base = call.url.split("&page=").next().unwrap_or_default();
            let base =
                if base.contains('?') { base.to_owned() } else { format!("{base}?limit={limit}") };
            format!(r#""next_page_url":{}"#, json!(last.map(|id| format!("{base}&page={id}"))))
        }
    };
    let data: Vec<_> = page.iter().map(|(_, json)| json.as_str()).collect();
    Ok(Reply::new(200, &format!(r#"{{"data":[{}],{paging}}}"#, data.join(","))))
}
