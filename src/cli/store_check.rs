//! What `check --connect` finds out about the store.

use super::finding::{Finding, Tried};
use crate::base::{Fault, blocking, count};
use crate::config::{StoreKind, StoreSettings};
use crate::store::{self, InUse, NeedsUpgrade, Store, Verification};

pub async fn try_store(settings: &StoreSettings) -> Tried {
    let mut tried = Tried::default();
    let has_room = async {
        let store = Store::open_to_check(settings).await?.upkeep;
        tried.warnings.extend(store.loss().map(|fault| ("store".into(), fault)));
        let has_room = store.has_room().await?;
        store.damage().map_or(Ok(has_room), |fault| Err(anyhow::Error::from(fault)))
    };
    let result = match has_room.await {
        Ok(true) => Ok("writable".into()),
        Ok(false) => Err("past `max_size`. Raise it, or shorten `retention`.".into()),
        Err(error) if error.is::<InUse>() => Ok("in use by a running gateway".into()),
        Err(error) if error.is::<NeedsUpgrade>() => Ok(error.root_cause().to_string()),
        Err(error) => Err(format!("{error:#}")),
    };
    tried.findings.push(Finding::new("store", result));
    tried
}

/// Reads all of the store. Also returns the ids of the events that cannot be read.
pub async fn verify(settings: &StoreSettings) -> (Finding, Vec<String>) {
    let (path, mut unreadable) = (settings.path.clone(), Vec::new());
    let result = match settings.kind {
        StoreKind::Postgres => {
            Err("only a SQLite store can be verified here. Use PostgreSQL's `pg_amcheck`.".into())
        }
        // SQLite would remove the log of an empty file, even to read it.
        StoreKind::Sqlite if path.metadata().map_or(true, |file| file.len() == 0) => {
            Err(format!("{} is missing or empty", path.display()))
        }
        StoreKind::Sqlite => match blocking(move || store::verify(&path)).await {
            Ok(found) => {
                let result = judge(&found).map_err(|fault| fault.to_string());
                unreadable = found.unreadable;
                result
            }
            Err(error) => Err(format!(
                "it cannot be read: {error}. Follow \"The store is damaged\" in the runbook."
            )),
        },
    };
    (Finding::new("store's contents", result), unreadable)
}

fn judge(found: &Verification) -> Result<String, Fault> {
    if found.is_sound() {
        return Ok("sound, and every event can be read".into());
    }
    let flaw = found.flaw.as_ref().map(|flaw| format!(" ({flaw})")).unwrap_or_default();
    let events = count(found.unreadable.len(), "event");
    let more = if found.has_unknown { ", besides some whose ids are gone" } else { "" };
    let backfill = match found.unsent_since {
        _ if found.has_unknown => "It is unknown how old its undelivered events are".into(),
        Some(since) => format!("A new store needs `thinbridge backfill --since {since}`"),
        None => "No undelivered event was found in it".to_owned(),
    };
    Err(Fault::new(
        format!("damaged{flaw}, and {events} cannot be read{more}"),
        format!("{backfill}. Follow \"The store is damaged\" in the runbook."),
    ))
}
