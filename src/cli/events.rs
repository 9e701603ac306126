//! `thinbridge events list`, `show` and `tail`

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::Result;
use reqwest::Method;

use super::Global;
use super::admin_client::{self, AdminClient};
use super::output::{self, field};
use super::sample::type_hint;
use crate::admin::{EventList, Selection};
use crate::base::{count, printable, printable_json, shortened};
use crate::rules::Part;
use crate::store::{DeliveryRecord, EventRecord, Occurrence, Seq, State, Target, TimelineEntry};
use crate::stripe::mode;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List events, newest first
    List {
        #[command(flatten)]
        selection: Selection,
        /// How many to show, up to 1000
        #[arg(long, default_value = "50")]
        limit: Seq,
        /// Go on from the end of an earlier page
        #[arg(long, value_name = "SEQ")]
        before: Option<Seq>,
        #[command(flatten)]
        admin: admin_client::Args,
    },
    /// Show everything about one event: its rules, hydration, deliveries and payload
    Show {
        /// The event's id
        id: String,
        #[command(flatten)]
        admin: admin_client::Args,
    },
    /// Show the latest events, and then each new one as it arrives
    Tail {
        #[command(flatten)]
        selection: Selection,
        #[command(flatten)]
        admin: admin_client::Args,
    },
}

pub async fn run(command: Command, global: &Global) -> Result<()> {
    match command {
        Command::List { selection, limit, before, admin } => {
            let paging: Vec<_> =
                [("limit", limit)].into_iter().chain(before.map(|seq| ("before", seq))).collect();
            let list = page(&admin.connect(global)?, &selection, &paging).await?;
            if global.json {
                return output::json(&list);
            }
            print_list(&list, &selection);
        }
        Command::Show { id, admin } => {
            let found = admin.connect(global)?.event(&id).await?;
            if global.json {
                return output::json(&found);
            }
            found.events.iter().for_each(print_event);
        }
        Command::Tail { selection, admin } => {
            tail(&admin.connect(global)?, &selection, global.json).await?
        }
    }
    Ok(())
}

async fn page(
    client: &AdminClient,
    selection: &Selection,
    paging: &[(&str, Seq)],
) -> Result<EventList> {
    client.json(client.request(Method::GET, "events").query(selection).query(paging)).await
}

async fn tail(client: &AdminClient, selection: &Selection, json: bool) -> Result<()> {
    let mut list = page(client, selection, &[("limit", 10)]).await?;
    list.events.reverse();
    let mut after = 0;
    loop {
        for event in &list.events {
            after = event.seq;
            if json {
                say!("{}", printable_json(&serde_json::to_string(event)?));
            } else {
                say!("{}", printable(row(event, selection).join("  ").trim_end()));
            }
        }
        if list.next.is_none() {
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
        list = page(client, selection, &[("after", after), ("limit", 500)]).await?;
    }
}

fn print_list(list: &EventList, selection: &Selection) {
    if list.events.is_empty() {
        return say!("No events match.{}", type_hint(selection.r#type.as_deref()));
    }
    output::table(
        ["RECEIVED", "EVENT", "TYPE", "OBJECT", "STATE", "WHY"],
        list.events.iter().map(|event| row(event, selection)),
    );
    if let Some(next) = list.next {
        say!("\nThere are more. Add --before {next} for the next page.");
    }
}

/// Describes the event by the deliveries that were asked about.
fn row(event: &EventRecord, selection: &Selection) -> [String; 6] {
    let asked_about = event.deliveries.iter().filter(|delivery| {
        selection.state.is_none_or(|state| state == delivery.state)
            && selection.sink.as_ref().is_none_or(|sink| *sink == delivery.sink)
            && selection.target.as_ref().is_none_or(|target| *target == delivery.target)
    });
    let worst = asked_about.max_by_key(|delivery| delivery.state);
    let why = worst.filter(|delivery| delivery.state >= State::Pending).map(|delivery| {
        let why = delivery.last_error.clone().unwrap_or_else(|| state(delivery));
        // What is piped is searched, and has no width to fit.
        let width = if std::io::stdout().is_terminal() { 70 } else { usize::MAX };
        format!("{}: {}", delivery.sink, shortened(&why, width))
    });
    [
        event.received_at.to_string(),
        event.id.clone(),
        event.r#type.clone(),
        event.object_id.clone().unwrap_or("-".into()),
        worst.map_or(event.state, |delivery| delivery.state).name().into(),
        why.or(event.erased.then(|| "(erased)".into())).unwrap_or_default(),
    ]
}

fn state(delivery: &DeliveryRecord) -> String {
    let lacking = delivery.not_known.join(" and ").replace('_', " ");
    match delivery.waiting_for.as_deref() {
        Some("hydration") if !lacking.is_empty() => {
            format!("waiting for its object to give its {lacking}")
        }
        Some("earlier_fetch") => {
            format!("waiting for the fetches of earlier events, to get its {lacking} in order")
        }
        Some("sink") => "waiting for the sink".into(),
        Some("hydration") => "waiting for hydration".into(),
        Some("condition") => "waiting for its condition to be decided".into(),
        Some("retry") => "waiting to be retried".into(),
        Some(_) => "waiting behind an earlier delivery on its key".into(),
        None => delivery.state.name().into(),
    }
}

fn print_event(event: &EventRecord) {
    say!("{}", printable(&format!("{}  {}", event.id, event.r#type)));
    field("state", event.state.name());
    field("source", format!("{}, {} mode", event.source, mode(event.livemode)));
    event.context.iter().for_each(|context| field("context", context));
    event.object_id.iter().for_each(|id| field("object", id));
    event.created.iter().for_each(|created| field("created", created));
    field("received", format!("{}, by {}", event.received_at, event.origin));
    if event.deliveries.is_empty() && !event.erased {
        say!(
            "\nNo rule matched, or its `if` was false. Change the rules, then: thinbridge replay {}",
            printable(&event.id)
        );
    }
    event.deliveries.iter().for_each(print_delivery);
    match &event.payload {
        Some(payload) => say!("\nPayload\n{}", output::indented(payload, 0)),
        None if event.erased => {
            say!("\nThe payload has been erased. `thinbridge audit` says by whom.")
        }
        None if event.withheld => say!("\nThe payload is hidden from viewers."),
        None => {}
    }
}

fn print_delivery(delivery: &DeliveryRecord) {
    let target = Target::from(delivery);
    let kind = if delivery.replay { "Replay" } else { "Delivery" };
    say!("\n{}", printable(&format!("{kind} to {target}: {}", state(delivery))));
    output::rules(&delivery.rule, &delivery.rules);
    for condition in &delivery.conditions {
        let rule = if delivery.rules == [&*condition.rule] {
            String::new()
        } else {
            format!("{}: ", condition.rule)
        };
        field("if", rule + &Vec::from_iter(condition.r#if.lines().map(str::trim)).join(" "));
    }
    for (label, key) in [("key", &delivery.key), ("routing key", &delivery.routing_key)] {
        if !key.is_empty() {
            let is_known = !delivery.not_known.contains(&label.replace(' ', "_"));
            field(label, if is_known { key.clone() } else { format!("not known yet: {key}") });
        }
    }
    delivery.keep.iter().flatten().for_each(|path| field("keeps", path));
    delivery.redact.iter().for_each(|path| field("redacts", path));
    field("tried", count(delivery.attempts, "time"));
    delivery.last_error.iter().for_each(|error| field("last error", error));
    delivery.next_attempt_at.iter().for_each(|at| field("next try", at));
    delivery.http_status.iter().for_each(|status| field("answered", status));
    for (index, entry) in delivery.timeline.iter().enumerate() {
        field(
            if index == 0 { "timeline" } else { "" },
            format!("{}  {}", entry.at, in_words(entry)),
        );
    }
}

fn in_words(entry: &TimelineEntry) -> String {
    let part = if entry.part == Some(Part::Event) { "the full event" } else { "the object" };
    let what = match entry.kind {
        Occurrence::Received => "received".into(),
        Occurrence::Replayed => "replayed".into(),
        Occurrence::Fetched => format!("fetched {part}"),
        Occurrence::FetchFailed => format!("could not fetch {part}"),
        Occurrence::SteppedAside => "gave up its place".into(),
        Occurrence::Failed => "failed".into(),
        Occurrence::Dead => "became a dead letter".into(),
        Occurrence::Retried => "retried".into(),
        Occurrence::Discarded => "discarded".into(),
        Occurrence::Superseded => "superseded".into(),
        Occurrence::Filtered => "filtered".into(),
        Occurrence::Confirmed => "confirmed".into(),
        Occurrence::Erased => "erased".into(),
        Occurrence::Omitted => "other failures and actions".into(),
    };
    let repeats =
        entry.last_at.map(|last| format!(", {} until {last}", count(entry.times, "time")));
    let by = entry.by.as_ref().map(|by| format!(" by {by}"));
    let cause = entry.cause.as_ref().map(|cause| format!(": {cause}"));
    [Some(what), by, repeats, cause].into_iter().flatten().collect()
}
