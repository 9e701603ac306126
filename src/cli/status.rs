//! `thinbridge status`

use anyhow::Result;
use reqwest::Method;

use super::{Global, admin_client, output, pause};
use crate::admin::{Health, SinkStatus, Status};
use crate::base::{Size, Time, count, printable};
use crate::shared::Webhooks;
use crate::store::Unaddressed;

pub async fn run(args: admin_client::Args, global: &Global) -> Result<()> {
    let client = args.connect(global)?;
    let status: Status = client.json(client.request(Method::GET, "status")).await?;
    if global.json {
        return output::json(&status);
    }
    let verdict = match (status.draining, status.healthy) {
        (true, _) => "shutting down",
        (_, true) => "healthy",
        (_, false) => "needs attention",
    };
    let size =
        status.store.size_bytes.map_or("not answering".into(), |size| Size(size).to_string());
    let limit =
        status.store.max_size_bytes.map(|max| format!(" of {}", Size(max))).unwrap_or_default();
    say!(
        "thinbridge {}: {verdict}. Up {}, store {size}{limit}.\n",
        status.version,
        status.started_at.age()
    );

    let age = |oldest: Option<Time>| oldest.map_or("-".to_owned(), Time::age);
    let sinks = status.sinks.iter().map(|sink| {
        let kind = sink.r#type.as_deref().unwrap_or("removed");
        let (pending, dead) = (sink.pending.to_string(), sink.dead.to_string());
        [
            sink.name.clone(),
            kind.into(),
            if sink.paused && sink.state == Health::Ok { "paused" } else { sink.state.name() }
                .into(),
            pending,
            age(sink.oldest_pending_at),
            dead,
        ]
    });
    output::table(["SINK", "TYPE", "STATE", "PENDING", "OLDEST", "DEAD"], sinks);
    say!();
    let sources = status.sources.iter().map(|source| {
        let Webhooks { accepted, unrouted, refused, last_accepted_at, .. } = source.webhooks;
        [
            source.name.clone(),
            source.state.name().into(),
            source.pending_fetches.to_string(),
            age(source.oldest_pending_at),
            accepted.to_string(),
            unrouted.to_string(),
            refused.to_string(),
            last_accepted_at.map_or("never".into(), |at| format!("{} ago", at.age())),
        ]
    });
    let header = [
        "SOURCE",
        "STATE",
        "TO FETCH",
        "OLDEST",
        "ACCEPTED",
        "UNROUTED",
        "REFUSED",
        "LAST ACCEPTED",
    ];
    output::table(header, sources);
    say!("Webhooks are counted since this process started, {} ago.", status.started_at.age());
    advise(&status);
    Ok(())
}

fn advise(status: &Status) {
    for trouble in &status.troubles {
        let state = if trouble.blocked { "blocked" } else { "failing" };
        say!(
            "\n{} has been {state} for {}, since {}",
            printable(&trouble.subject),
            trouble.since.age(),
            trouble.since
        );
        for line in trouble.fault.cause.lines().chain([trouble.fault.advice.as_str()]) {
            say!("  {}", printable(line));
        }
        if !trouble.replicas.is_empty() {
            say!("  On {}.", printable(&trouble.replicas.join(", ")));
        }
    }
    for own in &status.pauses {
        let (place, age, end) = (own.place(), own.since.age(), pause::end_of(own));
        say!(
            "\n{}",
            printable(&format!("sink {place} has been paused by {} for {age}, {end}", own.by))
        );
        own.reason.iter().for_each(|reason| say!("  {}", printable(reason)));
    }
    for source in status.sources.iter().filter(|source| source.state == Health::Ok) {
        if let (0, Some(cause)) = (source.webhooks.accepted, &source.webhooks.last_refusal) {
            say!("\nsource {} has only refused requests so far", source.name);
            say!("  {}", printable(cause));
        }
        if source.webhooks.unrouted > 0 && source.webhooks.unrouted == source.webhooks.accepted {
            say!("\nsource {} has routed none of its events so far", source.name);
            say!("  See which: thinbridge events list --state unrouted");
            say!("  See why: thinbridge explain TYPE");
        }
    }
    for SinkStatus { name, unaddressed, .. } in &status.sinks {
        let Unaddressed { hydration, earlier_fetch } = *unaddressed;
        if hydration + earlier_fetch > 0 {
            let all = count(hydration + earlier_fetch, "delivery");
            say!("\nsink {name} has {all} whose key or route is not known yet");
            say!(
                "  Waiting for their objects: {hydration}. For the fetches of earlier events: {earlier_fetch}."
            );
            say!("  See which: thinbridge events list --state pending --sink {name}");
        }
    }
    for sink in status.sinks.iter().filter(|sink| sink.dead > 0) {
        let name = &sink.name;
        say!("\nsink {name} has {}", count(sink.dead, "dead letter"));
        say!("  See why: thinbridge events list --state dead --sink {name}");
        say!("  Once that is fixed: thinbridge retry --sink {name}");
    }
    if !status.config.restart_needed.is_empty() {
        say!("\nRestart the gateway to apply the new {}.", status.config.restart_needed.join(", "));
    }
}
