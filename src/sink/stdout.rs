//! JSON Lines on standard output. Nothing confirms that anyone read them.

use std::io::Write;

use schemars::JsonSchema;
use serde::Deserialize;

use super::message::json_lines;
use super::{
    CONFIRMED, Capacity, Failure, Message, Outcome, Published, Sink, SinkSettings, Starter,
    schema_of,
};

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {}

impl SinkSettings for Settings {
    const TYPE: &str = "stdout";
    const PROBES_PERMISSION: bool = true;

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        Some(Starter::new(&[]))
    }

    fn capacity(&self) -> Capacity {
        Capacity::APPENDING
    }

    fn build(&self) -> impl Sink {
        Stdout
    }
}

struct Stdout;

impl Sink for Stdout {
    async fn probe(&self, _target: &str) -> Outcome {
        Ok(())
    }

    async fn publish(&self, _target: &str, messages: &[Message]) -> Vec<Published> {
        let lines = json_lines(messages);
        let written = tokio::task::spawn_blocking(move || {
            let mut stdout = std::io::stdout().lock();
            stdout.write_all(&lines).and_then(|()| stdout.flush())
        });
        let outcome = written.await.unwrap_or_else(|panic| Err(panic.into())).map_err(|error| {
            let advice = "Restart the gateway with something reading its output.";
            Failure::blocked(format!("cannot write to standard output: {error}"), advice)
        });
        vec![outcome.and(Ok(CONFIRMED)); messages.len()]
    }
}
