//! One suite for both databases.

mod conformance;
mod content;
mod lobbies;
mod model;
mod plans;
mod priority;
mod reads;
mod records;
mod sharing;
mod states;

use std::time::Duration;

use super::engine::Statement;
use super::*;
use crate::base::{Time, digest};
use crate::config::StoreKind;
use crate::rules::{Candidate, LateAddress, Lobby, Route};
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

const SMALL: Limits = Limits {
    shallow: 2,
    deep: 5,
    thinned_at_once: 3,
    search_window: 3,
    audit_entries: 5,
    recent_ids: 4,
    recent_ids_at_once: 2,
    floor_step: 1,
};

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

    async fn open(&self) -> Store {
        Store::open_with(&self.settings, Upgrade::Allowed, SMALL).await.unwrap()
    }

    /// Runs SQL beside the store, as another program would.
    async fn run(&self, sql: &str) {
        #[cfg(feature = "postgres")]
        if let Some(url) = &self.settings.url {
            return run_on_postgres(url.expose(), &format!("SET search_path = thinbridge; {sql}"))
                .await;
        }
        rusqlite::Connection::open(&self.settings.path).unwrap().execute_batch(sql).unwrap();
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

/// One that waits for its object to give it an address.
fn late(sink: &str, object: &str) -> Route {
    let mut route = hydrating(sink, object);
    route.lobby = Some(Lobby { shared: digest(sink), aside: digest(object) });
    route.plan.address = Some(LateAddress { order_wait_ms: 1000, ..Default::default() }.into());
    let (rule, plan) = (String::new(), Some(Default::default()));
    route.candidates.push(Candidate { rule, condition: None, plan, fetches_differently: false });
    route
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
        why_unrouted: None,
        object_part: None,
    }
}

async fn accept(store: &Store, arrival: Arrival) -> Admission {
    store.inbox.accept([arrival].into(), Time::now()).await.unwrap().durable().await.unwrap()[0]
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
async fn take(store: &Store, sink: &str, count: usize, all: bool) -> Vec<Delivery> {
    let room = Room { count, bytes: usize::MAX };
    let queues =
        [Queue::Retries, Queue::Ready, Queue::Background, Queue::Parked(ShardId::of("shard"))];
    let takes = queues[..3 + usize::from(all)].iter().map(|queue| (*queue, room)).collect();
    let visit = Visit { takes, spare: room, ..Visit::default() };
    let now = store.queues.now().after(Duration::from_secs(if all { 7200 } else { 0 }));
    loop {
        let taken = store.queues.visit(&target(sink), visit.clone(), now).await.unwrap();
        if !taken.deliveries.is_empty() || taken.unfinished.is_empty() {
            return taken.deliveries;
        }
    }
}

async fn settle(store: &Store, sink: &str, settlements: Vec<(DeliveryId, Settlement)>) {
    let visit = Visit { settlements, ..Visit::default() };
    store.queues.visit(&target(sink), visit, store.queues.now()).await.unwrap();
}

fn test_mode() -> SourceMode {
    SourceMode { source: "main".into(), livemode: false }
}

fn object_fetch(key: &str) -> Fetch {
    Fetch { mode: test_mode(), context: String::new(), url: format!("/v1/things/{key}") }
}

async fn subqueues(store: &Store, queue: FetchQueue, after: Option<Subqueue>) -> Vec<Subqueue> {
    let look = Look { mode: test_mode(), queue, after, limit: 9 };
    store.fetches.subqueues(vec![look], store.fetches.now()).await.unwrap().concat()
}

async fn front(store: &Store, subqueue: &Subqueue, skip: &[&str]) -> Vec<Need> {
    let (subqueue, skip) = (subqueue.clone(), skip.iter().map(|path| (*path).into()).collect());
    let query = FrontQuery { subqueue, skip, newest_first: false, named_version: None, limit: 9 };
    let front = store.fetches.front(query, store.fetches.now(), Time::now()).await.unwrap();
    front.map_or(Vec::new(), |front| front.needs)
}

async fn waiting_for(store: &Store, fetch: &Fetch) -> Vec<NeedId> {
    store.fetches.waited_for(vec![fetch.clone()], Cutoff::NONE, 1000).await.unwrap().concat()
}

/// A read that starts now.
async fn read(store: &Store, fetch: &Fetch) -> StoredPart {
    let version = store.fetches.stamp(Time::now()).await.unwrap().version;
    StoredPart::new(version.to_string(), Some(fetch.read(version)))
}

async fn fulfil_all(store: &Store, fetch: &Fetch) -> usize {
    let (needs, part) = (waiting_for(store, fetch).await, read(store, fetch).await);
    store.fetches.fulfil(needs.iter().map(|need| (*need, part.clone())).collect()).await.unwrap();
    needs.len()
}

fn part(json: &str) -> StoredPart {
    StoredPart::new(json.into(), None)
}

async fn work(store: &Store, parked: bool) -> Work {
    store.queues.survey(parked, store.queues.now()).await.unwrap()
}

/// The one number that a query gives, in a column named `n`.
async fn number(store: &Store, sql: &str) -> i64 {
    let sql = Statement::assembled(&format!("{sql};"));
    let read = store.history.engine().read(move |db| db.one(&sql, Vec::new(), |row| row.get("n")));
    read.await.unwrap().unwrap()
}
