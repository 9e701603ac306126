//! What the gateway asks of PostgreSQL when it has little to do, as the server itself counts it.

use std::time::{Duration, Instant};

use tokio::time::sleep;

use crate::load::{Load, Shape};
use crate::support::*;
use crate::{Build, is_picked};

/// Those within functions and triggers count too, and so do `BEGIN`, `SET` and `COMMIT`.
const STATEMENTS: &str = "
    SELECT sum(calls)::float8 FROM pg_stat_statements
    WHERE dbid = (SELECT oid FROM pg_database WHERE datname = 'gateway')";
const TRANSACTIONS: &str = "
    SELECT (xact_commit + xact_rollback)::float8 FROM pg_stat_database WHERE datname = 'gateway'";

/// For what follows a start to die down.
const SETTLING: Duration = Duration::from_secs(5);
/// A multiple of the intervals at which an idle gateway polls.
const IDLING: Duration = Duration::from_secs(20);

pub async fn on_postgres() {
    for build in Build::all() {
        if is_picked("lone events") {
            lone_events(&build).await;
        }
        if is_picked("idle sources") {
            idle_sources(&build).await;
        }
    }
}

async fn lone_events(build: &Build) {
    let database = Database::start().await;
    let gateway = Gateway::start_in(build.project(&plain_config(&database.store))).await;
    Load::new(Shape::thin(10)).trickle(&gateway.webhooks, Duration::from_millis(100)).await;
    let background = database.idle_rate(STATEMENTS).await;
    println!("{}", build.label("lone events"));
    println!("  {:<32}{background:>8.1} statements a second", "with none");
    // The longer the rest, the more of a lane's polling and claiming falls to each event.
    for (millis, events) in [(30, 100), (100, 100), (2000, 10)] {
        let (rest, load) = (Duration::from_millis(millis), Load::new(Shape::thin(events)));
        let (count, seconds) = database
            .count(STATEMENTS, async {
                load.trickle(&gateway.webhooks, rest).await;
                sleep(rest).await;
            })
            .await;
        let each = (count - background * seconds) / events as f64;
        println!("  {:<32}{each:>8.1} more for each", format!("{rest:?} apart"));
    }
    gateway.settle().await;
}

/// Each has a key, and a rule that would fetch with it.
async fn idle_sources(build: &Build) {
    let (database, stripe) = (Database::start().await, Simulator::start().await.unwrap());
    let source = json!({
        "secrets": [SECRET],
        "api_key": "rk_test_dummy",
        "api_version": "2026-12-16.endive",
        "api_base": stripe.url(),
    });
    let sources = Value::from_iter((0..50).map(|n| (format!("source{n}"), source.clone())));
    let config = format!("{}sources: {sources}\n{OUT}{HYDRATE_ALL}", database.store);
    let _gateway = Gateway::start_in(build.project(&config)).await;
    let rate = database.idle_rate(TRANSACTIONS).await;
    println!("{:<34}{rate:>8.1} transactions a second", build.label("50 idle sources"));
}

/// A server for one gateway. It is watched from another database, so that watching does not count.
struct Database {
    /// The gateway's settings for it.
    store: String,
    watcher: tokio_postgres::Client,
    _server: OwnServer,
}

impl Database {
    async fn start() -> Self {
        let server = OwnServer::start("postgres").await;
        let preload = "ALTER SYSTEM SET shared_preload_libraries = pg_stat_statements";
        postgres(&server.url).await.batch_execute(preload).await.unwrap();
        server.order("stop", &[]).await;
        server.order("start", &[]).await;
        let watcher = postgres(&server.url).await;
        for statement in [
            "CREATE EXTENSION pg_stat_statements",
            "CREATE DATABASE gateway",
            "ALTER DATABASE gateway SET pg_stat_statements.track = 'all'",
        ] {
            watcher.batch_execute(statement).await.unwrap();
        }
        let url = url::Url::parse(&server.url).unwrap().join("gateway").unwrap();
        Self { store: postgres_store(url.as_str()), watcher, _server: server }
    }

    /// By how much a counter rises during `work`, and in how many seconds.
    async fn count(&self, counter: &str, work: impl Future<Output = ()>) -> (f64, f64) {
        let read = async || self.watcher.query_one(counter, &[]).await.unwrap().get::<_, f64>(0);
        let (before, started) = (read().await, Instant::now());
        work.await;
        (read().await - before, started.elapsed().as_secs_f64())
    }

    async fn idle_rate(&self, counter: &str) -> f64 {
        sleep(SETTLING).await;
        let (count, seconds) = self.count(counter, async { sleep(IDLING).await }).await;
        count / seconds
    }
}
