//! Applying a changed config, on SIGHUP or when it or a file that it names changes.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use tokio::signal::unix::Signal;

use crate::base::{Fault, contents};
use crate::config::{self, Problem, Secrets};
use crate::hub::{Hub, Subject};
use crate::store::{Action, Tally};

/// Contents are polled: file notifications miss Kubernetes' swap of a symlink further up the path.
const POLL: Duration = Duration::from_millis(500);

pub struct Watch {
    path: PathBuf,
    /// The config, and the files that it names.
    files: Vec<PathBuf>,
    /// Their contents when they were last loaded.
    loaded: Vec<Option<i64>>,
    hangup: Signal,
}

impl Watch {
    pub fn new(path: PathBuf, named: Vec<PathBuf>, hangup: Signal) -> Self {
        let files: Vec<_> = [path.clone()].into_iter().chain(named).collect();
        Self { path, loaded: contents(&files), files, hangup }
    }

    pub async fn run(mut self, hub: Arc<Hub>) -> Result<()> {
        let mut previous = self.loaded.clone();
        loop {
            let hung_up = tokio::select! {
                _ = self.hangup.recv() => true,
                running = hub.pause(POLL) => if running { false } else { return Ok(()) },
            };
            // Waiting for two equal readings keeps a half-written file from being loaded.
            let now = contents(&self.files);
            if hung_up || now != self.loaded && now == previous {
                let result = if self.reload(&hub) { "loaded" } else { "refused" };
                audit(&hub, if hung_up { "signal" } else { "file" }, result);
            }
            previous = now;
        }
    }

    /// Returns whether the new config is in force.
    fn reload(&mut self, hub: &Hub) -> bool {
        self.note_files();
        match config::load(&self.path, Secrets::Required) {
            Ok(mut loaded) => {
                loaded.warnings().iter().for_each(Problem::log);
                if hub.setup().config.admin.needs_token() && !loaded.config.admin.needs_token() {
                    tracing::warn!(
                        "the config has no admin token any more, so the API is open to every \
                         program on this machine, or is off if it listens beyond loopback"
                    );
                }
                hub.reload(loaded.config);
                let setup = hub.setup();
                hub.troubles.clear_if(|subject, _| match subject {
                    Subject::Reconcile(source) => setup
                        .config
                        .sources
                        .get(source)
                        .is_none_or(|source| source.reconcile.is_none()),
                    subject => *subject == Subject::Config,
                });
                tracing::info!("config reloaded");
                if !setup.restart_needed.is_empty() {
                    let settings = setup.restart_needed.join(", ");
                    tracing::warn!(settings, "these settings change only with a restart");
                }
                hub.signals.wake_all();
                true
            }
            Err(problems) => {
                let advice = "The previous config stays in force until the file is fixed.";
                hub.troubles.report(
                    Subject::Config,
                    true,
                    Fault::new(problems.to_string(), advice),
                );
                false
            }
        }
    }

    /// Notes what the config and the files that it names hold now. This comes before they are
    /// loaded, so that no change is missed. A named file may be missing, and its arrival is a change.
    fn note_files(&mut self) {
        let config = contents(std::slice::from_ref(&self.path));
        if let Ok(loaded) = config::load(&self.path, Secrets::Optional) {
            self.files.truncate(1);
            self.files.extend(loaded.files);
        }
        self.loaded = [config, contents(&self.files[1..])].concat();
    }
}

/// Does not wait for the store, since the new config may be what it needs.
fn audit(hub: &Arc<Hub>, trigger: &str, result: &str) {
    let selection = json!({"result": result, "trigger": trigger, "replica": hub.store.replica});
    let action = Action { actor: None, address: None, action: "reload".into(), selection };
    action.log(Tally::default());
    let hub = hub.clone();
    tokio::spawn(async move { hub.store.begin(&action).await.map_err(|e| hub.store_failed(&e)) });
}
