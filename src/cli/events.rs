//! `thinbridge events list`, `show` and `tail`

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::Result;
use reqwest::Method;
use serde_json::value::RawValue;

use super::Global;
use super::admin_client::{self, AdminClient};
use super::output::{self, field};
use super::sample::type_hint;
use crate::admin::{EventList, Selection};
use crate::base::{count, printable, printable_json, shortened};
use crate::hydrate::Fetched;
use crate::rules::Part;
use crate::store::{DeliveryRecord, EventRecord, Seq, State, Target};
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
    /// Tell one event's whole story: its rules, hydration, deliveries and payload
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
            let story = admin.connect(global)?.story(&id).await?;
            if global.json {
                return output::json(&story);
            }
            story.events.iter().for_each(print_story);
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
        why.unwrap_or_default(),
    ]
}

fn state(delivery: &DeliveryRecord) -> String {
    match delivery.waiting_for.as_deref() {
        Some("sink") => "waiting for the sink".into(),
        Some("hydration") => "waiting for hydration".into(),
        Some("condition") => "waiting for its condition to be decided".into(),
        Some("retry") => "waiting to be retried".into(),
        Some(_) => "waiting behind an earlier delivery on its key".into(),
        None => delivery.state.name().into(),
    }
}

fn print_story(event: &EventRecord) {
    say!("{}", printable(&format!("{}  {}", event.id, event.r#type)));
    field("state", event.state.name());
    field("source", format!("{}, {} mode", event.source, mode(event.livemode)));
    event.context.iter().for_each(|context| field("context", context));
    event.object_id.iter().for_each(|id| field("object", id));
    event.created.iter().for_each(|created| field("created", created));
    field("received", format!("{}, by {}", event.received_at, event.origin));
    if event.deliveries.is_empty() {
        say!(
            "\nNo rule matched, or its `if` was false. Change the rules, then: thinbridge replay {}",
            printable(&event.id)
        );
    }
    event.deliveries.iter().for_each(print_delivery);
    if let Some(payload) = &event.payload {
        say!("\nPayload\n{}", output::indented(payload, 0));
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
    field("key", &delivery.key);
    if !delivery.routing_key.is_empty() {
        field("routing key", &delivery.routing_key);
    }
    field("queued", delivery.queued_at);
    for part in &delivery.hydrate {
        let (label, stored) = match part {
            Part::Event => ("full event", &delivery.event),
            Part::RelatedObject => ("object", &delivery.related_object),
        };
        let missing = if matches!(delivery.state, State::Delivered | State::Filtered) {
            "nothing to fetch"
        } else {
            "not fetched"
        };
        field(label, stored.as_deref().and_then(fetch_outcome).unwrap_or(missing.into()));
    }
    delivery.keep.iter().flatten().for_each(|path| field("keeps", path));
    delivery.redact.iter().for_each(|path| field("redacts", path));
    field("tried", count(delivery.attempts, "time"));
    delivery.last_error.iter().for_each(|error| field("last error", error));
    delivery.next_attempt_at.iter().for_each(|at| field("next try", at));
    delivery.http_status.iter().for_each(|status| field("answered", status));
    delivery.settled_at.iter().for_each(|at| field(delivery.state.name(), at));
}

/// What came of fetching a part, in words.
fn fetch_outcome(stored: &RawValue) -> Option<String> {
    let fetched: Fetched = serde_json::from_str(stored.get()).ok()?;
    match fetched.error {
        Some(error) => Some(error.message),
        None => Some(format!("fetched at {}", fetched.fetched_at?)),
    }
}
