//! thinbridge with a sink that does all that a sink must not. `tests/gateway/plugging_in.rs` builds it.

#![deny(warnings)]

use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;
use thinbridge::{CONFIRMED, Capacity, Confirm, Failure, Fault, Message, Outcome};
use thinbridge::{Program, Sink, SinkSettings};

fn main() -> ExitCode {
    Program::new().sink::<Unruly>().run()
}

#[derive(Clone, Deserialize, JsonSchema)]
struct Unruly {
    vice: String,
    /// The schema lets any text through, which this cannot take.
    address: Option<std::net::IpAddr>,
    share: Option<f64>,
    offset: Option<i32>,
    ack: Option<Ack>,
    proxy: Option<Proxy>,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Ack {
    /// With comments, these are a `oneOf` in the schema.
    Disk,
    /// So is this.
    Memory,
}

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
enum Proxy {
    Direct,
    Socks { port: u16, password: Option<String> },
}

struct Connection {
    vice: String,
    has_an_unread_answer: AtomicBool,
}

static HAS_BEEN_LATE: AtomicBool = AtomicBool::new(false);

impl SinkSettings for Unruly {
    // It takes the place of a built-in type.
    const TYPE: &str = "stdout";

    fn schema() -> String {
        std::env::var("SCHEMA").unwrap_or(schemars::schema_for!(Self).to_value().to_string())
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        assert!(self.vice != "panics when checked");
        assert!(self.address.is_none() && self.share.is_none_or(|share| share == 0.5));
        assert!(
            self.offset.is_none_or(|offset| offset == -1) && !matches!(self.ack, Some(Ack::Memory))
        );
        if let Some(Proxy::Socks { port, password: Some(password) }) = &self.proxy {
            assert_eq!((*port, password.as_str()), (1080, "resolved"));
        }
        Vec::new()
    }

    fn capacity(&self) -> Capacity {
        Capacity::new(1, 10).time_limit(Duration::from_millis(500))
    }

    fn build(&self) -> impl Sink {
        assert!(self.vice != "panics when built");
        Connection { vice: self.vice.clone(), has_an_unread_answer: false.into() }
    }
}

impl Sink for Connection {
    async fn probe(&self, _: &str) -> Outcome {
        Ok(())
    }

    async fn publish(&self, _: &str, messages: &[Message]) -> Vec<Outcome<Confirm>> {
        let count = match self.vice.as_str() {
            "panics" if messages.iter().any(|own| own.key == "cus_1") => panic!("a bug"),
            _ if self.has_an_unread_answer.load(SeqCst) => {
                return vec![
                    Err(Failure::rejected("another message's answer", ""));
                    messages.len()
                ];
            }
            "is late once" if !HAS_BEEN_LATE.swap(true, SeqCst) => {
                self.has_an_unread_answer.store(true, SeqCst);
                std::future::pending().await
            }
            "hangs" => std::future::pending().await,
            "blocks" => loop {
                std::thread::park();
            },
            "says too little" => messages.len() - 1,
            "says too much" => messages.len() + 1,
            _ => messages.len(),
        };
        vec![Ok(CONFIRMED); count]
    }
}
