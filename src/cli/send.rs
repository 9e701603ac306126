//! `thinbridge send`

use std::io::Write;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::{Value, json};
use tokio::net::TcpStream;

use super::{Exit, Global, Usage, http, output, sample};
use crate::base::{Fault, Time, printable};
use crate::config::{ListenerTls, Secrets};
use crate::rules::{Condition, Rule};
use crate::stripe::catalogue::SAMPLE_PREFIX;
use crate::stripe::signature;

const START_UP: Duration = Duration::from_secs(3);
const UNROUTED: &str =
    "No rule matches, so nothing is published. `thinbridge explain TYPE` says why.";
const LACKS_TEST_KEY: &str = "This is a test event, and the source has only a live key. If its rule \
    hydrates, it becomes a dead letter: discard that, and add --live.";
const LACKS_OBJECT: &str = "A made-up event has no real object, so a rule whose `if` reads the object \
    may filter it out. To try the condition: `thinbridge explain TYPE --object FILE`.";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    event: sample::Args,
    /// The webhook URL [default: the source's, at `server.listen`]
    #[arg(long)]
    url: Option<url::Url>,
}

pub async fn run(args: Args, global: &Global) -> Result<()> {
    let loaded = global.load(Secrets::Optional)?;
    let config = &loaded.config;
    let (source, sample) = (args.event.source(config)?, args.event.sample(None)?);
    loaded.require(&format!("sources.{source}.secrets[0]"))?;
    let Some(secret) = config.sources[source].secrets.first() else {
        let cause = format!("`{source}` has no `secrets`, so it takes no webhooks");
        let advice = "Use `thinbridge destination ping`, or put an event's JSON on its queue.";
        return Err(Usage::from(Fault::new(cause, advice)).into());
    };
    let tls = config.server.tls.as_ref();
    let url = match args.url {
        Some(url) => url.into(),
        None => {
            loaded.require("server.listen")?;
            wait_for_listener(config.server.listen).await;
            format!("{}/webhooks/{source}", http::local_url(config.server.listen, tls))
        }
    };
    let (status, reply) = post(&url, tls, secret.expose(), sample.body).await?;

    let (id, event_type) = (&sample.event.id, &sample.event.event_type);
    if global.json {
        output::json(&json!({"id": id, "type": event_type, "status": status, "reply": reply}))?;
    } else {
        let said = reply["result"].as_str().or(reply["error"].as_str()).unwrap_or_default();
        say!("{}", printable(&format!("{status} {said}: {event_type} {id}")));
        let lacks_key = !sample.event.livemode && config.cannot_hydrate_tests(source);
        let reads_object = |rule: &Rule| {
            rule.takes(source, &sample.event).is_ok()
                && rule.condition.as_ref().is_some_and(Condition::reads_fetched_data)
        };
        let lacks_object = id.starts_with(SAMPLE_PREFIX) && config.rules.iter().any(reads_object);
        let notes = [
            Some(sample::type_hint(Some(event_type))).filter(|hint| !hint.is_empty()),
            (said == "unrouted").then(|| UNROUTED.into()),
            (said == "accepted" && lacks_key).then(|| LACKS_TEST_KEY.into()),
            (said == "accepted" && lacks_object).then(|| LACKS_OBJECT.into()),
        ];
        for note in notes.iter().flatten() {
            writeln!(std::io::stderr(), "note: {}", note.trim_start())?;
        }
    }
    if status == 200 { Ok(()) } else { Err(Exit(1).into()) }
}

/// After `thinbridge run &`, the gateway may take a moment to listen. If it never does, the post
/// reports that.
async fn wait_for_listener(listen: SocketAddr) {
    let started = Instant::now();
    while started.elapsed() < START_UP && TcpStream::connect(http::local(listen)).await.is_err() {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// Signs and posts an event. Returns the status and the JSON of the answer.
pub async fn post(
    url: &str,
    tls: Option<&ListenerTls>,
    secret: &str,
    body: String,
) -> Result<(u16, Value)> {
    let request = http::client(url, tls)?
        .post(url)
        .timeout(Duration::from_secs(60))
        .header("content-type", "application/json")
        .header(signature::HEADER, signature::sign(secret, body.as_bytes(), Time::now()));
    let response =
        request.body(body).send().await.map_err(|error| http::unreachable(url, &error, "--url"))?;
    Ok((response.status().as_u16(), response.json().await.unwrap_or_default()))
}
