//! Where today's config lets a replay go.

use std::sync::Arc;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::shared::Setup;
use crate::store::State::{Filtered, Superseded};
use crate::store::{Content, EventRef, History, Replay, Routed, Scope};
use crate::stripe::Event;

/// Which of an event's routes a replay takes.
#[derive(Clone, Serialize, Deserialize)]
pub struct ReplayReach {
    pub sink: Option<String>,
    pub rule: Option<String>,
    pub only_where_filtered: bool,
}

impl ReplayReach {
    pub async fn routes(
        &self,
        setup: &Arc<Setup>,
        history: &History,
        events: &[EventRef],
    ) -> Result<Routed> {
        let records =
            history.records(events.iter().map(|event| event.seq).collect(), Content::With);
        let mut routed = Vec::new();
        for record in records.await? {
            let chosen =
                events.iter().find(|event| event.seq == record.seq && event.id == record.id);
            let Some(chosen) = chosen else { continue };
            let body = record.payload.as_ref().map_or("", |body| body.get());
            let all = match Event::from_store(body, record.context) {
                Some(event) => setup.route(&record.source, &event, body, record.received_at).await,
                None => Vec::new(),
            };
            let mut routes = all.clone();
            // Rules that split a stream filter every event somewhere, and have sent it elsewhere.
            let elsewhere =
                record.deliveries.iter().filter(|own| ![Filtered, Superseded].contains(&own.state));
            for own in elsewhere.filter(|_| self.only_where_filtered) {
                routes.retain(|route| !route.leads_to(own.whereabouts(), &all));
            }
            routes.retain(|route| self.sink.as_ref().is_none_or(|sink| route.sink == *sink));
            if let Some(rule) = &self.rule {
                routes.retain(|route| route.is_of(rule));
                routes.iter_mut().for_each(|route| route.narrow_to(rule));
            }
            routed.push((chosen.clone(), routes));
        }
        Ok(routed)
    }
}

/// Messages go where they went before, unless their sink has left the config.
pub fn as_sent(scope: Scope, setup: &Setup) -> Replay {
    Replay::AsSent { scope, sinks: setup.config.sinks.keys().cloned().collect() }
}
