//! thinbridge with one more type of sink, which writes each message to a file of its own.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use thinbridge::{CONFIRMED, Capacity, Confirm, Failure, Fault, Message, Outcome, TemplateSetting};
use thinbridge::{Program, Sink, SinkSettings, Starter};

fn main() -> ExitCode {
    Program::new().sink::<Settings>().run()
}

#[derive(serde::Deserialize)]
struct Settings {
    root: PathBuf,
    folder: String,
}

impl SinkSettings for Settings {
    const TYPE: &str = "spool";

    fn schema() -> String {
        r#"{
            "properties": {
                "root": {"type": "string", "description": "A folder that exists."},
                "folder": {"type": "string", "description": "The folder within it, as a template."}
            },
            "required": ["root", "folder"]
        }"#
        .into()
    }

    fn starter() -> Option<Starter> {
        Some(Starter::new(&["root: ${SPOOL:-/var/spool/stripe}", "folder: \"{type}\""]))
    }

    fn target(&self) -> Option<TemplateSetting> {
        // With no `/` and no `.`, no event can name a folder outside the root.
        Some(TemplateSetting::new("folder", &self.folder, |c| {
            c.is_ascii_alphanumeric() || c == '_'
        }))
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let fault = Fault::new("is not an absolute path", "Start it with `/`.");
        if self.root.is_absolute() { vec![] } else { vec![("root".into(), fault)] }
    }

    fn capacity(&self) -> Capacity {
        Capacity::new(1, 20)
    }

    fn build(&self) -> impl Sink {
        Spool { root: self.root.clone() }
    }
}

/// A sink has a thread of its own, so its blocking calls hold up no other.
struct Spool {
    root: PathBuf,
}

impl Sink for Spool {
    async fn probe(&self, _folder: &str) -> Outcome {
        fs::read_dir(&self.root).map(drop).map_err(failure)
    }

    async fn publish(&self, folder: &str, messages: &[Message]) -> Vec<Outcome<Confirm>> {
        let write = |message| write(&self.root, folder, message).map_err(failure);
        messages.iter().map(|message| write(message).and(Ok(CONFIRMED))).collect()
    }
}

/// Returns once the file is on the disk. A message that comes again replaces its own file.
fn write(root: &Path, folder: &str, message: &Message) -> io::Result<()> {
    let folder = root.join(folder);
    if !folder.is_dir() {
        fs::create_dir(&folder)?;
        File::open(root)?.sync_all()?;
    }
    let partial = folder.join(message.deduplication_id() + ".partial");
    let mut file = File::create(&partial)?;
    file.write_all(message.body.as_bytes())?;
    file.sync_all()?;
    fs::rename(&partial, partial.with_extension("json"))?;
    File::open(folder)?.sync_all()
}

fn failure(error: io::Error) -> Failure {
    let cause = format!("cannot write to the spool: {error}");
    match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied => {
            Failure::blocked(cause, "Create `root`, and let this user write to it.")
        }
        io::ErrorKind::InvalidFilename => {
            Failure::rejected(cause, "Shorten `folder`, then use `replay --move`.")
        }
        _ => Failure::retry(cause, "Check the disk."),
    }
}
