//! A handful of events, each followed through the gateway. All that is shown is read back from it.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde_json::Value;
use serde_json::value::RawValue;

use super::running::{Demo, SECRET};
use crate::base::{count, printable};
use crate::cli::output::{self, field};
use crate::hydrate::Fetched;
use crate::shared::Subject;
use crate::simulator::Happening;
use crate::store::{Content, DeliveryRecord, EventRecord, Filter, Page, State, Target};
use crate::stripe::Event;

const PATIENCE: Duration = Duration::from_secs(8);

pub fn examples() -> Vec<(String, Value)> {
    let examples = [
        ("v1.invoice.paid", "in_1001"),
        ("v2.core.account[identity].updated", "acct_2002"),
        ("charge.refunded", "ch_3003"),
        ("v1.product.created", "prod_4004"),
    ];
    examples
        .map(|(name, object)| ("main".to_owned(), Happening::new(name, object).into_json()))
        .into()
}

pub async fn run(demo: &Demo) -> Result<()> {
    say!("The real gateway is running, with an offline stand-in for Stripe.");
    let (mut first, mut undelivered) = (None, 0);
    for (source, json) in &demo.examples {
        let body = demo.stripe.emit(Happening::like(json));
        let event = Event::parse(body.as_bytes())?;
        let about = event.related.id.as_ref().map(|id| format!(" about {id}")).unwrap_or_default();
        say!(
            "\nStripe sends {}{about}, a {} event",
            printable(&event.event_type),
            event.payload.name()
        );
        let calls_before = demo.stripe.calls().len();
        let (status, said) = demo.post(source, SECRET, &body).await?;
        if status != 200 {
            bail!("the gateway answered {status}: {said}");
        }
        field("verified", "the signature is good: stored on disk, then answered 200");

        let record = follow(demo, &event.id).await?;
        if record.deliveries.is_empty() {
            field("unrouted", "no rule matches, so it is kept for a later `replay`");
        }
        for delivery in &record.deliveries {
            field(
                "routed",
                format!(
                    "by the rule `{}` to the sink `{}`, with the ordering key {}",
                    delivery.rule,
                    Target::from(delivery),
                    delivery.key
                ),
            );
        }
        for call in &demo.stripe.calls()[calls_before..] {
            field("hydrated", format!("GET {}", call.url));
        }
        record.deliveries.iter().for_each(|delivery| report(demo, delivery));
        let has_failed =
            |own: &&DeliveryRecord| own.state != State::Delivered && own.conditions.is_empty();
        undelivered += record.deliveries.iter().filter(has_failed).count();
        first.get_or_insert((source, body));
    }

    let (source, body) =
        first.context("no known event type matches a rule. `thinbridge check` may say why")?;
    for (what, secret) in
        [("Stripe sends the first event again", SECRET), ("Someone forges an event", "whsec_guess")]
    {
        let (status, said) = demo.post(source, secret, &body).await?;
        say!("\n{what}");
        let verdict = if status == 200 { "dropped" } else { "refused" };
        field(verdict, format!("{status}, {}", said.split(':').next().unwrap_or_default()));
    }
    if undelivered > 0 {
        bail!(
            "{} did not reach a broker. `thinbridge check --connect` tries each one",
            count(undelivered, "message")
        );
    }
    Ok(())
}

/// The event's record, once it has settled or is clearly not going to.
async fn follow(demo: &Demo, id: &str) -> Result<EventRecord> {
    let (store, started) = (&demo.history, Instant::now());
    let seqs = store
        .select(&Filter { ids: vec![id.into()], ..Filter::default() }, Page::newest(1))
        .await?;
    loop {
        let record = store
            .records(seqs.clone(), Content::With)
            .await?
            .pop()
            .context("the event is not in the store")?;
        let troubled = |delivery: &DeliveryRecord| trouble(demo, delivery).is_some();
        let mut pending =
            record.deliveries.iter().filter(|delivery| delivery.state == State::Pending);
        if pending.all(troubled) || started.elapsed() > PATIENCE {
            return Ok(record);
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

fn report(demo: &Demo, delivery: &DeliveryRecord) {
    for part in delivery.event.iter().chain(&delivery.related_object) {
        if let Ok(Fetched { error: Some(error), .. }) = serde_json::from_str(part.get()) {
            field("not fetched", error.message);
        }
    }
    let why = delivery.last_error.clone().or(trouble(demo, delivery));
    match delivery.state {
        State::Delivered => field("delivered", format!("{} confirmed it", Target::from(delivery))),
        state if !delivery.conditions.is_empty() => field(
            state.name(),
            "a made-up object does not meet its `if`. `explain --object FILE` tries a real one",
        ),
        state => field(
            state.name(),
            format!("{}: {}", Target::from(delivery), why.as_deref().unwrap_or("no answer yet")),
        ),
    }
}

fn trouble(demo: &Demo, delivery: &DeliveryRecord) -> Option<String> {
    let subject = Subject::Target(Target::from(delivery));
    demo.troubles.all().get(&subject).map(|trouble| trouble.fault.to_string())
}

pub fn show_message(file: &Path) -> Result<()> {
    let lines = std::fs::read_to_string(file)?;
    let first: &RawValue = serde_json::from_str(lines.lines().next().unwrap_or_default())?;
    say!("\nThe first message, as a consumer gets it. Its rule redacted the customer's email.\n");
    say!("{}", output::indented(first, 0));
    Ok(())
}

pub fn say_what_next(own_config: bool) {
    say!("\nWhat next");
    say!("  thinbridge demo --keep-running     explore the console, with live traffic");
    if own_config {
        say!("  thinbridge check --connect         try your real keys and store");
        say!("  thinbridge run                     take events from Stripe");
    } else {
        say!("  thinbridge init                    write a config for your own broker");
        say!("  thinbridge demo --config FILE      try that config with made-up events");
    }
}
