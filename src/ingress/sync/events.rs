//! The events that a sync makes of a page's objects.

use serde_json::json;
use serde_json::value::RawValue;
use sha2::{Digest, Sha256};

use super::order::Order;
use crate::base::{Time, json};
use crate::hydrate::Fetched;
use crate::rules::{Facts, Incoming};
use crate::shared::Setup;
use crate::store::{Arrival, Fetch, Origin, SourceMode};
use crate::stripe::listable::{Listable, Page};
use crate::stripe::objects::ObjectUrl;
use crate::stripe::{Event, Request, SYNCED};

/// All that is known of the request for a page.
pub struct Asked<'a> {
    pub job: &'a str,
    pub order: &'a Order,
    pub kind: &'static Listable,
    pub setup: &'a Setup,
    pub request: &'a Request,
    pub started: Time,
    pub version: i64,
}

impl Asked<'_> {
    /// Leaves out the objects that are too old, and those that the rule's `when` does not take.
    pub fn arrivals(&self, page: &Page) -> Vec<Arrival> {
        let wanted = page.objects.iter().filter(|(_, object)| !self.is_too_old(object));
        let all =
            wanted.filter_map(|(identity, object)| self.arrival(identity.id.as_ref()?, object));
        all.filter(|arrival| !arrival.routes.is_empty()).collect()
    }

    fn is_too_old(&self, object: &RawValue) -> bool {
        let since = self.order.since.filter(|_| !self.kind.is_dated());
        let created = || Time::from_json(json::at(object.get(), "created")?);
        since.is_some_and(|since| created().is_some_and(|own| own.seconds() < since.seconds()))
    }

    fn arrival(&self, id: &str, object: &RawValue) -> Option<Arrival> {
        let Self { job, order, kind, setup, request, started, version } = *self;
        let body = json!({
            "id": self.event_id(id),
            "object": "v2.core.event",
            "type": SYNCED,
            "created": started,
            "livemode": order.livemode.unwrap_or_else(|| json::at(object.get(), "livemode") != Some("false")),
            "context": self.context(id),
            "related_object": {"id": id, "type": kind.name, "url": kind.url_of(id)},
            "sync": {"job": job, "rule": order.rule},
        });
        let body = body.to_string();
        // `Page` has refused the ids that would make this fail.
        let event = Event::parse(body.as_bytes()).ok()?;
        let source = order.source.clone();
        let routes = setup.router.route(Incoming {
            source: &source,
            event: &event,
            body: &Facts::new(&body, started),
        });
        // What a list cannot give is fetched as for any other event.
        let url = routes.first().and_then(|route| route.object_url.clone());
        let object_part = url.filter(|url| kind.gives(ObjectUrl::read(url), object)).map(|url| {
            let mode = SourceMode { source: source.clone(), livemode: event.livemode };
            let fetch = Fetch { mode, context: event.context.clone().unwrap_or_default(), url };
            let api_version = request.version.as_deref().unwrap_or_default();
            Fetched::found(object, started, api_version).stored(Some(fetch.read(version)))
        });
        let (body, origin) = (body.into(), Origin::Sync);
        Some(Arrival {
            source,
            event,
            body,
            origin,
            routes,
            event_part: None,
            why_unrouted: None,
            object_part,
        })
    }

    /// The same whenever a job lists an object again, so that the store drops it as a duplicate.
    fn event_id(&self, object_id: &str) -> String {
        let account = self.request.context.as_deref().unwrap_or_default();
        let hash = Sha256::digest([self.job, account, object_id].join("\0"));
        format!("evt_sync_{}", hex::encode(&hash[..16]))
    }

    /// As in Stripe's own events, a connected account is in its own context.
    fn context(&self, object_id: &str) -> Option<String> {
        match &self.request.context {
            listed_under if self.kind.name != "account" => listed_under.clone(),
            Some(platform) => Some(format!("{platform}/{object_id}")),
            None => Some(object_id.to_owned()),
        }
    }
}
