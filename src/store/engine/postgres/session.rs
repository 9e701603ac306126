//! One PostgreSQL transaction, in as few round trips as its operation allows.
//!
//! A statement that returns nothing is held back, and sent with the next one that does, or with
//! the commit. So an operation costs one round trip for each read, and at most one more.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::FutureExt;
use futures_util::future::maybe_done;
use tokio::runtime::Handle;
use tokio_postgres::Client;
use tokio_postgres::types::{ToSql, Type};
use tokio_util::sync::CancellationToken;

use super::errors::Away;
use crate::base::lock;
use crate::store::engine::arguments::{Arguments, Value, args, each, in_order};
use crate::store::engine::operation::Durability;
use crate::store::engine::row::{Cell, Columns};
use crate::store::engine::session::{Lock, Session, Visitor};
use crate::store::engine::statement::{Command, Dialect, Statement, statements};

statements!("postgres.sql": PREPARE, LOCK, LOCK_TARGETS, NEXT_IDS, SEEN, SIZE);

const SIZE_FRESHNESS: Duration = Duration::from_secs(2);
/// How many of its lists' items a command that returns nothing is given at once. PostgreSQL may
/// compare each item with each row that the command changes.
const ITEMS_AT_ONCE: usize = 250;
const ALL_ITEMS: Range<usize> = 0..usize::MAX;
/// The first of the numbers that stand for the kinds of advisory locks.
const LOCKS: i64 = 1_953_000_814;

/// The store's size, and when it was estimated.
pub type SizeCache = Arc<Mutex<Option<(Instant, u64)>>>;

pub struct Terms {
    pub opening: Opening,
    /// For each round trip.
    pub timeout: Duration,
    /// Ends the wait for an answer, as the timeout would.
    pub abandoned: CancellationToken,
    pub size: SizeCache,
}

pub enum Opening {
    /// For a store in any format, or none.
    Plain,
    Prepared {
        replica: Arc<str>,
        durability: Durability,
        format: usize,
    },
}

enum Request {
    /// Any number of statements without parameters.
    Script(String),
    Command(String, Vec<(Box<dyn ToSql + Sync>, Type)>),
}

#[derive(PartialEq)]
enum Phase {
    Unopened,
    Open,
    /// The next read is followed by the commit.
    Ending,
    Committed,
}

pub struct Transaction<'a> {
    client: &'a Client,
    terms: &'a Terms,
    phase: Phase,
    unsent: Vec<Request>,
}

impl<'a> Transaction<'a> {
    pub fn new(client: &'a Client, terms: &'a Terms) -> Self {
        Self { client, terms, phase: Phase::Unopened, unsent: Vec::new() }
    }

    pub fn script(&mut self, sql: impl Into<String>) -> Result<()> {
        self.hold_back(Request::Script(sql.into()))
    }

    pub fn commit(mut self) -> Result<()> {
        if matches!(self.phase, Phase::Open | Phase::Ending) {
            self.unsent.push(Request::Script("COMMIT".into()));
        }
        self.flush().map(drop)
    }

    /// Ends an earlier transaction that has failed.
    pub fn roll_back(mut self) -> Result<()> {
        self.unsent.push(Request::Script("ROLLBACK".into()));
        self.flush().map(drop)
    }

    /// Begins, and takes the operation's first locks in the statement that makes the settings.
    fn open(&mut self, kind: i64, things: Vec<i64>) -> Result<()> {
        self.phase = Phase::Open;
        self.script("BEGIN ISOLATION LEVEL READ COMMITTED")?;
        let Opening::Prepared { replica, durability, format } = &self.terms.opening else {
            return self.script(
                "SET LOCAL search_path = thinbridge; SET LOCAL statement_timeout = '10s';
                 SET LOCAL idle_in_transaction_session_timeout = '3s'",
            );
        };
        let is_durable = *durability == Durability::Required;
        let arguments = args! { replica: &**replica, is_durable, format: *format, kind, things };
        let prepare = &PREPARE.commands(Dialect::Postgres)?[0];
        self.hold_back(Request::new(prepare, &arguments, ALL_ITEMS)?)
    }

    fn hold_back(&mut self, request: Request) -> Result<()> {
        ensure!(self.phase != Phase::Committed, "a statement follows its transaction's commit");
        if self.phase == Phase::Unopened {
            self.open(LOCKS, Vec::new())?;
        }
        self.unsent.push(request);
        Ok(())
    }

    /// Holds back those of a statement's commands that have work to do. Says whether its last has.
    fn add(&mut self, sql: &Statement, arguments: &Arguments, at_once: usize) -> Result<bool> {
        let mut items = 0;
        for command in sql.commands(Dialect::Postgres)? {
            let lengths = in_order(command, arguments)?.into_iter().filter_map(Value::list_length);
            items = lengths.max().unwrap_or(1);
            for start in (0..items).step_by(at_once) {
                self.hold_back(Request::new(command, arguments, start..start + at_once)?)?;
            }
        }
        Ok(items > 0)
    }

    /// Sends all that was held back. Returns the rows of the last command.
    fn flush(&mut self) -> Result<Vec<tokio_postgres::Row>> {
        let (requests, client) = (std::mem::take(&mut self.unsent), self.client);
        let round_trip = async {
            let mut answers: Vec<_> =
                requests.iter().map(|request| Box::pin(maybe_done(request.send(client)))).collect();
            for answer in &mut answers {
                // The first poll sends a request. If that fails, no COMMIT may follow it.
                answer.now_or_never();
                if let Some(Err(_)) = answer.as_mut().output_mut() {
                    break;
                }
            }
            let mut rows = Vec::new();
            for mut answer in answers {
                answer.as_mut().await;
                let own = answer.as_mut().take_output().context("a statement has no answer")??;
                rows = own.unwrap_or(rows);
            }
            Ok(rows)
        };
        let Terms { timeout, abandoned, .. } = self.terms;
        let timed = async { tokio::time::timeout(*timeout, round_trip).await.ok() };
        let answered = Handle::current().block_on(abandoned.run_until_cancelled(timed));
        answered.flatten().ok_or(Away::Silent)?
    }
}

impl Request {
    fn new(command: &Command, arguments: &Arguments, items: Range<usize>) -> Result<Self> {
        let within = |length: usize| items.start..items.end.min(length);
        // PostgreSQL's text cannot hold NUL, which an error message or a search might.
        let text = |text: &Option<Cow<str>>| text.as_ref().map(|text| text.replace('\0', "?"));
        let typed = |value: &Value| -> (Box<dyn ToSql + Sync>, Type) {
            match value {
                Value::Int(one) => (Box::new(*one), Type::INT8),
                Value::Text(one) => (Box::new(text(one)), Type::TEXT),
                Value::Ints(all) => (Box::new(all[within(all.len())].to_vec()), Type::INT8_ARRAY),
                Value::Texts(all) => {
                    (Box::new(each(&all[within(all.len())], text)), Type::TEXT_ARRAY)
                }
            }
        };
        let values = in_order(command, arguments)?.into_iter().map(typed).collect();
        Ok(Self::Command(command.sql.clone(), values))
    }

    async fn send(&self, client: &Client) -> Result<Option<Vec<tokio_postgres::Row>>> {
        Ok(match self {
            Self::Script(sql) => client.batch_execute(sql).await.and(Ok(None))?,
            Self::Command(sql, values) => {
                let values: Vec<_> =
                    values.iter().map(|(value, kind)| (&**value, kind.clone())).collect();
                Some(client.query_typed(sql, &values).await?)
            }
        })
    }
}

impl Session for Transaction<'_> {
    fn dialect(&self) -> Dialect {
        Dialect::Postgres
    }

    fn visit(&mut self, sql: &Statement, arguments: Arguments, visit: &mut Visitor) -> Result<()> {
        if !self.add(sql, &arguments, usize::MAX)? {
            return Ok(());
        }
        if self.phase == Phase::Ending {
            self.script("COMMIT")?;
            self.phase = Phase::Committed;
        }
        self.flush()?.iter().try_for_each(|row| visit(row))
    }

    fn execute(&mut self, sql: &Statement, arguments: Arguments) -> Result<()> {
        self.add(sql, &arguments, ITEMS_AT_ONCE).map(drop)
    }

    fn commit_with_next_read(&mut self) -> Result<()> {
        if self.phase == Phase::Unopened {
            self.open(LOCKS, Vec::new())?;
        }
        self.phase = Phase::Ending;
        Ok(())
    }

    fn lock(&mut self, kind: Lock, things: Vec<i64>) -> Result<()> {
        if let Lock::AllTargets = kind {
            return self.execute(&LOCK_TARGETS, Vec::new());
        }
        // Things that share a number only wait for each other. Taking them in order avoids deadlock.
        let numbers = BTreeSet::from_iter(things.iter().map(|thing| thing & 0x7fff_ffff));
        let (kind, things) = (LOCKS + kind as i64, Vec::from_iter(numbers));
        match self.phase {
            _ if things.is_empty() => Ok(()),
            Phase::Unopened => self.open(kind, things),
            _ => self.execute(&LOCK, args! { kind, things }),
        }
    }

    fn next_ids(&mut self, count: usize) -> Result<Vec<i64>> {
        if count == 0 {
            return Ok(Vec::new());
        }
        (self as &mut dyn Session).all(&NEXT_IDS, args! { count }, |row| row.get("id"))
    }

    fn seen(&mut self, hashes: Vec<i64>) -> Result<Vec<i64>> {
        (self as &mut dyn Session).all(&SEEN, args! { hashes }, |row| row.get("seq"))
    }

    fn size(&mut self) -> Result<u64> {
        let cache = &self.terms.size;
        if let Some((_, size)) = lock(cache).filter(|(at, _)| at.elapsed() < SIZE_FRESHNESS) {
            return Ok(size);
        }
        let size = (self as &mut dyn Session).one(&SIZE, Vec::new(), |row| row.get("size"))?;
        Ok(lock(cache).insert((Instant::now(), size.unwrap_or(0))).1)
    }
}

impl Columns for tokio_postgres::Row {
    fn cell(&self, name: &str) -> Option<Cell<'_>> {
        let index = self.columns().iter().position(|column| column.name() == name)?;
        let cell = match *self.columns()[index].type_() {
            Type::INT8 => self.get::<_, Option<i64>>(index).map(Cell::Int),
            Type::INT4 => self.get::<_, Option<i32>>(index).map(|number| Cell::Int(number.into())),
            Type::BOOL => self.get::<_, Option<bool>>(index).map(|flag| Cell::Int(flag.into())),
            _ => self
                .try_get::<_, Option<&str>>(index)
                .map_or(Some(Cell::Other), |t| t.map(Cell::Text)),
        };
        Some(cell.unwrap_or(Cell::Null))
    }
}
