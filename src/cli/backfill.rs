//! `thinbridge backfill`

use anyhow::{Result, bail};

use super::{Exit, Global, admin_client, output};
use crate::admin::{BackfillLine, BackfillRequest};
use crate::base::{count, printable};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    request: BackfillRequest,
    #[command(flatten)]
    admin: admin_client::Args,
}

pub async fn run(args: Args, global: &Global) -> Result<()> {
    let client = args.admin.connect(global)?;
    let summary = |line: &BackfillLine| {
        let totals = line.progress;
        let taken =
            if args.request.dry_run { "none".to_owned() } else { totals.stored.to_string() };
        format!(
            "Stripe listed {}: {} missing, {taken} taken in.",
            count(totals.listed, "event"),
            totals.missing
        )
    };

    let last = client.last_line("backfill", &args.request, summary).await?;
    if !last.done {
        bail!("the gateway went away. {} Run this again to go on.", summary(&last));
    }
    if global.json {
        output::json(&last)?;
    } else {
        say!("{}", summary(&last));
        if last.progress.other_version > 0 {
            say!(
                "Stripe wrote {} of them in another API version than the source's. Each names its \
                 own in `api_version`.",
                last.progress.other_version
            );
        }
        last.errors
            .iter()
            .for_each(|error| say!("Incomplete, and safe to run again: {}", printable(error)));
    }
    if last.errors.is_empty() { Ok(()) } else { Err(Exit(1).into()) }
}
