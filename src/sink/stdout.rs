//! JSON Lines on standard output. Nothing confirms that anyone read them.

use std::io::Write;
use std::sync::Arc;

use async_trait::async_trait;
use schemars::JsonSchema;
use serde::Deserialize;

use super::message::json_lines;
use super::{CONFIRMED, Capacity, Failure, Kind, Message, Mode, Outcome, Published, Sink};

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {}

impl Kind for Settings {
    fn name(&self) -> &'static str {
        "stdout"
    }

    fn is_remote(&self) -> bool {
        false
    }

    fn build(&self) -> Arc<dyn Sink> {
        Arc::new(Stdout)
    }
}

struct Stdout;

#[async_trait]
impl Sink for Stdout {
    fn capacity(&self) -> Capacity {
        Capacity::APPENDING
    }

    async fn probe(&self, _target: &str) -> Outcome {
        Ok(())
    }

    async fn publish(&self, _target: &str, messages: &[Message], _: Mode) -> Vec<Published> {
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
