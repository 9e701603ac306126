//! Applying a changed config, on SIGHUP or when it or a file that it names changes.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use tokio::signal::unix::Signal;

use crate::base::{Fault, contents};
use crate::config::{self, Problem, Secrets};
use crate::shared::{CurrentSetup, Metrics, Subject, Traffic, Troubles};
use crate::store::{Action, Actions, Tally};

/// Contents are polled: file notifications miss Kubernetes' swap of a symlink further up the path.
const POLL: Duration = Duration::from_millis(500);

/// What tells that the config is to be loaded again.
pub struct ConfigWatch {
    path: PathBuf,
    /// The config, and the files that it names.
    files: Vec<PathBuf>,
    /// Their contents when they were last loaded.
    loaded: Vec<Option<i64>>,
    hangup: Signal,
}

impl ConfigWatch {
    pub fn new(path: PathBuf, named: Vec<PathBuf>, hangup: Signal) -> Self {
        let files: Vec<_> = [path.clone()].into_iter().chain(named).collect();
        Self { path, loaded: contents(&files), files, hangup }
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

pub struct Reloader {
    pub watch: ConfigWatch,
    pub setup: CurrentSetup,
    pub troubles: Troubles,
    pub traffic: Traffic,
    pub metrics: Metrics,
    pub actions: Actions,
    pub replica: String,
}

impl Reloader {
    pub async fn run(mut self) -> Result<()> {
        let mut previous = self.watch.loaded.clone();
        loop {
            let hung_up = tokio::time::timeout(POLL, self.watch.hangup.recv()).await.is_ok();
            // Waiting for two equal readings keeps a half-written file from being loaded.
            let now = contents(&self.watch.files);
            if hung_up || now != self.watch.loaded && now == previous {
                let result = if self.reload() { "loaded" } else { "refused" };
                self.audit(if hung_up { "signal" } else { "file" }, result);
            }
            previous = now;
        }
    }

    /// Returns whether the new config is in force.
    fn reload(&mut self) -> bool {
        self.watch.note_files();
        match config::load(&self.watch.path, Secrets::Required) {
            Ok(mut loaded) => {
                loaded.warnings().iter().for_each(Problem::log);
                let old = self.setup.get();
                if old.config.admin.needs_token() && !loaded.config.admin.needs_token() {
                    tracing::warn!(
                        "the config has no admin token any more, so the API is open to every \
                         program on this machine, or is off if it listens beyond loopback"
                    );
                }
                self.metrics.expect(&loaded.config);
                self.traffic.configure(Some(&old.config), &loaded.config);
                self.setup.reload(loaded.config);
                let setup = self.setup.get();
                self.troubles.clear_if(|subject| match subject {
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
                true
            }
            Err(problems) => {
                let advice = "The previous config stays in force until the file is fixed.";
                self.troubles.report(
                    Subject::Config,
                    true,
                    Fault::new(problems.to_string(), advice),
                );
                false
            }
        }
    }

    /// Does not wait for the store, since the new config may be what it needs.
    fn audit(&self, trigger: &str, result: &str) {
        let selection = json!({"result": result, "trigger": trigger, "replica": self.replica});
        let action = Action { actor: None, address: None, action: "reload".into(), selection };
        action.log(Tally::default());
        let (actions, troubles) = (self.actions.clone(), self.troubles.clone());
        tokio::spawn(
            async move { actions.begin(&action).await.map_err(|e| troubles.store_failed(&e)) },
        );
    }
}
