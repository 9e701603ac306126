//! `thinbridge retry`, `discard` and `replay`, which choose their events alike.

use anyhow::Result;
use serde_json::json;

use super::bulk::{self, Request};
use super::sample::type_hint;
use super::{Exit, Global, Usage, admin_client, jobs, output};
use crate::admin::{Position, RecoveryRequest, ReplayOptions, Selection};
use crate::base::{Time, count, printable};
use crate::store::Change;

pub struct Action {
    verb: &'static str,
    done: &'static str,
    /// Why there may have been nothing to do.
    if_nothing: &'static str,
}

pub const RETRY: Action =
    Action { verb: "retry", done: "Retried", if_nothing: "No dead delivery matches." };
pub const DISCARD: Action = Action {
    verb: "discard",
    done: "Discarded",
    if_nothing: "No dead or pending delivery matches.",
};
pub const REPLAY: Action = Action {
    verb: "replay",
    done: "Replayed",
    if_nothing: "No event matches, or today's rules route none that does (to --sink, if given). \
                 An erased event cannot be replayed.",
};

#[derive(clap::Args)]
#[group(id = "recover")]
pub struct Args {
    /// Event ids. Filters narrow them further
    #[arg(value_name = "EVENT")]
    ids: Vec<String>,
    #[command(flatten)]
    selection: Selection,
    /// Every event. `discard` and `replay` need this when given no ids and no filter
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    bulk: bulk::Args,
    #[command(flatten)]
    admin: admin_client::Args,
}

#[derive(clap::Args, Default)]
pub struct Replaying {
    #[command(flatten)]
    options: ReplayOptions,
    /// With --rate: return as soon as the job has started. `thinbridge jobs` shows its progress
    #[arg(long, requires = "rate")]
    detach: bool,
}

/// The help for `--state`, on a command that applies to only some states.
pub fn only_states(help: &'static str) -> impl FnOnce(clap::Arg) -> clap::Arg {
    move |state| state.help(help).hide_possible_values(true)
}

impl Request for RecoveryRequest {
    fn position(&mut self) -> &mut Position {
        &mut self.position
    }

    fn describe(&self, Change { tally, superseded, .. }: &Change) -> String {
        let (deliveries, events) =
            (count(tally.deliveries, "delivery"), count(tally.events, "event"));
        let moved =
            self.options.r#move.then(|| format!(", in place of {superseded} dead or pending"));
        format!("{deliveries} of {events}{}", moved.unwrap_or_default())
    }

    fn caution(&self, verb: &str, counted: &Change) -> String {
        let shares =
            Vec::from_iter(counted.sinks.iter().map(|(sink, count)| format!("{count} to {sink}")));
        let pace = self.options.rate.map(|rate| format!(", at {rate}")).unwrap_or_default();
        let either = verb == DISCARD.verb && self.selection.state.is_none();
        let states = if either { ", whether dead or still pending" } else { "" };
        let undecided =
            if counted.undecided > 0 { ", unless a condition filters them" } else { "" };
        format!("{states}{undecided}{pace} ({})", shares.join(", "))
    }
}

pub async fn run(action: Action, args: Args, replaying: Replaying, global: &Global) -> Result<()> {
    let Replaying { options, detach } = replaying;
    let Args { ids, mut selection, all, mut bulk, admin } = args;
    let client = admin.connect(global)?;
    // An age would move between the count and the action, and from step to step.
    for text in [&mut selection.since, &mut selection.until].into_iter().flatten() {
        *text = Time::parse_moment(text).map_err(Usage::from)?.to_string();
    }
    // With explicit ids, there is no surprise in the count to ask about.
    bulk.yes |= !ids.is_empty();
    let mut request =
        RecoveryRequest { ids, selection, all, options, position: Position::default() };
    let change = if request.options.rate.is_none() || bulk.dry_run {
        bulk.run(&client, action.verb, &mut request, global).await?
    } else if let Some(nothing) = bulk.ask(&client, action.verb, &mut request, global).await? {
        nothing
    } else {
        return jobs::attend(&client, client.post(action.verb, &request).await?, detach, global)
            .await;
    };

    let mut unknown = Vec::new();
    for id in request.ids.iter().filter(|_| change.tally.events < request.ids.len()) {
        if !client.has_event(id).await? {
            unknown.push(id);
        }
    }
    if global.json {
        let mut report = json!(change);
        (report["dry_run"], report["unknown"]) = (json!(bulk.dry_run), json!(unknown));
        output::json(&report)?;
    } else {
        report(&action, &request, &change, bulk.dry_run);
        unknown.iter().for_each(|id| say!("The store has no event {}.", printable(id)));
    }
    let is_whole = unknown.is_empty() && (change.left.is_empty() || bulk.dry_run);
    if is_whole { Ok(()) } else { Err(Exit(1).into()) }
}

fn report(action: &Action, request: &RecoveryRequest, change: &Change, dry_run: bool) {
    match (change.tally.events, dry_run) {
        (0, _) if !change.left.is_empty() => {}
        (0, _) => {
            let why = match request.options {
                ReplayOptions { r#move: true, .. } => DISCARD.if_nothing,
                ReplayOptions { as_sent: true, .. } => "No delivered message matches.",
                _ => action.if_nothing,
            };
            let hint = type_hint(request.selection.r#type.as_deref());
            say!("There is nothing to {}. {why}{hint}", action.verb)
        }
        (_, true) => {
            say!("Would {} {}. Nothing has changed.", action.verb, request.describe(change))
        }
        (_, false) if change.undecided > 0 => say!("Queued {}.", request.describe(change)),
        (_, false) => say!("{} {}.", action.done, request.describe(change)),
    }
    if change.undecided > 0 {
        say!("{}", jobs::undecided(change.undecided as u64));
    }
    if change.still_dead > 0 {
        say!("{}", jobs::still_dead(change.still_dead as u64));
    }
    if !change.left.is_empty() && request.options.as_sent {
        say!("{}", jobs::left_out(change.left.len() as u64));
        bulk::list_left(&change.left);
    } else if !change.left.is_empty() {
        let sink =
            request.options.to.as_ref().map_or("its own sink".into(), |to| format!("`{to}`"));
        say!(
            "Not moved, since today's rules send nothing to {sink} that it does not have already: {}",
            count(change.left.len(), "event")
        );
        bulk::list_left(&change.left);
        say!("Change the rules, name another sink with --to, or discard what is not needed.");
    }
}
