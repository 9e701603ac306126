//! One suite for both databases.

mod conformance;
mod content;
mod model;
mod records;

use std::time::Duration;

use super::*;
use crate::base::Time;
use crate::config::StoreKind;
use crate::stripe::Event;

/// Runs each named `async fn(Place)` on SQLite and on PostgreSQL.
macro_rules! on_both {
    ($($test:ident),* $(,)?) => {
        mod sqlite {
            $(#[tokio::test(flavor = "multi_thread")]
            async fn $test() {
                super::$test(super::Place::sqlite()).await;
            })*
        }

        #[cfg(feature = "postgres")]
        mod postgres {
            $(#[tokio::test(flavor = "multi_thread")]
            #[ignore = "needs PostgreSQL: use tests/run"]
            async fn $test() {
                super::$test(super::Place::postgres().await).await;
            })*
        }
    };
}
use on_both;

const DELIVERED: Settlement = Settlement::Delivered(crate::sink::CONFIRMED);

/// Where a store of a test's own can be opened, and opened again.
struct Place {
    settings: StoreSettings,
    folder: tempfile::TempDir,
}

impl Place {
    fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            settings: StoreSettings { path: folder.path().join("store.db"), ..Default::default() },
            folder,
        }
    }

    #[cfg(feature = "postgres")]
    async fn postgres() -> Self {
        let server =
            std::env::var("TEST_POSTGRES_URL").expect("TEST_POSTGRES_URL is set by tests/run");
        let name = format!("store_{}", fastrand::u64(..));
        run_on_postgres(&server, &format!("CREATE DATABASE {name}")).await;
        let mut url = url::Url::parse(&server).unwrap();
        url.set_path(&name);
        let mut place = Self::sqlite();
        (place.settings.kind, place.settings.url) =
            (StoreKind::Postgres, Some(url.to_string().into()));
        place
    }

    async fn open(&self) -> Core {
        Core::open(&self.settings).await.unwrap()
    }

    /// Starts afresh. No store may be open.
    async fn empty(&mut self) {
        self.settings.path = self.folder.path().join(format!("{}.db", fastrand::u64(..)));
        #[cfg(feature = "postgres")]
        if let Some(url) = &self.settings.url {
            run_on_postgres(url.expose(), "DROP SCHEMA IF EXISTS thinbridge CASCADE").await;
        }
    }
}

#[cfg(feature = "postgres")]
async fn run_on_postgres(url: &str, sql: &str) {
    let (client, connection) = tokio_postgres::connect(url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    client.batch_execute(sql).await.unwrap();
}

const FOREVER: Time = Time(i64::MAX);

fn target(sink: &str) -> Target {
    Target { sink: sink.into(), name: "events".into() }
}

fn route(sink: &str, key: &str) -> Route {
    Route { sink: sink.into(), target: "events".into(), key: key.into(), ..Default::default() }
}

fn hydrating(sink: &str, key: &str) -> Route {
    Route { object_url: Some(format!("/v1/things/{key}")), ..route(sink, key) }
}

fn arrival(id: &str, routes: Vec<Route>) -> Arrival {
    let event = Event { id: id.into(), event_type: "v1.thing.made".into(), ..Default::default() };
    let body = format!(r#"{{"id": "{id}"}}"#).into();
    Arrival {
        source: "main".into(),
        event,
        body,
        origin: Origin::Webhook,
        routes,
        event_part: None,
    }
}

async fn accept(store: &Core, arrival: Arrival) -> Admission {
    store.accept([arrival].into(), Time::now()).await.unwrap().durable().await.unwrap()[0]
}

fn in_states(states: &[State]) -> Deliveries {
    Deliveries { states: states.into(), ..Default::default() }
}

fn deferred() -> Settlement {
    let attempt = Attempt { error: "nack".into(), failing: Duration::ZERO };
    Settlement::Retry(Duration::from_secs(3600), attempt)
}

fn parked() -> Settlement {
    Settlement::Parked(ShardId::of("shard"), None)
}

fn dead() -> Settlement {
    Settlement::Dead { reason: "too large".into(), refetch: Vec::new() }
}

fn someone() -> Option<Actor> {
    Some(Actor::automatic("a test"))
}

fn event_ref(seq: Seq, id: &str) -> EventRef {
    EventRef { seq, source: "main".into(), id: id.into() }
}

/// What can go next. With `all`, retries are due and parked deliveries are taken too.
async fn take(store: &Core, sink: &str, count: usize, all: bool) -> Vec<Delivery> {
    let room = Room { count, bytes: usize::MAX };
    let queues = [Queue::Retries, Queue::Ready, Queue::Parked(ShardId::of("shard"))];
    let takes = queues[..2 + usize::from(all)].iter().map(|queue| (*queue, room)).collect();
    let visit = Visit { takes, spare: room, ..Visit::default() };
    let now = Time::now() + Duration::from_secs(if all { 7200 } else { 0 });
    loop {
        let taken = store.visit(&target(sink), visit.clone(), now).await.unwrap();
        if !taken.deliveries.is_empty() || taken.unfinished.is_empty() {
            return taken.deliveries;
        }
    }
}

async fn settle(store: &Core, sink: &str, settlements: Vec<(DeliveryId, Settlement)>) {
    let visit = Visit { settlements, ..Visit::default() };
    store.visit(&target(sink), visit, Time::now()).await.unwrap();
}

fn object_fetch(key: &str) -> Fetch {
    Fetch {
        source: "main".into(),
        livemode: false,
        context: String::new(),
        url: format!("/v1/things/{key}"),
    }
}

async fn fulfil_all(store: &Core, fetch: &Fetch) -> usize {
    let needs = store.waiting_for(fetch, 1000).await.unwrap();
    store.fulfil(needs.iter().map(|need| (*need, "{}".into())).collect()).await.unwrap();
    needs.len()
}
