//! The running gateway: its tasks, started together and stopped in order.

mod activity;
mod ageing;
mod certificate;
mod connections;
mod listener;
mod neighbours;
mod reload;
mod renewal;
mod silence;
mod upkeep;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

pub use certificate::Certificate;
pub use reload::Watch;

use crate::config::{Config, ListenerTls};
use crate::hub::Hub;
use crate::hydrate::Apis;
use crate::ingress::{Intake, Settled, reconcile, webhook};
use crate::store::Store;
use crate::{admin, delivery, hydrate};
use listener::Listener;

const ADMIN_CONNECTIONS: usize = 64;
/// After the drain, how long tasks get to finish the step that they are in.
const GRACE: Duration = Duration::from_secs(2);

pub struct Gateway {
    pub hub: Arc<Hub>,
    pub webhooks: SocketAddr,
    pub admin: SocketAddr,
    intake: Intake,
    tasks: JoinSet<Result<()>>,
}

impl Gateway {
    pub async fn start(config: Config, watch: Option<Watch>) -> Result<Self> {
        let store = Store::open(&config.store).await?;
        let webhooks = listener::bind("server.listen", config.server.listen)?;
        let admin = listener::bind("admin.listen", config.admin.listen)?;
        let hub = Arc::new(Hub::new(config, store));
        hub.review_store();
        // With no API key there can be no backfill, so the trouble ends with this process.
        let has_key = hub.setup().config.sources.values().any(|source| source.keys().count() > 0);
        if !has_key && hub.store.loss().is_some() {
            hub.store.forget_loss().await?;
        }
        let apis = Arc::new(Apis::default());
        let (intake, commits) = Intake::new(hub.clone());
        let (settled, looks) = Settled::new(hub.clone());
        let mut gateway = Self {
            hub: hub.clone(),
            webhooks: webhooks.local_addr()?,
            admin: admin.local_addr()?,
            intake: intake.clone(),
            tasks: JoinSet::new(),
        };

        gateway.spawn("intake", commits);
        gateway.spawn("acknowledging", looks);
        gateway.spawn("hydration", hydrate::run(hub.clone(), apis.clone()));
        gateway.spawn("conditions", delivery::decide::run(hub.clone()));
        gateway.spawn("delivery", delivery::run(hub.clone()));
        gateway.spawn("upkeep", upkeep::run(hub.clone()));
        gateway.spawn("sinks' renewal", renewal::of_sinks(hub.clone()));
        gateway.spawn("store's renewal", renewal::of_store(hub.clone()));
        gateway.spawn("ageing", ageing::run(hub.clone()));
        gateway.spawn("silence", silence::run(hub.clone()));
        gateway.spawn("activity", activity::run(hub.clone()));
        gateway.spawn("neighbours", neighbours::run(hub.clone()));
        gateway.spawn("reconcile", reconcile::run(hub.clone(), apis.clone()));
        #[cfg(feature = "sqs")]
        gateway.spawn("queues", crate::ingress::queue::run(hub.clone(), settled.clone()));
        if let Some(watch) = watch {
            gateway.spawn("reload", watch.run(hub.clone()));
        }
        let webhooks = Listener {
            socket: webhooks,
            router: webhook::router(hub.clone(), intake, settled),
            max_connections: |config| config.server.max_connections,
            certificate: gateway.certificate("server.tls", |config| config.server.tls.clone())?,
        };
        let admin = Listener {
            socket: admin,
            router: admin::router(hub.clone(), apis),
            max_connections: |_| ADMIN_CONNECTIONS,
            certificate: gateway.certificate("admin.tls", |config| config.admin.tls.clone())?,
        };
        gateway.spawn("webhook", webhooks.serve(hub.clone()));
        gateway.spawn("admin", admin.serve(hub));
        Ok(gateway)
    }

    /// Reads a listener's certificate, if it has one, and keeps it up to date.
    fn certificate(
        &mut self,
        setting: &'static str,
        files: fn(&Config) -> Option<ListenerTls>,
    ) -> Result<Option<watch::Receiver<Certificate>>> {
        let Some(first) = files(&self.hub.setup().config) else { return Ok(None) };
        let (current, reader) = watch::channel(Certificate::read(setting, &first)?);
        self.spawn(setting, certificate::renew(self.hub.clone(), setting, files, current));
        Ok(Some(reader))
    }

    fn spawn(
        &mut self,
        name: &'static str,
        task: impl Future<Output = Result<()>> + Send + 'static,
    ) {
        self.tasks
            .spawn(async move { task.await.with_context(|| format!("the {name} task failed")) });
    }

    /// Runs until `shutdown` comes, and drains. Fails at once if a task ends first, because a
    /// process that exits is restarted and one that limps on looks healthy.
    pub async fn run_until(mut self, shutdown: impl Future<Output = ()>) -> Result<()> {
        let stop = async {
            shutdown.await;
            let deadline = self.hub.setup().config.server.drain_timeout.0;
            tracing::info!("draining");
            self.hub.draining.cancel();
            if timeout(deadline, drain(&self.hub, &self.intake)).await.is_err() {
                tracing::warn!("the drain ran out of time; what is pending stays in the store");
            }
        };
        tokio::select! {
            () = stop => {}
            Some(ended) = self.tasks.join_next() => {
                ended??;
                return Err(anyhow!("a background task ended"));
            }
        }
        self.hub.stopping.cancel();
        let _ = timeout(GRACE, async { while self.tasks.join_next().await.is_some() {} }).await;
        self.tasks.shutdown().await;
        tracing::info!("stopped");
        Ok(())
    }
}

/// Waits for accepted requests, and then for the deliveries whose source and target are working.
async fn drain(hub: &Hub, intake: &Intake) {
    while intake.in_flight.count() > 0 || has_deliverable_work(hub).await {
        sleep(Duration::from_millis(25)).await;
    }
}

async fn has_deliverable_work(hub: &Hub) -> bool {
    // What is left in a shared store is the other replicas' to deliver.
    if hub.store.is_shared() {
        return false;
    }
    let Ok(backlog) = hub.store.backlog().await else { return false };
    let troubles = hub.troubles.all();
    let is_failing = |source: &str| {
        troubles
            .keys()
            .any(|subject| subject.source() == Some(source) && !subject.is_about_arrivals())
    };
    let fetching = backlog.sources.iter().any(|waiting| !is_failing(&waiting.source));
    let deciding = hub.store.has_undecided().await.unwrap_or_default();
    let busy = hub.store.busy_targets(true).await.unwrap_or_default();
    let is_troubled = |target| troubles.keys().any(|subject| subject.target() == Some(target));
    fetching || deciding || !busy.iter().all(is_troubled)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No input is known to kill a task, so the real binary cannot show this.
    #[tokio::test]
    async fn a_task_that_dies_ends_the_gateway() {
        let folder = tempfile::tempdir().unwrap();
        let text = "
            server: {listen: '127.0.0.1:0'}
            admin: {listen: '127.0.0.1:0'}
            sources: {main: {secrets: whsec_a}}
            sinks: {out: {type: stdout}}
            rules: [{types: '*', to: out}]";
        let mut config = crate::config::built_in(text).unwrap();
        config.store.path = folder.path().join("store.db");
        let mut gateway = Gateway::start(config, None).await.unwrap();
        gateway.spawn("doomed", async { panic!("a bug") });
        let error = gateway.run_until(std::future::pending()).await.unwrap_err();
        assert!(error.to_string().contains("a bug"), "{error}");
    }
}
