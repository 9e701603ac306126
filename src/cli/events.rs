//! `thinbridge events list`, `show` and `tail`

use std::io::IsTerminal;
use std::time::Duration;

use anyhow::Result;
use reqwest::Method;

use super::admin_client::{self, AdminClient, path_segment};
use super::sample::type_hint;
use super::{Global, output, story};
use crate::admin::{EventList, Selection, SentMessage};
use crate::base::{count, printable, printable_json, shortened};
use crate::store::{EventRecord, Seq, State};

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
        /// Show the message that each delivery has sent, or would send
        #[arg(long)]
        sent: bool,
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
            let list = fill_page(&admin.connect(global)?, &selection, limit, before).await?;
            if global.json {
                return output::json(&list);
            }
            print_list(&list, &selection);
        }
        Command::Show { id, sent: false, admin } => {
            let found = admin.connect(global)?.event(&id).await?;
            if global.json {
                return output::json(&found);
            }
            found.events.iter().for_each(story::print_event);
        }
        Command::Show { id, sent: true, admin } => {
            let (client, path) =
                (admin.connect(global)?, format!("events/{}/sent", path_segment(&id)));
            let messages: Vec<SentMessage> =
                client.json(client.request(Method::GET, &path)).await?;
            if global.json {
                return output::json(&messages);
            }
            story::print_sent(&client.event(&id).await?.events, &messages);
        }
        Command::Tail { selection, admin } => {
            tail(&admin.connect(global)?, &selection, global.json).await?
        }
    }
    Ok(())
}

/// A search for mentions takes many requests, each of which may find nothing.
async fn fill_page(
    client: &AdminClient,
    selection: &Selection,
    limit: Seq,
    before: Option<Seq>,
) -> Result<EventList> {
    let (mut all, spinner) =
        (EventList { events: Vec::new(), next: before, examined: 0 }, output::spinner());
    loop {
        let paging =
            [("limit", limit - all.events.len() as Seq), ("before", all.next.unwrap_or(Seq::MAX))];
        let step = page(client, selection, &paging).await?;
        all.events.extend(step.events);
        (all.next, all.examined) = (step.next, all.examined + step.examined);
        if all.next.is_none() || selection.mentioning.is_none() || all.events.len() as Seq == limit
        {
            spinner.finish_and_clear();
            return Ok(all);
        }
        spinner.set_message(format!(
            "{} found so far, after {}",
            all.events.len(),
            count(all.examined, "event")
        ));
    }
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
    let mut after = list.next.take().filter(|_| list.events.is_empty()).unwrap_or(0);
    loop {
        for event in &list.events {
            after = event.seq;
            if json {
                say!("{}", printable_json(&serde_json::to_string(event)?));
            } else {
                say!("{}", printable(row(event, selection).join("  ").trim_end()));
            }
        }
        match list.next {
            Some(next) => after = next,
            None => tokio::time::sleep(Duration::from_millis(500)).await,
        }
        list = page(client, selection, &[("after", after), ("limit", 500)]).await?;
    }
}

fn print_list(list: &EventList, selection: &Selection) {
    if list.events.is_empty() {
        say!("No events match.{}", type_hint(selection.r#type.as_deref()));
    } else {
        let rows = list.events.iter().map(|event| row(event, selection));
        output::table(["RECEIVED", "EVENT", "TYPE", "OBJECT", "STATE", "WHY"], rows);
    }
    if let Some(next) = list.next {
        say!("\nThere are more. Add --before {next} for the next page.");
    }
    if let Some(id) = selection.object.as_deref().filter(|_| std::io::stdout().is_terminal()) {
        say!(
            "\nThis leaves out the events that only mention it. For those: --mentioning {}",
            printable(id)
        );
    }
}

/// Describes the event by the deliveries that were asked about.
fn row(event: &EventRecord, selection: &Selection) -> [String; 6] {
    let asked_about = event.deliveries.iter().filter(|delivery| {
        selection.state.is_none_or(|state| state == delivery.state)
            && selection.sink.as_ref().is_none_or(|sink| *sink == delivery.sink)
            && selection.target.as_ref().is_none_or(|target| *target == delivery.target)
            && selection.rule.as_ref().is_none_or(|rule| delivery.rules.contains(rule))
    });
    let is_narrowed = selection.state.is_some()
        || [&selection.sink, &selection.target, &selection.rule].iter().any(|own| own.is_some());
    let worst = asked_about
        .filter(|own| is_narrowed || own.state == event.state)
        .max_by_key(|own| own.state);
    let why = worst.filter(|delivery| delivery.state >= State::Pending).map(|delivery| {
        let why = delivery
            .last_error
            .clone()
            .filter(|_| delivery.held_by.is_none())
            .unwrap_or_else(|| story::state(delivery));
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
        why.or(event.erased.then(|| "(erased)".into()))
            .or(event.unrouted_because.clone())
            .unwrap_or_default(),
    ]
}
