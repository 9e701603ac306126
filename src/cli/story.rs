//! `thinbridge events show`: what became of one event, and what it sent.

use super::output::{self, field};
use crate::admin::SentMessage;
use crate::base::{count, printable};
use crate::rules::Part;
use crate::store::{DeliveryRecord, EventRecord, Occurrence, State, Target, TimelineEntry};
use crate::stripe::mode;

pub fn print_sent(events: &[EventRecord], messages: &[SentMessage]) {
    for message @ SentMessage { sink, target, .. } in messages {
        let place = Target { sink: sink.clone(), name: target.clone() };
        let heading = match (message.state, message.exact) {
            (State::Delivered, true) => format!("Sent to {place}"),
            (State::Delivered, false) => {
                format!("Sent to {place} by an earlier release, and made again by today's config")
            }
            (state, _) => format!("Would be sent to {place}, and is {}", state.name()),
        };
        say!("{}", printable(&heading));
        field("key", &message.key);
        if !message.routing_key.is_empty() {
            field("routing key", &message.routing_key);
        }
        message
            .headers
            .iter()
            .for_each(|(name, value)| field("header", format!("{name}: {value}")));
        say!("\n{}\n", output::indented(&message.body, 0));
    }
    for event in events {
        if event.erased {
            say!("The event has been erased, and its messages with it.");
            continue;
        }
        print_why_unrouted(event);
        let has_message = |position| {
            messages.iter().any(|own| (&own.source, own.delivery) == (&event.source, position))
        };
        for (_, delivery) in event.deliveries.iter().enumerate().filter(|(at, _)| !has_message(*at))
        {
            say!(
                "{}",
                printable(&format!(
                    "No message for {}: {}",
                    Target::from(delivery),
                    state(delivery)
                ))
            );
        }
    }
}

fn print_why_unrouted(event: &EventRecord) {
    if event.deliveries.is_empty() && !event.erased {
        let (id, why) = (
            printable(&event.id),
            event.unrouted_because.as_deref().unwrap_or("no rule sent it anywhere"),
        );
        say!("It is unrouted, because {}.", printable(why));
        say!("See today's rules at work: thinbridge explain {id}");
        say!("Once they send it: thinbridge replay {id}");
    }
}

pub fn state(delivery: &DeliveryRecord) -> String {
    if let Some(held) = &delivery.held_by {
        let colon = if held.state == "paused" { "" } else { ":" };
        return format!(
            "waiting, as the sink has been {} for {}{colon} {}",
            held.state,
            held.since.age(),
            held.cause
        );
    }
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

pub fn print_event(event: &EventRecord) {
    say!("{}", printable(&format!("{}  {}", event.id, event.r#type)));
    field("state", event.state.name());
    field("source", format!("{}, {} mode", event.source, mode(event.livemode)));
    event.context.iter().for_each(|context| field("context", context));
    event.object_id.iter().for_each(|id| field("object", id));
    event.created.iter().for_each(|created| field("created", created));
    field("received", format!("{}, by {}", event.received_at, event.origin));
    if event.deliveries.is_empty() {
        say!();
        print_why_unrouted(event);
    }
    event.deliveries.iter().for_each(print_delivery);
    match &event.payload {
        Some(payload) => say!(
            "\nPayload, as it arrived. `--sent` shows the messages.\n{}",
            output::indented(payload, 0)
        ),
        None if event.erased => {
            say!("\nThe payload has been erased. `thinbridge audit` says by whom.")
        }
        None if event.withheld => say!("\nThe payload is hidden from viewers."),
        None => {}
    }
}

fn print_delivery(delivery: &DeliveryRecord) {
    let target = Target::from(delivery);
    let kind = if delivery.as_sent {
        "Replay as sent"
    } else if delivery.replay {
        "Replay"
    } else {
        "Delivery"
    };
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
