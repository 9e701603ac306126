//! A PostgreSQL table, with a row for each delivery or for each object.
//!
//! It uses only what the crate exports, and the code for schemas and for connecting that it shares
//! with the other sinks and the store. Nothing outlives a transaction, so a pooler in transaction mode
//! may stand in between.

mod answers;
mod object;
mod rows;
mod settings;
mod table;

use deadpool_postgres::Object;
use tokio::runtime::Handle;
use tokio::sync::OnceCell;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Error, Row};

use self::rows::Rows;
pub use self::settings::Settings;
use self::table::Table;
use crate::base::postgres::{Hosts, PostgresUrl};
use crate::{CONFIRMED, Capacity, Confirm, Failure, Fault, Message, Outcome};
use crate::{Sink, SinkSettings, Starter};

impl SinkSettings for Settings {
    const TYPE: &str = "postgres";
    const PROBES_PERMISSION: bool = true;

    fn schema() -> String {
        super::schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        let settings = &[
            "url: ${APP_DATABASE_URL}",
            "table: stripe_events",
            "mode: append # A row for each event. `latest` keeps one for each fetched object.",
            "create: true # Without this, `thinbridge check --connect` prints the table's SQL.",
        ];
        let variables = &["APP_DATABASE_URL=postgres://USER:PASSWORD@localhost:5432/DATABASE"];
        Some(Starter::new(settings).variables(variables))
    }

    fn needs_object(&self) -> bool {
        self.mode == table::TableMode::Latest
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let url = self.url().err().map(|fault| ("url".into(), fault));
        url.into_iter()
            .chain(table::fault_in(&self.table).map(|fault| ("table".into(), fault)))
            .collect()
    }

    fn warnings(&self) -> Vec<(String, Fault)> {
        self.url()
            .into_iter()
            .flat_map(|url| url.warnings)
            .map(|fault| ("url".into(), fault))
            .collect()
    }

    fn credential_files(&self) -> Vec<std::path::PathBuf> {
        self.url().map(PostgresUrl::files).unwrap_or_default()
    }

    /// Writers take turns at the table, so a second call only hides the network's delay.
    fn capacity(&self) -> Capacity {
        Capacity::new(2, 500).atomic()
    }

    fn build(&self) -> impl Sink {
        let user = self.url().ok().and_then(|url| url.driver.get_user().map(String::from));
        Postgres {
            table: Table::new(&self.table, self.mode, user.as_deref().unwrap_or("USER")),
            settings: self.clone(),
            hosts: OnceCell::new(),
        }
    }
}

struct Postgres {
    settings: Settings,
    table: Table,
    hosts: OnceCell<Hosts>,
}

impl Sink for Postgres {
    /// Writes no rows, which takes the same table, columns, index and grants as writing some.
    async fn probe(&self, _: &str) -> Outcome {
        let (nothing, table) = (Rows::default(), &self.table);
        let mut written = self.write(&nothing).await?;
        if self.settings.create
            && written.as_ref().is_err_and(|own| own.code() == Some(&SqlState::UNDEFINED_TABLE))
        {
            let created =
                self.connect().await?.run(async |db| db.batch_execute(&table.creation).await);
            created.await.map_err(|error| answers::not_created(&error, table))?;
            tracing::info!(target: "thinbridge::created", table = %table.name, "created a table");
            written = self.write(&nothing).await?;
        }
        written.map_err(|error| answers::of_the_table(&error, table))
    }

    async fn review(&self, _: &str, _: &[String]) -> Outcome<Vec<Fault>> {
        let found = self.ask(table::REVIEW, &[(&self.table.name, Type::TEXT)]).await?;
        let found = found
            .iter()
            .map(|row| Fault::new(row.get::<_, &str>("cause"), row.get::<_, &str>("advice")));
        let unfilled = self.unfilled_columns().await?;
        Ok(found.chain(unfilled.iter().map(|column| answers::unfilled(column))).collect())
    }

    async fn publish(&self, _: &str, messages: &[Message]) -> Vec<Outcome<Confirm>> {
        let mut rows = Rows::default();
        let added =
            Vec::from_iter(messages.iter().map(|message| rows.add(self.settings.mode, message)));
        let failure = match self.write(&rows).await {
            Ok(Ok(())) => return added.into_iter().map(|added| added.and(Ok(CONFIRMED))).collect(),
            Ok(Err(error)) => self.blame(&error, messages.len()).await.unwrap_or_else(|own| own),
            Err(failure) => failure,
        };
        vec![Err(failure); messages.len()]
    }
}

impl Postgres {
    async fn connect(&self) -> Outcome<Connection> {
        let hosts = self.hosts.get_or_try_init(async || Hosts::new(self.settings.url()?)).await;
        let hosts = hosts.map_err(answers::blocked)?;
        let connected = hosts.connect(&Handle::current()).await;
        connected
            .map(|own| Connection(Some(own)))
            .map_err(|error| answers::not_connected(&error, hosts))
    }

    async fn ask(&self, sql: &str, values: &[(&(dyn ToSql + Sync), Type)]) -> Outcome<Vec<Row>> {
        let found = self.connect().await?.run(async |db| db.query_typed(sql, values).await).await;
        found.map_err(|error| answers::of_the_table(&error, &self.table))
    }

    async fn unfilled_columns(&self) -> Outcome<Vec<String>> {
        let Table { name, columns, .. } = &self.table;
        let found =
            self.ask(table::UNFILLED, &[(name, Type::TEXT), (columns, Type::TEXT_ARRAY)]).await?;
        Ok(found.iter().map(|row| row.get(0)).collect())
    }

    /// What an error means for a batch of so many rows.
    async fn blame(&self, error: &Error, rows: usize) -> Outcome<Failure> {
        let refusal =
            answers::of_a_row(error).ok_or_else(|| answers::of_the_table(error, &self.table))?;
        if let Some(column) = error.as_db_error().and_then(|found| found.column())
            && self.unfilled_columns().await?.iter().any(|own| own == column)
        {
            return Ok(answers::blocked(answers::unfilled(column)));
        }
        Ok(if rows == 1 { refusal } else { refusal.suspect() })
    }

    /// One transaction, whose three requests go out together.
    async fn write(&self, rows: &Rows<'_>) -> Outcome<Result<(), Error>> {
        let Table { begin, insert, .. } = &self.table;
        let transaction = async |db: &Object| {
            let values = rows.values(self.settings.mode);
            let (begun, inserted, committed) = tokio::join!(
                biased;
                db.batch_execute(begin),
                db.query_typed(insert, &values),
                db.batch_execute("COMMIT"),
            );
            begun.and(inserted).and(committed)
        };
        Ok(self.connect().await?.run(transaction).await)
    }
}

/// It goes back to the pool only once its work has ended well. Otherwise it may be cut off, or lead
/// to a server that has become a standby.
struct Connection(Option<Object>);

impl Connection {
    async fn run<T>(
        mut self,
        work: impl AsyncFnOnce(&Object) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let done = work(self.0.as_ref().expect("it is taken only here and when dropped")).await;
        self.0.take_if(|_| {
            done.as_ref().err().is_none_or(|error| answers::of_a_row(error).is_some())
        });
        done
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        drop(self.0.take().map(Object::take));
    }
}
