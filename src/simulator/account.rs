//! The events and objects of each mode and account. None is visible from another.

use std::collections::{BTreeMap, HashMap};

use indexmap::IndexMap;
use serde_json::{Map, Value, json};

use super::{Call, Happening, Reply, lists};
use crate::base::Time;
use crate::stripe::{Event, Payload, as_notification, catalogue};

/// How many events and calls are remembered, so that a demo can run for days.
pub const MEMORY: usize = 200_000;

/// The fields of a v2 account that are null unless they are included.
const INCLUDABLE: [&str; 5] =
    ["configuration", "defaults", "future_requirements", "identity", "requirements"];

#[derive(Default)]
pub struct Accounts(HashMap<(bool, Option<String>), Account>);

#[derive(Default)]
pub struct Account {
    /// Each full event, by its time and then its order of emitting.
    pub events: BTreeMap<(Time, u64), (Event, String)>,
    pub places: HashMap<String, (Time, u64)>,
    /// Bodies to serve as they are, by path.
    pub fixed: HashMap<String, String>,
    /// By path, in the order in which they were first heard of.
    objects: IndexMap<String, Value>,
    emitted: u64,
}

impl Accounts {
    pub fn of(&mut self, livemode: bool, context: Option<&str>) -> &mut Account {
        self.0.entry((livemode, context.map(Into::into))).or_default()
    }

    /// Returns the webhook's body. What is not an event is passed on without being recorded.
    pub fn emit(&mut self, Happening { event: mut json, changes }: Happening) -> String {
        let Ok(event) = Event::parse(json.to_string().as_bytes()) else { return json.to_string() };
        let account = self.of(event.livemode, event.context.as_deref());
        let version = account.change_object(&event, changes);
        if event.payload == Payload::Thin {
            json["data"] = json!({"version": version});
        } else if let Some(object) = json.pointer_mut("/data/object") {
            *object = lists::shown(object, &[]);
        }
        let full = json.to_string();
        let body = match event.payload {
            Payload::Thin => as_notification(&full).unwrap_or_default(),
            Payload::Snapshot => format!("{json:#}"),
        };
        account.emitted += 1;
        let place = (event.created.unwrap_or_default(), account.emitted);
        account.places.insert(event.id.clone(), place);
        account.events.insert(place, (event, full));
        if account.events.len() > MEMORY
            && let Some((_, (oldest, _))) = account.events.pop_first()
        {
            account.places.remove(&oldest.id);
        }
        body
    }
}

impl Account {
    fn change_object(&mut self, event: &Event, changes: Map<String, Value>) -> Option<u64> {
        let related = &event.related;
        let of_snapshot = || {
            let (_, path) = catalogue::find(&event.event_type)?.related?;
            Some(path.replace("{id}", related.id.as_ref()?)).filter(|path| path.starts_with('/'))
        };
        let url = if event.payload == Payload::Thin { related.url.clone() } else { of_snapshot() }?;
        let path = url.split('?').next()?;
        let object = self.objects.entry(path.to_owned()).or_insert_with(|| {
            let mut object = json!({"id": related.id, "object": related.object_type, "email": "buyer@example.com"});
            if related.object_type.as_deref() == Some("invoice") {
                (object["amount_paid"], object["currency"]) = (json!(4200), json!("eur"));
            }
            object["metadata"] = json!({});
            object["created"] = json!(event.created.map(Time::seconds));
            object
        });
        changes.into_iter().for_each(|(name, value)| object[name] = value);
        object["version"] = json!(object["version"].as_u64().unwrap_or(0) + 1);
        object["version"].as_u64()
    }

    /// Each id on the path of an expansion gives way to its object, if the account has that.
    fn expanded(&self, object: &Value, expand: &[&str]) -> Value {
        let mut shown = lists::shown(object, expand);
        let split = || expand.iter().map(|path| path.split_once('.').unwrap_or((path, "")));
        for (key, _) in split().filter(|(key, _)| object[*key].is_string()) {
            if let Some(inner) = self.objects.values().find(|own| own["id"] == object[key]) {
                let within = split().filter(|(own, rest)| *own == key && !rest.is_empty());
                shown[key] = self.expanded(inner, &Vec::from_iter(within.map(|(_, rest)| rest)));
            }
        }
        shown
    }

    /// An object, or a list of them.
    pub fn read(&self, call: &Call) -> Result<Reply, Reply> {
        if let Some((id, name)) = lists::sublist_of(call) {
            let owner = self.objects.values().find(|object| object["id"] == id);
            return lists::sublist(call, &owner.ok_or_else(Reply::missing)?[name]);
        }
        if lists::is_top_level(call.path()) {
            let is_in_it =
                |path: &str| path.rsplit_once('/').is_some_and(|(list, _)| list == call.path());
            let mut all = Vec::from_iter(self.objects.iter().filter(|(path, _)| is_in_it(path)));
            all.sort_by_cached_key(|(_, object)| object["created"].as_i64());
            return lists::top_level(call, all.into_iter().rev().map(|(_, object)| object));
        }
        let object = self.objects.get(call.path()).ok_or_else(Reply::missing)?;
        match (object["deleted"] == true, object["object"] == "customer") {
            (false, _) => {}
            (true, false) => return Err(Reply::missing()),
            (true, true) => {
                return Ok(Reply::json(
                    &json!({"id": object["id"], "object": "customer", "deleted": true}),
                ));
            }
        }
        let expand = lists::expansions(call)?;
        let mut object = self.expanded(object, &Vec::from_iter(expand.iter().map(String::as_str)));
        let included = call.list("include");
        let is_its_type = |known: &catalogue::EventType| {
            known.related.is_some_and(|(object_type, _)| object["object"] == object_type)
        };
        let is_taken = |field: &String| {
            catalogue::all()
                .filter(is_its_type)
                .any(|known| known.includes().any(|own| own == field))
        };
        if !included.iter().all(is_taken) {
            return Err(Reply::error(400, "Some fields in the request were invalid: include."));
        }
        if object["object"] == "v2.core.account" {
            for field in INCLUDABLE {
                let asked = included.iter().any(|name| name.split('.').next() == Some(field));
                object[field] = if asked { json!({}) } else { Value::Null };
            }
        }
        Ok(Reply::json(&object))
    }
}
