//! A sync of many subscriptions from slow pages, and how live events fare meanwhile.

use std::io::BufRead;
use std::time::{Duration, Instant, SystemTime};

use crate::isolation::waits_of;
use crate::support::*;
use crate::{is_picked, process};

const LATENCY: Duration = Duration::from_millis(50);
const PAGE_LATENCY: Duration = Duration::from_secs(1);
const YEARS: f64 = 3.0 * 365.0 * 86_400.0;
const LIVE_EVERY: Duration = Duration::from_millis(200);
const RULES: &str = "rules: [{name: load, types: '*', hydrate: related_object, key: '{object.customer ?? object.id}', to: out}]";

pub async fn of_subscriptions() {
    let stripes_thread =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let columns = ["calls", "429s", "seconds", "peak MB", "live p90, s", "live most, s"];
    println!("{:<24}{}", "", columns.map(|name| format!("{name:>14}")).concat());
    for (name, count) in [("100,000", 100_000), ("a million", 1_000_000)] {
        if is_picked(name) {
            measure(name, count, &stripes_thread.spawn(Simulator::start()).await.unwrap().unwrap())
                .await;
        }
    }
    stripes_thread.shutdown_background();
}

/// Subscriptions that are made as they are asked for, since a million would not fit in memory.
struct Subscriptions {
    /// When each was created, oldest first. The account grows, so most are recent.
    created: Vec<u64>,
    /// The fields that they all share. An invoice's are about as many and as nested.
    fields: String,
}

impl Subscriptions {
    fn new(count: usize) -> Self {
        let first = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64() - YEARS;
        let created = (0..count).map(|n| (first + YEARS * (n as f64 / count as f64).sqrt()) as u64);
        let mut fields = parse(include_str!("invoice.json"))["data"]["object"].take();
        for own in ["id", "object", "created", "customer"] {
            fields.as_object_mut().unwrap().remove(own);
        }
        Self { created: created.collect(), fields: fields.to_string()[1..].to_owned() }
    }

    fn page(&self, call: &Call) -> Reply {
        let number = |name| {
            call.query(name).map(|text| text.trim_start_matches("sub_").parse::<u64>().unwrap())
        };
        let start = self.created.partition_point(|own| Some(*own) < number("created[gte]"));
        let end =
            self.created.partition_point(|own| number("created[lte]").is_none_or(|to| *own <= to));
        let end = number("starting_after").map_or(end, |cursor| end.min(cursor as usize));
        let object = |n: usize| {
            let (created, fields) = (self.created[n], &self.fields);
            format!(
                r#"{{"id":"sub_{n}","object":"subscription","created":{created},"customer":"cus_{n}",{fields}"#
            )
        };
        let data =
            Vec::from_iter((start..end).rev().take(number("limit").unwrap() as usize).map(object));
        let has_more = start + data.len() < end;
        let body =
            format!(r#"{{"object":"list","data":[{}],"has_more":{has_more}}}"#, data.join(","));
        Reply { delay: PAGE_LATENCY - LATENCY, ..Reply::new(200, &body) }
    }
}

async fn measure(name: &str, count: usize, stripe: &Simulator) {
    let (all, is_page) =
        (Subscriptions::new(count), |call: &Call| call.path() == "/v1/subscriptions");
    stripe.set_latency(LATENCY);
    stripe.extend(move |call| is_page(call).then(|| all.page(call)));
    let gateway = Gateway::start(&format!("{}{OUT}{RULES}", source_with_key(stripe, ""))).await;

    let (started, mut live) = (Instant::now(), Vec::new());
    gateway.cli(&["sync", "subscription", "--rule", "load", "--detach"]).await.text();
    while gateway.api("jobs").await["jobs"][0]["state"] == "running" {
        live.push(gateway.accept(&stripe.emit(customer(&unique("live")))).await);
        tokio::time::sleep_until((started + LIVE_EVERY * live.len() as u32).into()).await;
    }
    let (seconds, peak) = (started.elapsed().as_secs_f64(), process::peak_mb(gateway.pid()));
    gateway.settle().await;

    let mut times_sent = vec![0; count];
    let file = std::fs::File::open(gateway.project.path("out.jsonl")).unwrap();
    for line in std::io::BufReader::new(file).lines().map(Result::unwrap) {
        if let Some((_, rest)) = line.split_once(r#""url":"/v1/subscriptions/sub_"#) {
            times_sent[rest.split('"').next().unwrap().parse::<usize>().unwrap()] += 1;
        }
    }
    assert!(times_sent.iter().all(|times| *times == 1), "not every one was sent once");
    let (calls, waits) = (stripe.calls(), waits_of(&gateway, &live));
    let pages = calls.iter().filter(|call| is_page(call)).count();
    let refused = calls.iter().filter(|call| call.status == 429).count();
    let (p90, most) = (waits[live.len() * 9 / 10], waits[live.len() - 1]);
    println!(
        "{name:<24}{pages:>14}{refused:>14}{seconds:>14.1}{peak:>14.1}{p90:>14.2}{most:>14.2}"
    );
}
