//! `thinbridge sync`

use std::io::Write;

use anyhow::{Result, ensure};

use super::admin_client::{self, AdminClient};
use super::{Exit, Global, jobs, output};
use crate::base::{count, printable};
use crate::ingress::sync::{Forecast, SyncRequest};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    request: SyncRequest,
    /// Return as soon as the job has started. `thinbridge jobs` shows its progress
    #[arg(long, conflicts_with = "dry_run")]
    detach: bool,
    #[command(flatten)]
    admin: admin_client::Args,
}

pub async fn run(args: Args, global: &Global) -> Result<()> {
    let client = args.admin.connect(global)?;
    if args.request.dry_run {
        return dry_run(&client, &args.request, global).await;
    }
    jobs::attend(&client, client.post("sync", &args.request).await?, args.detach, global).await
}

async fn dry_run(client: &AdminClient, request: &SyncRequest, global: &Global) -> Result<()> {
    let listed = |so_far: &Forecast| {
        format!(
            "Stripe listed {} in {}.",
            count(so_far.objects, "object"),
            count(so_far.progress.calls, "call")
        )
    };
    let mut told = None;
    let forecast: Forecast = client
        .last_line("sync", request, |so_far: &Forecast| {
            if let Some(cause) =
                so_far.progress.waiting_for.as_ref().filter(|own| told.as_ref() != Some(*own))
            {
                let _ = writeln!(std::io::stderr(), "note: trying again: {}", printable(cause));
                told = Some(cause.clone());
            }
            listed(so_far)
        })
        .await?;
    ensure!(forecast.progress.listed, "the gateway went away. {}", listed(&forecast));
    if global.json {
        output::json(&forecast)?;
    } else {
        say!("{} Nothing was sent.", listed(&forecast));
        print(&forecast);
    }
    if forecast.progress.errors.is_empty() { Ok(()) } else { Err(Exit(1).into()) }
}

fn print(forecast: &Forecast) {
    let sent = forecast.sent.iter().map(|(place, count)| (*count, format!("sent to {place}")));
    let others = [
        (forecast.filtered, "filtered by the rule's `if`"),
        (forecast.dead, "dead letters"),
        (forecast.undecided, "decided after a further fetch"),
    ];
    let rows = sent.chain(others.map(|(count, fate)| (count, fate.to_owned())));
    let rows = Vec::from_iter(
        rows.filter(|(count, _)| *count > 0).map(|(count, fate)| [count.to_string(), fate]),
    );
    if !rows.is_empty() {
        say!();
        output::table(["DELIVERIES", "WOULD BE"], rows);
    }
    say!();
    forecast.dead_because.iter().for_each(|why| say!("The first dead letter: {}", printable(why)));
    if forecast.to_fetch > 0 {
        let objects = count(forecast.to_fetch, "object");
        say!(
            "For {objects}, the list lacks what the rule asks for. Each takes at least one more call."
        );
    }
    forecast.notes.iter().for_each(|note| say!("{note}"));
    forecast.progress.errors.iter().for_each(|error| say!("Incomplete: {}", printable(error)));
}
