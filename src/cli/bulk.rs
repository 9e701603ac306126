//! Running an action step by step, with its progress shown, and after asking if a person is there.

use anyhow::Result;
use serde::Serialize;

use super::admin_client::AdminClient;
use super::{Exit, Global, output};
use crate::admin::{Position, StepReply};
use crate::base::{count, printable};
use crate::store::{Change, Tally};

/// How many of the events that were left are named. `--json` has them all.
const LEFT_SHOWN: usize = 10;

#[derive(clap::Args)]
#[group(id = "bulk")]
pub struct Args {
    /// Count what would change, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Do not ask first. Only a terminal is ever asked, and never with --json
    #[arg(long, short)]
    pub yes: bool,
}

/// The request of an action that goes in steps.
pub trait Request: Serialize {
    fn position(&mut self) -> &mut Position;
    /// What it has changed, to follow its verb: `2 deliveries of 1 event`.
    fn describe(&self, change: &Change) -> String;
    /// What to add to that when asking.
    fn caution(&self, _verb: &str, _counted: &Change) -> String {
        String::new()
    }
}

impl Args {
    /// Returns what has changed, or would have. `verb` is also the action's route.
    pub async fn run(
        &self,
        client: &AdminClient,
        verb: &str,
        request: &mut impl Request,
        global: &Global,
    ) -> Result<Change> {
        match self.ask(client, verb, request, global).await? {
            Some(nothing) => Ok(nothing),
            None => steps(client, verb, request, self.dry_run).await,
        }
    }

    /// If a person is there, counts, asks, and limits the request to that count. Returns the count
    /// only if it leaves nothing to do.
    pub async fn ask(
        &self,
        client: &AdminClient,
        verb: &str,
        request: &mut impl Request,
        global: &Global,
    ) -> Result<Option<Change>> {
        // The question goes to standard error, so `| tee` does not skip it.
        if !output::can_ask() || self.yes || self.dry_run || global.json {
            return Ok(None);
        }
        // This leaves `through` set, so what comes after the count is not touched.
        let counted = steps(client, verb, request, true).await?;
        if counted.tally.events == 0 {
            return Ok(Some(counted));
        }
        let (what, caution) = (request.describe(&counted), request.caution(verb, &counted));
        if !output::confirm(&printable(&format!("This will {verb} {what}{caution}. Go on?")))? {
            say!("Nothing has changed.");
            return Err(Exit(1).into());
        }
        let (position, Tally { events, deliveries }) = (request.position(), counted.tally);
        (position.max_events, position.max_deliveries, position.dry_run) =
            (Some(events), Some(deliveries), false);
        Ok(None)
    }
}

async fn steps(
    client: &AdminClient,
    verb: &str,
    request: &mut impl Request,
    dry_run: bool,
) -> Result<Change> {
    let (mut total, mut examined, spinner) = (Change::default(), 0, output::spinner());
    request.position().dry_run = dry_run;
    loop {
        let step: StepReply = match client.post(verb, request).await {
            Ok(step) => step,
            Err(error) if dry_run || total.tally.events == 0 => return Err(error),
            Err(error) => {
                return Err(error.context(format!("stopped after {}", request.describe(&total))));
            }
        };
        let Position { max_events, max_deliveries, .. } = request.position();
        for (left, used) in
            [(max_events, step.change.tally.events), (max_deliveries, step.change.tally.deliveries)]
        {
            *left = left.map(|left| left.saturating_sub(used));
        }
        total += step.change;
        examined += step.examined;
        let looked_at = count(examined, "event");
        spinner.set_message(format!("{} so far, after {looked_at}", request.describe(&total)));
        let position = request.position();
        (position.after, position.through, position.as_of) =
            (step.next, Some(step.through), step.as_of);
        if step.next.is_none() {
            spinner.finish_and_clear();
            return Ok(total);
        }
    }
}

pub fn list_left(ids: &[String]) {
    ids.iter().take(LEFT_SHOWN).for_each(|id| say!("  {}", printable(id)));
    if ids.len() > LEFT_SHOWN {
        say!("  and {} more", ids.len() - LEFT_SHOWN);
    }
}
