//! Which events a request is about. The same names serve as query, JSON and command-line flags.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Error, viewer};
use crate::base::{Time, did_you_mean};
use crate::config::Config;
use crate::shared::Setup;
use crate::store::{Deliveries, Filter, History, Page, State};

const DEFAULT_LIMIT: usize = 50;
const MAX_LIMIT: usize = 1000;
const MAX_ID: usize = 255;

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
    /// Only this rule's deliveries
    #[arg(long, value_name = "NAME")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    /// Only this source
    #[arg(long, value_name = "NAME")]
    pub source: Option<String>,
    /// Events about the object with this id
    #[arg(long, value_name = "ID")]
    pub object: Option<String>,
    /// Events with this id anywhere in them, which `erase` would find. It reads every event
    #[arg(long, value_name = "ID")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mentioning: Option<String>,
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
        let Config { sources, sinks, rules, .. } = &setup.config;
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
        if let Some(rule) =
            self.rule.as_deref().filter(|name| rules.iter().all(|own| own.name != *name))
        {
            let deliveries = Deliveries { rule: Some(rule.into()), ..Deliveries::default() };
            if history
                .select(&Filter { deliveries, ..Filter::default() }, Page::newest(1))
                .await?
                .is_empty()
            {
                return unknown("rule", rule, rules.iter().map(|own| own.name.as_str()).collect());
            }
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
        self.mentioning.as_deref().map_or(Ok(()), require_id)?;
        Ok(Filter {
            ids,
            deliveries: Deliveries {
                states: self.state.into_iter().collect(),
                sink: self.sink.clone(),
                target: self.target.clone(),
                rule: self.rule.clone(),
                ..Deliveries::default()
            },
            source: self.source.clone(),
            event_type: self.r#type.clone(),
            object: self.object.clone(),
            mentioning: self.mentioning.clone(),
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

/// A request as it is put on record, where viewers can read it.
pub(super) async fn for_viewers(
    setup: &Setup,
    history: &History,
    mut request: Value,
) -> Result<Value, Error> {
    if let Some(target) = request["target"].as_str()
        && !is_plain_target(setup, history, target).await?
    {
        request["target"] = viewer::HIDDEN.into();
    }
    Ok(request)
}

pub(super) fn require_id(text: &str) -> Result<(), Error> {
    if !is_id(text) {
        return Err(Error::bad_request(
            "`mentioning` must be one whole Stripe id, such as `cus_NffrFeUfNV2Hib`. For a name or \
             an email address, look up its id in Stripe's Dashboard",
        ));
    }
    Ok(())
}

/// A field's name, such as `api_version`, would match every event, and an email address would put
/// personal data into the audit log. Stripe's ids have a digit or a capital after their prefix.
fn is_id(text: &str) -> bool {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let is_random = |rest: &str| rest.contains(|c: char| c.is_ascii_digit() || c.is_uppercase());
    let has_prefix = text.split_once('_').is_some_and(|(a, b)| !a.is_empty() && is_random(b));
    is_plain && has_prefix && text.len() <= MAX_ID
}
