//! JSON Lines in a file, confirmed by fsync.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::message::json_lines;
use super::{
    CONFIRMED, Capacity, Failure, Message, Outcome, Published, Sink, SinkSettings, Starter,
    schema_of,
};
use crate::base::open_private;

#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct Settings {
    /// The file to append to. It may be rotated by renaming.
    path: PathBuf,
}

impl SinkSettings for Settings {
    const TYPE: &str = "file";
    const PROBES_PERMISSION: bool = true;

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        Some(Starter::new(&["path: events.jsonl # One message to a line."]))
    }

    fn file(&self, _: super::BuiltIn) -> Option<&Path> {
        Some(&self.path)
    }

    fn capacity(&self) -> Capacity {
        Capacity::APPENDING
    }

    fn build(&self) -> impl Sink {
        JsonLines { path: self.path.clone() }
    }
}

struct JsonLines {
    path: PathBuf,
}

impl Sink for JsonLines {
    async fn probe(&self, _target: &str) -> Outcome {
        self.append(Vec::new()).await
    }

    async fn publish(&self, _target: &str, messages: &[Message]) -> Vec<Published> {
        vec![self.append(json_lines(messages)).await.and(Ok(CONFIRMED)); messages.len()]
    }
}

impl JsonLines {
    async fn append(&self, lines: Vec<u8>) -> Outcome {
        let path = self.path.clone();
        let appended = tokio::task::spawn_blocking(move || append(&path, &lines));
        appended.await.unwrap_or_else(|panic| Err(panic.into())).map_err(|error| {
            Failure::blocked(
                format!("cannot write to {}: {error}", self.path.display()),
                "Check the sink's `path`, its permissions and the free space.",
            )
        })
    }
}

/// Opens the file anew each time, which is what lets it be rotated.
fn append(path: &Path, lines: &[u8]) -> io::Result<()> {
    let mut file = open_private(path)?;
    file.lock()?;
    end_last_line(&mut file)?;
    let length = file.metadata()?.len();
    file.write_all(lines).and_then(|()| file.sync_data()).inspect_err(|_| {
        // If this fails too, the next append cuts the torn line.
        let _ = file.set_len(length);
    })
}

/// Cuts a message that a crash left half written. It was never confirmed, so it comes again.
/// Anything else that lacks its newline is somebody's data, and gets one.
fn end_last_line(file: &mut File) -> io::Result<()> {
    let length = file.metadata()?.len();
    let mut reach = 1;
    let unended = loop {
        let start = length.saturating_sub(reach);
        let mut tail = vec![0; (length - start) as usize];
        file.read_exact_at(&mut tail, start)?;
        match tail.iter().rposition(|byte| *byte == b'\n') {
            Some(newline) => break tail.split_off(newline + 1),
            None if start == 0 => break tail,
            None => reach *= 16,
        }
    };
    match unended.first() {
        None => Ok(()),
        Some(b'{') if serde_json::from_slice::<IgnoredAny>(&unended).is_err() => {
            file.set_len(length - unended.len() as u64)
        }
        Some(_) => file.write_all(b"\n"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_torn_message_is_cut_and_other_text_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("events.jsonl");
        for (before, after) in [
            ("{}\n{\"id\":\"ev", "{}\n[]\n"),
            ("{\"id", "[]\n"),
            ("{}", "{}\n[]\n"),
            ("a note", "a note\n[]\n"),
        ] {
            std::fs::write(&path, before).unwrap();
            append(&path, b"[]\n").unwrap();
            assert_eq!(std::fs::read_to_string(&path).unwrap(), after);
        }
    }
}
