//! `thinbridge destination plan` and `apply`

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Serialize;

use super::account::{Account, MARK, explain};
use super::eventbridge;
use super::secret_file::SecretFile;
use crate::base::{Fault, count, printable};
use crate::cli::{Usage, output};
use crate::config::{Config, Source};
use crate::rules::Router;
use crate::stripe::destination::{Destination, Draft, Kind, LIMIT, SendsTo};
use crate::stripe::{Payload, catalogue};

#[derive(clap::Args)]
#[group(id = "plan")]
pub struct Args {
    /// How Stripe sends [default: by webhook if the source has `secrets`, and else to EventBridge]
    #[arg(long = "type", value_enum, value_name = "TYPE")]
    kind: Option<Kind>,
    #[command(flatten)]
    aws: eventbridge::Args,
    /// Where Stripe reaches the source, such as https://example.com/webhooks/main. Needed to create
    #[arg(long)]
    url: Option<url::Url>,
    /// Manage this destination instead of the one that `apply` made
    #[arg(long)]
    id: Option<String>,
    /// Let patterns match preview types too
    #[arg(long)]
    preview: bool,
    /// Whose events a new destination gets. This cannot change later [default: @self]
    #[arg(long, value_name = "WHOSE", value_delimiter = ',')]
    #[arg(value_parser = ["@self", "@accounts", "@organization_members", "@organization_members/@accounts"])]
    events_from: Vec<String>,
    /// A new file for a new destination's signing secret [default: SOURCE.whsec]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
}

impl Args {
    /// The type that the flags ask for, if they do.
    fn kind(&self) -> Option<Kind> {
        let by_url = self.url.is_some().then_some(Kind::Webhook);
        self.kind.or(by_url).or(self.aws.are_given().then_some(Kind::EventBridge))
    }
}

#[derive(Serialize)]
struct Proposal {
    action: Action,
    r#type: &'static str,
    id: Option<String>,
    /// The URL to set, if it is to change.
    url: Option<String>,
    add: Vec<String>,
    remove: Vec<String>,
    /// Every type that the destination is to have.
    types: Vec<String>,
    applied: bool,
    secret_file: Option<PathBuf>,
    /// The name of an EventBridge destination's partner event source, and so of its bus.
    event_source: Option<String>,
}

#[derive(PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Action {
    Create,
    Update,
    None,
}

pub async fn run(
    account: &Account<'_>,
    config: &Config,
    args: &Args,
    apply: bool,
    json: bool,
) -> Result<()> {
    let usual = if account.source.takes_webhooks() { Kind::Webhook } else { Kind::EventBridge };
    let existing = account.find(args.id.as_deref(), args.kind().or(Some(usual)))?;
    let is_named_bus = existing.is_some_and(|own| own.r#type == Kind::EventBridge.name());
    let kind = args.kind().unwrap_or(if is_named_bus { Kind::EventBridge } else { usual });
    check(account, existing, args, kind)?;
    let had: BTreeSet<_> =
        existing.iter().flat_map(|existing| existing.enabled_events.clone()).collect();
    let types = wanted_types(
        &config.router(),
        account.name,
        account.source.first_payload(),
        args.preview,
        &had,
    );
    if types.is_empty() {
        let cause = format!(
            "the rules route no {} event from `{}`",
            account.source.first_payload().name(),
            account.name
        );
        return Err(Usage::from(Fault::new(
            cause,
            "Check their `types`, and the source's `payload`.",
        ))
        .into());
    }
    let url = args.url.as_ref().map(ToString::to_string);
    let url = url.filter(|url| existing.and_then(Destination::url) != Some(url));
    let mut plan = Proposal {
        action: match existing {
            None => Action::Create,
            Some(_) if url.is_some() || types != had => Action::Update,
            Some(_) => Action::None,
        },
        r#type: kind.name(),
        id: existing.map(|existing| existing.id.clone()),
        url,
        add: types.difference(&had).cloned().collect(),
        remove: had.difference(&types).cloned().collect(),
        types: types.into_iter().collect(),
        applied: apply,
        secret_file: None,
        event_source: None,
    };
    let mut current = existing.cloned();
    match (&plan.action, &plan.id) {
        (Action::Create, _) if apply && kind == Kind::Webhook => {
            create_endpoint(account, args, &mut plan).await?;
        }
        (Action::Create, _) if kind == Kind::EventBridge => {
            let [aws_account, region] = &args.aws.home(account.source).map_err(Usage::from)?;
            if apply {
                let sends_to = SendsTo::EventBridge { account: aws_account, region };
                plan.id =
                    Some(current.insert(create(account, args, &plan, sends_to).await?).id.clone());
            }
        }
        (Action::Update, Some(id)) if apply => {
            account
                .client
                .update_destination(id, &plan.types, plan.url.as_deref())
                .await
                .map_err(explain)?;
        }
        _ => {}
    }
    let partner_source = current.as_ref().and_then(|own| own.amazon_eventbridge.as_ref());
    plan.event_source = partner_source.map(|source| source.name().into());
    if json {
        return output::json(&plan);
    }
    print(&plan, account.name);
    if let Some(fault) = current.as_ref().and_then(eventbridge::unfinished) {
        say!("{}", printable(&fault.to_string()));
    }
    if existing.is_some_and(|existing| existing.status == "disabled") {
        say!(
            "It is disabled, so Stripe sends it nothing. `thinbridge destination enable` changes that."
        );
    }
    let is_for_connect = existing.is_some_and(Destination::is_for_connected_accounts)
        || args.events_from.iter().any(|scope| scope.ends_with("@accounts"));
    if is_for_connect && config.cannot_hydrate_tests(account.name) {
        say!("\nwarning: {}", Source::lacks_test_key());
    }
    Ok(())
}

/// Says in plain words what Stripe would refuse.
fn check(account: &Account, existing: Option<&Destination>, args: &Args, kind: Kind) -> Result<()> {
    let refuse = |cause: &str, advice| Err(Usage::from(Fault::new(cause, advice)).into());
    if kind == Kind::EventBridge && args.url.is_some() {
        return refuse("an EventBridge destination has no URL", "Leave out --url.");
    } else if kind == Kind::EventBridge && account.source.queue_url().is_none() {
        return refuse("the source has no queue to take events from", "Add `sqs` to it first.");
    }
    let scheme = args.url.as_ref().map(url::Url::scheme);
    if scheme.is_some_and(|scheme| {
        scheme != "https" && (scheme != "http" || account.key.livemode() == Some(true))
    }) {
        return refuse(
            "in live mode Stripe sends only to HTTPS",
            "Give --url an `https://` address.",
        );
    }
    let Some(existing) = existing else {
        if account.destinations.len() < LIMIT {
            return Ok(());
        }
        let cause =
            format!("the account has {LIMIT} destinations, which is the most that Stripe allows");
        return Err(Fault::new(cause, "Delete one, or take one over with --id.").into());
    };
    let scopes: BTreeSet<_> = args.events_from.iter().map(String::as_str).collect();
    if existing.r#type != kind.name() {
        let what = if kind == Kind::Webhook { "a webhook endpoint" } else { "for EventBridge" };
        refuse(&format!("that destination is not {what}"), "Leave out --id to create one.")
    } else if args.aws.differ_from(existing) {
        refuse("a destination's AWS account and region cannot change", "Delete it and apply again.")
    } else if existing.event_payload != account.source.first_payload() {
        refuse(
            "that destination's kind of payload is not the source's, and cannot change",
            "Set the source's `payload` to match.",
        )
    } else if !scopes.is_empty() && scopes != existing.scopes() {
        refuse(
            "whose events a destination gets cannot change",
            "Delete it and apply again, or add another source.",
        )
    } else {
        Ok(())
    }
}

fn wanted_types(
    router: &Router,
    source: &str,
    payload: Payload,
    preview: bool,
    had: &BTreeSet<String>,
) -> BTreeSet<String> {
    let patterns = router.patterns(source, payload);
    // Only a snapshot destination takes `*`. Dropping it would drop types newer than the catalogue.
    if had.contains("*") && patterns.iter().any(|pattern| pattern.exact().is_none()) {
        return BTreeSet::from(["*".to_owned()]);
    }
    let known = catalogue::all().filter(|known| preview || !known.preview).map(|known| known.name);
    let known = known.filter(|name| !catalogue::UNQUEUEABLE.contains(name));
    let named = patterns.iter().filter_map(|pattern| pattern.exact());
    (named.chain(had.iter().map(String::as_str)).map(str::to_owned).chain(known.map(str::to_owned)))
        .filter(|name| Payload::of_type(name) == payload || had.contains(name))
        .filter(|name| router.may_route(source, name))
        .collect()
}

async fn create(
    account: &Account<'_>,
    args: &Args,
    plan: &Proposal,
    sends_to: SendsTo<'_>,
) -> Result<Destination, Fault> {
    let draft = Draft {
        name: &format!("thinbridge {}", account.name),
        sends_to,
        payload: account.source.first_payload(),
        types: &plan.types,
        events_from: &args.events_from,
        metadata: [(MARK, account.name)].into(),
        api_version: account.source.api_version.as_deref().unwrap_or_default(),
    };
    account.client.create_destination(draft).await.map_err(explain)
}

async fn create_endpoint(account: &Account<'_>, args: &Args, plan: &mut Proposal) -> Result<()> {
    let source = account.name;
    let hint = || {
        Usage(format!(
            "a new destination needs --url, such as https://example.com/webhooks/{source}"
        ))
    };
    let url = plan.url.as_deref().ok_or_else(hint)?;
    let path = args.secret_file.clone().unwrap_or(format!("{source}.whsec").into());
    let file = SecretFile::reserve(&path)?;
    let created = create(account, args, plan, SendsTo::Url(url)).await?;
    let secret = created.webhook_endpoint.and_then(|endpoint| endpoint.signing_secret);
    secret.context("Stripe sent none").and_then(|secret| Ok(file.fill(&secret)?)).with_context(
        || {
            format!(
                "{} exists, but its signing secret was not saved. Reveal it in Stripe's Dashboard",
                created.id
            )
        },
    )?;
    (plan.id, plan.secret_file) = (Some(created.id), Some(path));
    Ok(())
}

fn print(plan: &Proposal, source: &str) {
    plan.add.iter().for_each(|name| say!("+ {}", printable(name)));
    plan.remove.iter().for_each(|name| say!("- {}", printable(name)));
    plan.url.iter().for_each(|url| say!("URL: {url}"));
    let (id, types) =
        (printable(plan.id.as_deref().unwrap_or_default()), count(plan.types.len(), "type"));
    let changes =
        format!("{} added, {} removed, {types} in all", plan.add.len(), plan.remove.len());
    match (&plan.action, plan.applied) {
        (Action::None, _) => say!("{id} matches the rules, with {types}."),
        (Action::Create, false) if plan.r#type == Kind::EventBridge.name() => {
            say!("\n`destination apply` would create an EventBridge destination with {types}.")
        }
        (Action::Create, false) => {
            say!("\n`destination apply --url URL` would create a destination with {types}.")
        }
        (Action::Update, false) => say!("\n`destination apply` would update {id}: {changes}."),
        (Action::Create, true) => say!("\nCreated {id} with {types}."),
        (Action::Update, true) => say!("\nUpdated {id}: {changes}."),
    }
    if let Some(path) = plan.secret_file.as_ref().map(|path| path.display()) {
        say!("Its signing secret is in {path}, and Stripe's API will not give it again.");
        say!("The config has to list it like this, beside any secret that is still in use:\n");
        say!("sources:\n  {source}:\n    secrets:\n      - ${{file:{path}}}\n");
        say!("Then `thinbridge destination ping` tests the way from Stripe to the gateway.");
    }
}
