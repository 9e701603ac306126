//! thinbridge with a sink that does all that a sink must not. `tests/gateway/plugging_in.rs` builds it.

#![deny(warnings)]

use std::process::ExitCode;
use std::time::Duration;

use thinbridge::{CONFIRMED, Capacity, Confirm, Fault, Message, Outcome};
use thinbridge::{Program, Sink, SinkSettings};

fn main() -> ExitCode {
    Program::new().sink::<Unruly>().run()
}

#[derive(Clone, serde::Deserialize)]
struct Unruly {
    vice: String,
    /// The schema lets any text through, which this cannot take.
    address: Option<std::net::IpAddr>,
    share: Option<f64>,
}

impl SinkSettings for Unruly {
    // It takes the place of a built-in type.
    const TYPE: &str = "stdout";

    fn schema() -> String {
        let usual = r#"{"properties": {
            "vice": {"type": "string"}, "address": {"type": "string"}, "share": {"type": "number"}}}"#;
        std::env::var("SCHEMA").unwrap_or(usual.into())
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        assert!(self.vice != "panics when checked");
        assert!(self.address.is_none() && self.share.is_none_or(|share| share == 0.5));
        Vec::new()
    }

    fn capacity(&self) -> Capacity {
        Capacity::new(1, 10).time_limit(Duration::from_millis(500))
    }

    fn build(&self) -> impl Sink {
        assert!(self.vice != "panics when built");
        self.clone()
    }
}

impl Sink for Unruly {
    async fn probe(&self, _: &str) -> Outcome {
        Ok(())
    }

    async fn publish(&self, _: &str, messages: &[Message]) -> Vec<Outcome<Confirm>> {
        let count = match self.vice.as_str() {
            "panics" if messages.iter().any(|own| own.key == "cus_1") => panic!("a bug"),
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
