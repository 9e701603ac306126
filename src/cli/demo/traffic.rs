//! Steady made-up traffic, with a dead letter now and then, for `--keep-running`.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;

use super::running::{Demo, SECRET};
use crate::simulator::{Happening, Reply};
use crate::stripe::Event;

const OBJECTS: u32 = 25;
const EVENTS_PER_DEAD_LETTER: usize = 400;

pub async fn run(demo: &Demo, console: SocketAddr) -> Result<()> {
    say!("\nThe console is at http://{console}/ and has a dead letter to retry.");
    say!("Or try: thinbridge status --admin http://{console}");
    say!("Events keep coming until you press Ctrl-C.");
    // Each forbidden object is denied once, so that retrying its dead letter works.
    let mut denied = std::collections::HashSet::new();
    demo.stripe.intercept(move |call| {
        let message = "The provided key does not have the required permissions for this endpoint.";
        (call.url.contains("_forbidden") && denied.insert(call.url.clone()))
            .then(|| Reply::error(403, message))
    });

    for (number, (source, json)) in demo.examples.iter().cycle().enumerate() {
        let related = Event::parse(json.to_string().as_bytes())?.related.id.unwrap_or_default();
        let prefix = related.split('_').next().unwrap_or_default();
        let object = match number % EVENTS_PER_DEAD_LETTER {
            0 => format!("{prefix}_forbidden{number}"),
            _ => format!("{prefix}_{}", 1000 + fastrand::u32(..OBJECTS)),
        };
        demo.post(source, SECRET, &demo.stripe.emit(Happening::like(json).about(&object))).await?;
        tokio::time::sleep(Duration::from_millis(fastrand::u64(50..600))).await;
    }
    Ok(())
}
