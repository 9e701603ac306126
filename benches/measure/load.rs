//! The load: unique signed events, made in advance and sent on 64 connections as cheaply as can be,
//! since the sender shares its cores with what it measures.

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::{SECRET, sign};

const CONNECTIONS: usize = 64;
const REST: Duration = Duration::from_millis(30);

#[derive(Clone, Copy)]
pub struct Shape {
    pub events: usize,
    pub objects: usize,
    /// Makes them snapshot events with this much more in them.
    pub padding: Option<usize>,
}

impl Shape {
    pub fn thin(events: usize) -> Self {
        Self { events, objects: 5000, padding: None }
    }
}

pub struct Load {
    pub ids: Vec<String>,
    requests: Vec<String>,
}

impl Load {
    pub fn new(shape: Shape) -> Self {
        // Wholly random ids are the worst case for the index that finds repeats.
        let random = |length| {
            std::iter::repeat_with(fastrand::alphanumeric).take(length).collect::<String>()
        };
        let ids: Vec<_> = (0..shape.events).map(|_| format!("evt_test_{}", random(46))).collect();
        let padding = shape.padding.map(|bytes| {
            let line =
                |_| format!(r#"{{"id":"il_{}","amount":4200,"description":"Seats"}}"#, random(24));
            (0..bytes / 72).map(line).collect::<Vec<_>>().join(",")
        });
        let body = |id: &String| {
            let object = format!("cus_{:014}", fastrand::usize(..shape.objects));
            match &padding {
                Some(lines) => format!(
                    r#"{{"id":"{id}","object":"event","type":"invoice.paid","created":1797760800,"livemode":false,"data":{{"object":{{"id":"{object}","object":"invoice","lines":[{lines}]}}}}}}"#
                ),
                None => format!(
                    r#"{{"id":"{id}","object":"v2.core.event","type":"v1.customer.updated","created":"2026-12-20T10:00:00.000Z","livemode":false,"reason":{{"type":"request","request":{{"id":"req_{}","idempotency_key":"{}"}}}},"related_object":{{"id":"{object}","type":"customer","url":"/v1/customers/{object}"}}}}"#,
                    random(14),
                    random(36),
                ),
            }
        };
        Self { requests: ids.iter().map(body).map(|body| request(&body)).collect(), ids }
    }

    /// Sends the events one at a time, with a rest after each. Returns the median time to the 200.
    pub async fn trickle(&self, address: &str) -> Duration {
        let (mut stream, mut times) = (connect(address).await, Vec::new());
        for request in &self.requests {
            tokio::time::sleep(REST).await;
            times.push(post(&mut stream, request).await);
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
