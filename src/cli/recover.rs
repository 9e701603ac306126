//! `thinbridge retry`, `discard` and `replay`, which choose their events alike.

use anyhow::Result;
use serde_json::json;

use super::sample::type_hint;
use super::{Exit, Global, admin_client, output};
use crate::admin::{RecoveryReply, RecoveryRequest, Selection};
use crate::base::{count, printable};
use crate::store::Tally;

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
    if_nothing: "No event matches, or today's rules route none that does (to --sink, if given).",
};

#[derive(clap::Args)]
pub struct Args {
    /// Event ids. Filters narrow them further
    #[arg(value_name = "EVENT")]
    ids: Vec<String>,
    #[command(flatten)]
    selection: Selection,
    /// Every event. `discard` and `replay` need this when given no ids and no filter
    #[arg(long)]
    all: bool,
    /// Count what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    admin: admin_client::Args,
}

pub async fn run(action: Action, args: Args, global: &Global) -> Result<()> {
    let Args { ids, selection, all, dry_run, admin } = args;
    let client = admin.connect(global)?;
    let mut request = RecoveryRequest { ids, selection, all, dry_run, ..Default::default() };
    let describe = |tally: Tally| {
        format!("{} of {}", count(tally.deliveries, "delivery"), count(tally.events, "event"))
    };

    let (mut total, spinner) = (Tally::default(), output::spinner());
    loop {
        let step: RecoveryReply =
            client.post(action.verb, &request).await.map_err(|error| match total.events {
                0 => error,
                _ => error.context(format!("stopped after {}", describe(total))),
            })?;
        total += step.tally;
        spinner.set_message(format!("{} so far", describe(total)));
        (request.after, request.through) = (step.next, Some(step.through));
        if step.next.is_none() {
            break;
        }
    }
    spinner.finish_and_clear();

    let mut unknown = Vec::new();
    for id in request.ids.iter().filter(|_| total.events < request.ids.len()) {
        if !client.has_event(id).await? {
            unknown.push(id);
        }
    }
    if global.json {
        let Tally { events, deliveries } = total;
        output::json(
            &json!({"events": events, "deliveries": deliveries, "dry_run": dry_run, "unknown": unknown}),
        )?;
    } else {
        match (total.events, dry_run) {
            (0, _) => {
                let hint = type_hint(request.selection.r#type.as_deref());
                say!("There is nothing to {}. {}{hint}", action.verb, action.if_nothing)
            }
            (_, true) => say!("Would {} {}. Nothing has changed.", action.verb, describe(total)),
            (_, false) => say!("{} {}.", action.done, describe(total)),
        }
        unknown.iter().for_each(|id| say!("The store has no event {}.", printable(id)));
    }
    if unknown.is_empty() { Ok(()) } else { Err(Exit(1).into()) }
}
