//! The load: unique signed events, made in advance and sent on 64 connections as cheaply as can be,
//! since the sender shares its cores with what it measures.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

use crate::support::{SECRET, parse, sign};

const CONNECTIONS: usize = 64;
const THIN: &str = r#"{"id":"EVENT_ID","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-20T10:00:00.000Z","livemode":false,"reason":{"type":"request","request":REQUEST},"related_object":{"id":"OBJECT_ID","type":"customer","url":"/v1/customers/OBJECT_ID"}}"#;

#[derive(Clone, Copy)]
pub struct Shape {
    pub events: usize,
    pub objects: usize,
    pub body: Body,
}

#[derive(Clone, Copy)]
pub enum Body {
    Thin,
    /// A snapshot with a flat list of about so many bytes.
    Padded(usize),
    /// A snapshot of an invoice as Stripe sends one: 6 KB with one line, and 48 KB with 24.
    Invoice {
        lines: usize,
    },
}

impl Shape {
    pub fn thin(events: usize) -> Self {
        Self::of(Body::Thin, events)
    }

    pub fn of(body: Body, events: usize) -> Self {
        Self { events, objects: 5000, body }
    }

    /// With no more events than `BENCH_EVENTS` allows.
    pub fn capped(self) -> Self {
        let most = std::env::var("BENCH_EVENTS").map_or(usize::MAX, |most| most.parse().unwrap());
        Self { events: self.events.min(most), ..self }
    }
}

impl Body {
    /// An event in which `EVENT_ID`, `OBJECT_ID` and `REQUEST` have yet to be filled in.
    fn template(self) -> String {
        match self {
            Self::Thin => THIN.into(),
            Self::Padded(bytes) => {
                let line = |_| {
                    format!(r#"{{"id":"il_{}","amount":4200,"description":"Seats"}}"#, random(24))
                };
                let lines = (0..bytes / 72).map(line).collect::<Vec<_>>().join(",");
                format!(
                    r#"{{"id":"EVENT_ID","object":"event","type":"invoice.paid","created":1797760800,"livemode":false,"data":{{"object":{{"id":"OBJECT_ID","object":"invoice","lines":[{lines}]}}}}}}"#
                )
            }
            Self::Invoice { lines } => {
                let mut event = parse(include_str!("invoice.json"));
                let list = &mut event["data"]["object"]["lines"];
                list["data"] = vec![list["data"][0].take(); lines].into();
                list["total_count"] = lines.into();
                format!("{event:#}")
            }
        }
    }
}

fn random(length: usize) -> String {
    std::iter::repeat_with(fastrand::alphanumeric).take(length).collect()
}

pub struct Load {
    pub ids: Vec<String>,
    requests: Vec<String>,
}

impl Load {
    pub fn new(shape: Shape) -> Self {
        // Wholly random ids are the worst case for the index that finds repeats.
        let ids: Vec<_> = (0..shape.events).map(|_| format!("evt_test_{}", random(46))).collect();
        let template = shape.body.template();
        let body = |id: &String| {
            let object = format!("obj_{:014}", fastrand::usize(..shape.objects));
            let cause =
                format!(r#"{{"id":"req_{}","idempotency_key":"{}"}}"#, random(14), random(36));
            template
                .replace("REQUEST", &cause)
                .replace("OBJECT_ID", &object)
                .replace("EVENT_ID", id)
        };
        Self { requests: ids.iter().map(body).map(|body| request(&body)).collect(), ids }
    }

    /// Sends the events one at a time, with a rest before each. Returns the median time to the 200.
    pub async fn trickle(&self, address: &str, rest: Duration) -> Duration {
        self.trickle_until(address, rest, &CancellationToken::new()).await
    }

    /// The same, but it sends no more once `stop` is cancelled.
    pub async fn trickle_until(
        &self,
        address: &str,
        rest: Duration,
        stop: &CancellationToken,
    ) -> Duration {
        let (mut stream, mut times) = (connect(address).await, Vec::new());
        for request in &self.requests {
            tokio::time::sleep(rest).await;
            times.push(post(&mut stream, request).await);
            if stop.is_cancelled() {
                break;
            }
        }
        times.sort();
        times[times.len() / 2]
    }

    /// Sends each event to one of the addresses. Returns the times to the 200, shortest first.
    pub async fn send(&self, addresses: &[&str]) -> Vec<Duration> {
        let next = Cell::new(0);
        let connections = addresses.iter().cycle().take(CONNECTIONS).map(async |address| {
            let (mut stream, mut times) = (connect(address).await, Vec::new());
            while let Some(request) = self.requests.get(next.replace(next.get() + 1)) {
                times.push(post(&mut stream, request).await);
            }
            times
        });
        // Many futures in one `join_all` are polled only when they are woken.
        let mut times = join_all(connections).await.concat();
        times.sort();
        times
    }
}

async fn connect(address: &str) -> TcpStream {
    let stream = TcpStream::connect(address).await.unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

/// Returns the time to the 200.
async fn post(stream: &mut TcpStream, request: &str) -> Duration {
    let started = Instant::now();
    stream.write_all(request.as_bytes()).await.unwrap();
    read_200(stream).await;
    started.elapsed()
}

fn request(body: &str) -> String {
    format!(
        "POST /webhooks/main HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n\
         stripe-signature: {}\r\ncontent-length: {}\r\n\r\n{body}",
        sign(SECRET, body.as_bytes()),
        body.len()
    )
}

/// A reply ends with its head if it has no body, and otherwise with its JSON's brace.
async fn read_200(stream: &mut TcpStream) {
    let (mut reply, mut length) = ([0; 1024], 0);
    loop {
        let read = stream.read(&mut reply[length..]).await.unwrap();
        length += read;
        let text = str::from_utf8(&reply[..length]).unwrap();
        assert!(
            read > 0 && (length < 12 || text.starts_with("HTTP/1.1 200")),
            "not accepted: {text}"
        );
        if text.ends_with('}') || text.ends_with("\r\n\r\n") && text.contains("ength: 0\r\n") {
            return;
        }
    }
}
