//! What a sync is asked to do, and whether the config lets it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::base::{Fault, Time, did_you_mean};
use crate::config::{self, Config, Source};
use crate::rules::{FieldPath, Miss, Rule};
use crate::stripe::{ApiKey, Event, Related, listable};

#[derive(Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct SyncRequest {
    /// The kind of object, as its `object` field names it, such as subscription or checkout.session
    pub kind: String,
    /// The rule that sends them, whatever its `types`
    #[arg(long, value_name = "NAME")]
    pub rule: String,
    /// The source whose account and `contexts` are read [default: the only one that fits]
    #[arg(long, value_name = "NAME")]
    pub source: Option<String>,
    /// Only objects created since then: an age such as 90d, a date, or an RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    pub since: Option<String>,
    /// Read the lists and say what the rule would send, but send nothing
    #[arg(long)]
    #[serde(default)]
    pub dry_run: bool,
}

/// A request with its defaults filled in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Order {
    pub kind: String,
    pub rule: String,
    pub source: String,
    pub since: Option<Time>,
    /// The same as it was written, since an age gives another time whenever it is read.
    pub since_as_given: Option<String>,
    /// Missing for a key that does not show its mode.
    pub livemode: Option<bool>,
}

/// What one version of the config has for an order.
pub(super) struct Means<'a> {
    pub rule: &'a Rule,
    pub source: &'a Source,
    pub key: &'a ApiKey,
}

impl Order {
    pub fn new(request: &SyncRequest, config: &Config) -> Result<Self, Fault> {
        let kind = listable::find(&request.kind)?.name.to_owned();
        let rule = find_rule(config, &request.rule)?;
        let name = request.source.clone().map_or_else(|| only_source(config, rule), Ok)?;
        let modes = Vec::from_iter(find_source(config, &name)?.keys().map(ApiKey::livemode));
        let is_taken =
            |mode: &&Option<bool>| mode.is_none_or(|own| rule.when.livemode.contains(&own));
        let livemode = modes.iter().find(is_taken).or(modes.first()).copied().flatten();
        let since = request.since.as_deref().map(Time::parse_moment).transpose()?;
        if since > Some(Time::now()) {
            return Err(Fault::new(
                "`since` is in the future",
                "Give an age such as `90d`, or a past date.",
            ));
        }
        let order = Self {
            kind,
            rule: rule.name.clone(),
            source: name,
            since,
            since_as_given: request.since.clone(),
            livemode,
        };
        let means = order.means(config)?;
        if order.accounts(&means).is_empty() {
            let event = order.example(&means, "");
            let why = rule.takes(&order.source, &event).err().map(|miss| miss.to_string());
            return Err(Fault::new(
                format!(
                    "the rule `{}` would take none of them: {}",
                    rule.name,
                    why.unwrap_or_default()
                ),
                "Name another rule, or change its `when` or the source's `contexts`.",
            ));
        }
        Ok(order)
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        Self { since: other.since, ..self.clone() } == *other
    }

    pub(super) fn means<'a>(&self, config: &'a Config) -> Result<Means<'a>, Fault> {
        let (rule, source) = (find_rule(config, &self.rule)?, find_source(config, &self.source)?);
        let key = source.keys().find(|key| key.livemode() == self.livemode).ok_or_else(|| {
            let cause = format!("the source `{}` has no API key to list with", self.source);
            Fault::new(cause, "Add `api_key` and `api_version` to it.")
        })?;
        if let Some(path) = only_in_snapshots(config, rule) {
            return Err(Fault::new(
                format!(
                    "the rule `{}` has `{path}`, and a synced event has no `data.object`",
                    rule.name
                ),
                "Start its paths with `$object`, and its templates with `{object.`. Those cover both.",
            ));
        }
        Ok(Means { rule, source, key })
    }

    /// The source's `contexts` whose objects the rule takes, and its own account as the empty one.
    pub(super) fn accounts<'a>(&self, means: &Means<'a>) -> BTreeSet<&'a str> {
        // The source's own account lists the connected ones, and each is an object of its own context.
        let is_of_accounts = self.kind == "account";
        let others = means.source.contexts.iter().filter(|_| !is_of_accounts).map(String::as_str);
        let is_taken = |own: &&str| match means.rule.takes(&self.source, &self.example(means, own))
        {
            Err(Miss::Condition { name: "context", .. }) => is_of_accounts,
            verdict => verdict.is_ok(),
        };
        others.chain([""]).filter(is_taken).collect()
    }

    fn example(&self, means: &Means, account: &str) -> Event {
        Event {
            synced_for: Some(self.rule.clone()),
            livemode: self.livemode.or(means.rule.when.livemode.first().copied()).unwrap_or(true),
            context: means.context(account),
            related: Related { object_type: Some(self.kind.clone()), ..Related::default() },
            ..Event::default()
        }
    }

    /// What to tell whoever has asked for it.
    pub fn notes(&self) -> Vec<String> {
        let Ok(kind) = listable::find(&self.kind) else { return Vec::new() };
        let left_out = format!("Stripe's list leaves out {}.", kind.leaves_out().join(", and "));
        let in_sequence = (!kind.is_dated()).then(|| {
            "Stripe cannot filter this list by time, so all of it is read, one page after another.".into()
        });
        let undated = (self.since.is_some() && !kind.is_dated())
            .then(|| "An object with no `created` is sent whatever its age.".into());
        [left_out].into_iter().chain(in_sequence).chain(undated).collect()
    }
}

impl Means<'_> {
    /// What a webhook from this account would have as its context.
    pub fn context(&self, account: &str) -> Option<String> {
        let own = self.source.context.clone().filter(|_| self.key.is_for_organization());
        if account.is_empty() { own } else { Some(account.to_owned()) }
    }
}

/// A path or a template that reaches the object only where a snapshot has it. A redaction like that
/// would let the field through.
fn only_in_snapshots(config: &Config, rule: &Rule) -> Option<String> {
    let without_twin = |paths: &[FieldPath]| {
        let all = Vec::from_iter(paths.iter().map(ToString::to_string));
        let has_twin = |rest| {
            ["$object", "hydration.related_object.object"]
                .iter()
                .any(|start| all.contains(&format!("{start}{rest}")))
        };
        all.iter()
            .find(|own| own.strip_prefix("data.object").is_some_and(|rest| !has_twin(rest)))
            .cloned()
    };
    let templates = rule.to.iter().flat_map(|to| config::templates(config, rule, to));
    let mut texts = templates.map(|(_, template)| template.to_string());
    (without_twin(&rule.redact).or_else(|| without_twin(rule.keep.as_deref()?)))
        .or_else(|| texts.find(|text| text.contains("event.data.object")))
}

fn find_rule<'a>(config: &'a Config, name: &str) -> Result<&'a Rule, Fault> {
    let rule = config.rules.iter().find(|rule| rule.name == name).ok_or_else(|| {
        let advice = did_you_mean(name, config.rules.iter().map(|rule| rule.name.as_str()));
        Fault::new(format!("there is no rule named {name:?}"), advice)
    })?;
    if rule.named_by_position {
        let cause =
            format!("`{name}` is only the rule's position, which a change of config can move");
        return Err(Fault::new(cause, "Give the rule a `name`."));
    } else if rule.to.is_empty() {
        return Err(Fault::new(
            format!("the rule `{name}` sends nothing"),
            "Name one that has `to`.",
        ));
    }
    Ok(rule)
}

fn find_source<'a>(config: &'a Config, name: &str) -> Result<&'a Source, Fault> {
    config.sources.get(name).ok_or_else(|| {
        let advice = did_you_mean(name, config.sources.keys().map(String::as_str));
        Fault::new(format!("there is no source named {name:?}"), advice)
    })
}

fn only_source(config: &Config, rule: &Rule) -> Result<String, Fault> {
    let fits = |(name, source): &(&String, &Source)| {
        rule.applies_to_source(name) && source.keys().next().is_some()
    };
    match &Vec::from_iter(config.sources.iter().filter(fits).map(|(name, _)| name.as_str()))[..] {
        [only] => Ok((*only).to_owned()),
        [] => Err(Fault::new(
            format!("no source of the rule `{}` has an API key to list with", rule.name),
            "Add `api_key` and `api_version` to one.",
        )),
        several => Err(Fault::new(
            format!("the rule `{}` takes several sources", rule.name),
            format!("Choose one with `--source`: {}.", several.join(", ")),
        )),
    }
}
