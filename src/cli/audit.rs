//! `thinbridge audit`

use anyhow::Result;
use reqwest::Method;
use serde_json::Value;

use super::{Global, admin_client, output};
use crate::admin::{AuditList, AuditQuery};
use crate::store::AuditEntry;

/// `--json` has them all.
const IDS_SHOWN: usize = 3;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    query: AuditQuery,
    #[command(flatten)]
    admin: admin_client::Args,
}

pub async fn run(args: Args, global: &Global) -> Result<()> {
    let client = args.admin.connect(global)?;
    let list: AuditList =
        client.json(client.request(Method::GET, "audit").query(&args.query)).await?;
    if global.json {
        return output::json(&list);
    }
    if list.entries.is_empty() {
        say!("No action or reload is on record for this time.");
        return Ok(());
    }
    let header = ["WHEN", "WHO", "FROM", "ACTION", "EVENTS", "DELIVERIES", "SELECTION"];
    output::table(header, list.entries.into_iter().map(row));
    if let Some(next) = list.next {
        say!("\nThere are more. Add --before {next} for the next page.");
    }
    Ok(())
}

fn row(AuditEntry { at, action, tally, .. }: AuditEntry) -> [String; 7] {
    let choices = action.selection.as_object().into_iter().flatten();
    let choices = choices.map(|(name, value)| match value {
        Value::Bool(true) => name.clone(),
        value => format!("{name}={}", plain(value)),
    });
    [
        at.to_string(),
        action.actor.unwrap_or("-".into()),
        action.address.unwrap_or("-".into()),
        action.action,
        tally.events.to_string(),
        tally.deliveries.to_string(),
        Vec::from_iter(choices).join(" "),
    ]
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(all) => {
            let more = (all.len() > IDS_SHOWN).then(|| format!("+{}", all.len() - IDS_SHOWN));
            Vec::from_iter(all.iter().take(IDS_SHOWN).map(plain).chain(more)).join(",")
        }
        other => other.to_string(),
    }
}
