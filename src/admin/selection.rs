//! Which events a request is about. The same names serve as query, JSON and command-line flags.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Error;
use crate::base::{Time, did_you_mean};
use crate::config::Config;
use crate::shared::Setup;
use crate::store::{Deliveries, Filter, History, State};

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: usize = 1000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, clap::Args)]
pub struct Selection {
    /// Events with a delivery in this state, or that are unrouted
    #[arg(long, value_enum)]
    pub state: Option<State>,
    /// Events of this type; `*` matches any run of characters
    #[arg(long, value_name = "PATTERN")]
    pub r#type: Option<String>,
    /// Only this sink
    #[arg(long, value_name = "NAME")]
    pub sink: Option<String>,
    /// Only this topic, exchange or bus
    #[arg(long, value_name = "NAME")]
    pub target: Option<String>,
    /// Only this source
    #[arg(long, value_name = "NAME")]
    pub source: Option<String>,
    /// Events about the object with this id
    #[arg(long, value_name = "ID")]
    pub object: Option<String>,
    /// Events received since then: an age such as 2h, a date, or an RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    pub since: Option<String>,
    /// Events received before then
    #[arg(long, value_name = "WHEN")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<String>,
}

impl Selection {
    /// A name that neither the config nor the store knows is a mistake, and not an empty selection.
    pub(super) async fn check_names(&self, setup: &Setup, history: &History) -> Result<(), Error> {
        let unknown = |kind, name, known: BTreeSet<&str>| {
            let advice = did_you_mean(name, known);
            Err(Error::bad_request(format!("there is no {kind} named {name:?}. {advice}")))
        };
        let Config { sources, sinks, .. } = &setup.config;
        if let Some(source) = self.source.as_deref().filter(|name| !sources.contains_key(*name))
            && !history.has_source(source).await?
        {
            return unknown("source", source, sources.keys().map(String::as_str).collect());
        }
        if let Some(sink) = self.sink.as_deref().filter(|name| !sinks.contains_key(*name))
            && !history.targets().await?.iter().any(|stored| stored.sink == sink)
        {
            return unknown("sink", sink, sinks.keys().map(String::as_str).collect());
        }
        let is_of_sink = |sink: &str| self.sink.as_ref().is_none_or(|chosen| chosen == sink);
        // A template may yet make any name.
        let configured: Option<Vec<_>> = setup
            .router
            .targets()
            .filter(|(sink, _)| is_of_sink(sink))
            .map(|(_, name)| name)
            .collect();
        if let (Some(target), Some(configured)) = (&self.target, configured)
            && !configured.contains(target)
            && !history
                .targets()
                .await?
                .iter()
                .any(|stored| stored.name == *target && is_of_sink(&stored.sink))
        {
            let named = configured.iter().map(String::as_str).filter(|name| !name.is_empty());
            return unknown("target", target, named.collect());
        }
        Ok(())
    }

    pub(super) fn filter(&self, ids: Vec<String>) -> Result<Filter, Error> {
        let (since, until) = range(&self.since, &self.until)?;
        Ok(Filter {
            ids,
            deliveries: Deliveries {
                states: self.state.into_iter().collect(),
                sink: self.sink.clone(),
                target: self.target.clone(),
            },
            source: self.source.clone(),
            event_type: self.r#type.clone(),
            object: self.object.clone(),
            since,
            until,
        })
    }
}

pub(super) fn moment(text: &Option<String>) -> Result<Option<Time>, Error> {
    text.as_deref().map(Time::parse_moment).transpose().map_err(Error::bad_request)
}

pub(super) fn range(
    since: &Option<String>,
    until: &Option<String>,
) -> Result<(Option<Time>, Option<Time>), Error> {
    match (moment(since)?, moment(until)?) {
        (Some(since), Some(until)) if since >= until => Err(Error::bad_request(
            "the range is empty: `since` must be before `until`, as in `--since 3h --until 1h`. \
             A date stands for its start, in UTC",
        )),
        both => Ok(both),
    }
}

pub(super) fn page_size(limit: Option<usize>) -> Result<usize, Error> {
    match limit.unwrap_or(DEFAULT_LIMIT) {
        limit @ 1..=MAX_LIMIT => Ok(limit),
        _ => Err(Error::bad_request(format!("`limit` must be from 1 to {MAX_LIMIT}"))),
    }
}

/// Whether a target's name is known not to have come from a payload.
pub(super) async fn is_plain_target(
    setup: &Setup,
    history: &History,
    name: &str,
) -> Result<bool, Error> {
    let is_configured = setup.constant_targets.iter().any(|target| target.name == name);
    Ok(is_configured || history.has_plain_target(name).await?)
}
