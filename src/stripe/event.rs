//! Reading the few facts that routing needs from a thin or snapshot event.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use crate::base::Time;
use crate::base::json::{self, Key, Unread};

/// The type of the events that `sync` makes.
pub const SYNCED: &str = "thinbridge.object.synced";
/// An AMQP message id holds no more.
const MAX_ID: usize = 255;
/// Keeps what the stores index within PostgreSQL's limit for an index entry.
const MAX_FIELD: usize = 2048;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Payload {
    #[default]
    Thin,
    Snapshot,
}

impl Payload {
    pub fn name(self) -> &'static str {
        match self {
            Self::Thin => "thin",
            Self::Snapshot => "snapshot",
        }
    }

    /// The kind of event that a type's name belongs to.
    pub fn of_type(event_type: &str) -> Self {
        if event_type.starts_with("v1.") || event_type.starts_with("v2.") || event_type == SYNCED {
            Self::Thin
        } else {
            Self::Snapshot
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Event {
    pub id: String,
    pub event_type: String,
    pub payload: Payload,
    pub livemode: bool,
    pub created: Option<Time>,
    /// For a snapshot, this falls back to `account`.
    pub context: Option<String>,
    pub related: Related,
    /// For an event that `sync` has made, the name of the one rule that it is for.
    pub synced_for: Option<String>,
}

/// A thin event's `related_object`, or a snapshot's `data.object`. Any part may be missing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Related {
    pub id: Option<String>,
    pub object_type: Option<String>,
    pub url: Option<String>,
    /// In a snapshot, a capability's account, or the customer of an object that has no id.
    pub owner: Option<String>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("not a Stripe event: {0}")]
pub struct NotAnEvent(Cow<'static, str>);

/// The fields that are read, from an event or an object within it. Each is kept as JSON, so that a
/// shape nobody foresaw makes one fact missing instead of making the event unreadable.
#[derive(Default)]
struct Raw<'a> {
    id: Option<&'a str>,
    object: Option<&'a str>,
    r#type: Option<&'a str>,
    url: Option<&'a str>,
    livemode: Option<&'a str>,
    created: Option<&'a str>,
    context: Option<&'a str>,
    account: Option<&'a str>,
    customer: Option<&'a str>,
    customer_account: Option<&'a str>,
}

impl<'a> Raw<'a> {
    /// Those of an event, its `related_object` and its `data.object`, in one pass.
    fn of_event(root: Unread<'_, 'a>) -> Result<[Self; 3], json::Error> {
        let [mut event, mut related_object, mut data_object] = <[Self; 3]>::default();
        root.members(|key, value| {
            match &*key.name()? {
                "related_object" => related_object = Self::of_object(value)?,
                "data" => data_object = value.member("object", Self::of_object)?,
                _ => event.note(key, value)?,
            }
            Ok(())
        })?;
        Ok([event, related_object, data_object])
    }

    fn of_object(object: Unread<'_, 'a>) -> Result<Self, json::Error> {
        let mut raw = Self::default();
        object.members(|key, value| raw.note(key, value))?;
        Ok(raw)
    }

    fn note(&mut self, key: Key, value: Unread<'_, 'a>) -> Result<(), json::Error> {
        let field = match key.name().as_deref() {
            Ok("id") => &mut self.id,
            Ok("object") => &mut self.object,
            Ok("type") => &mut self.r#type,
            Ok("url") => &mut self.url,
            Ok("livemode") => &mut self.livemode,
            Ok("created") => &mut self.created,
            Ok("context") => &mut self.context,
            Ok("account") => &mut self.account,
            Ok("customer") => &mut self.customer,
            Ok("customer_account") => &mut self.customer_account,
            _ => return Ok(()),
        };
        *field = Some(value.text()?);
        Ok(())
    }
}

impl Event {
    /// Also checks that the whole body is JSON, and not too deep.
    pub fn parse(body: &[u8]) -> Result<Self, NotAnEvent> {
        let refuse = |cause: &'static str| NotAnEvent(cause.into());
        let body = str::from_utf8(body).map_err(|_| refuse("the body is not UTF-8"))?;
        let is_object = body.trim_start().starts_with('{');
        let [raw, related_object, data_object] =
            match json::read(body, json::MAX_DEPTH, Raw::of_event) {
                Ok(all) if is_object => all,
                Err(json::Error::Depth) if is_object => {
                    let cause = format!("its JSON depth is over {}", json::MAX_DEPTH);
                    return Err(NotAnEvent(cause.into()));
                }
                _ => return Err(refuse("the body is not a JSON object")),
            };
        let payload = match text(raw.object)?.as_deref() {
            Some("v2.core.event") => Payload::Thin,
            Some("event") => Payload::Snapshot,
            _ => return Err(refuse("`object` is neither `v2.core.event` nor `event`")),
        };
        let (context, related) = match payload {
            Payload::Thin => {
                let (id, url) = (text(related_object.id)?, text(related_object.url)?);
                let object_type = text(related_object.r#type)?;
                (text(raw.context)?, Related { id, object_type, url, owner: None })
            }
            Payload::Snapshot => {
                let (id, object_type) = (text(data_object.id)?, text(data_object.object)?);
                let owners = match (&id, object_type.as_deref()) {
                    (_, Some("capability")) => [data_object.account, None],
                    (None, _) => [data_object.customer, data_object.customer_account],
                    _ => [None, None],
                };
                let owner = owners.into_iter().find_map(|owner| text(owner).ok()?);
                let related = Related { id, object_type, url: None, owner };
                (text(raw.context)?.or(text(raw.account)?), related)
            }
        };
        let id = text(raw.id)?.ok_or(refuse("it has no `id`"))?;
        if id.len() > MAX_ID {
            return Err(NotAnEvent(format!("its `id` is over {MAX_ID} bytes").into()));
        }
        let event_type = text(raw.r#type)?.ok_or(refuse("it has no `type`"))?;
        let rule = (event_type == SYNCED).then(|| text(json::at(body, "sync.rule"))).transpose()?;
        Ok(Self {
            id,
            event_type,
            synced_for: rule.map(Option::unwrap_or_default),
            payload,
            livemode: raw.livemode == Some("true"),
            created: raw.created.and_then(Time::from_json),
            context,
            related,
        })
    }

    /// An event that was stored with this context, which a listed event's body may not name.
    pub fn from_store(body: &str, context: Option<String>) -> Option<Self> {
        Some(Self { context, ..Self::parse(body.as_bytes()).ok()? })
    }

    /// What must stay in order, unless a rule names a key of its own.
    pub fn ordering_key(&self) -> String {
        let Related { id, object_type, url, owner } = &self.related;
        let context = self.context.as_deref().unwrap_or_default();
        let path = url.as_deref().and_then(|url| url.split('?').next());
        match (id, path, object_type.as_deref()) {
            // Its id is its name, such as `card_payments`, and so the same in every account.
            (Some(id), _, Some("capability")) => {
                let in_path =
                    path.and_then(|path| path.strip_prefix("/v1/accounts/")?.split('/').next());
                format!("{}|{id}", owner.as_deref().or(in_path).unwrap_or(context))
            }
            (Some(id), ..) => id.clone(),
            (None, Some(path), _) => format!("{context}|{path}"),
            (None, None, Some(object_type)) if self.payload == Payload::Snapshot => {
                owner.clone().unwrap_or_else(|| format!("{context}|{object_type}"))
            }
            (None, None, _) => self.id.clone(),
        }
    }
}

/// Such an event says that the account can no longer be read, so nothing about it can be fetched.
pub fn reports_lost_access(event_type: &str) -> bool {
    [".deauthorized", ".disconnected"].iter().any(|end| event_type.ends_with(end))
}

/// An event that was listed under a context, naming its account as its webhook would have.
pub fn with_account(
    json: &RawValue,
    payload: Payload,
    context: &str,
) -> serde_json::Result<Box<RawValue>> {
    let (name, value) = match payload {
        Payload::Thin => ("context", context),
        Payload::Snapshot => ("account", context.rsplit('/').next().unwrap_or(context)),
    };
    let mut fields: json::Fields = serde_json::from_str(json.get())?;
    if fields.get(name).is_some_and(|own| own.get() != "null") {
        return Ok(json.to_owned());
    }
    let value = to_raw_value(value)?;
    fields.insert(name.into(), &value);
    to_raw_value(&fields)
}

/// A full thin event as Stripe would have sent it to a webhook.
pub fn as_notification(full: &str) -> serde_json::Result<String> {
    let mut fields: json::Fields = serde_json::from_str(full)?;
    fields.retain(|name, _| !matches!(name.as_str(), "data" | "changes" | "snapshot_event"));
    serde_json::to_string(&fields)
}

/// A non-empty string. NUL is replaced, because PostgreSQL's text cannot hold it.
fn text(value: Option<&str>) -> Result<Option<String>, NotAnEvent> {
    match value.and_then(|value| serde_json::from_str::<String>(value).ok()) {
        Some(text) if text.len() > MAX_FIELD => {
            Err(NotAnEvent(format!("an id, type, context or URL is over {MAX_FIELD} bytes").into()))
        }
        Some(text) if text.contains('\0') => Ok(Some(text.replace('\0', "?"))),
        text => Ok(text.filter(|text| !text.is_empty())),
    }
}

#[cfg(test)]
mod tests;
