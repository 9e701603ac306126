//! The id up to which nothing more can appear in PostgreSQL.
//!
//! A transaction takes its ids before it commits, so a row can appear below others that are there
//! already. Once all who were taking ids at some moment have ended, the ids until then are final.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::{sleep, timeout};

use super::engine::{Engine, Session, statements};

statements!("horizon.sql": LAST_ID, TAKERS_OF_IDS);

const LOOK_EVERY: Duration = Duration::from_millis(10);
/// Past the time after which the server ends the transaction of a replica that has frozen.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Horizon {
    pub id: i64,
    /// Tells the server from one that takes over from it.
    pub server: String,
}

impl Horizon {
    /// The last id so far, which is not final yet.
    pub fn ahead(db: &mut dyn Session) -> Result<Self> {
        let last = db.one(&LAST_ID, Vec::new(), |row| {
            Ok(Self { id: row.get("id")?, server: row.get("server")? })
        });
        last?.context("the store has no sequence of ids")
    }

    /// Waits until it is final.
    pub async fn reach(self, engine: &Engine) -> Result<Self> {
        let takers = || {
            engine.quick(|db| {
                db.commit_with_next_read()?;
                db.all(&TAKERS_OF_IDS, Vec::new(), |row| row.get::<String>("taker"))
            })
        };
        let wait = async {
            let mut awaited = takers().await?;
            while !awaited.is_empty() {
                sleep(LOOK_EVERY).await;
                let still = takers().await?;
                awaited.retain(|taker| still.contains(taker));
            }
            Ok(self)
        };
        timeout(PATIENCE, wait).await.ok().context("another transaction's commit is not ending")?
    }
}
