//! Taking up the sinks' and the store's new certificates, keys and passwords.
//!
//! Waiting for a connection to fail would not do: a proxy may answer an expired certificate with an
//! ordinary error, on a connection that stays open. Like a listener's certificate, the files are
//! watched apart from the config's reload, so that a mistake in the config cannot hold them up.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use tokio::time::sleep;

use crate::base::{Secret, contents};
use crate::shared::{CurrentSetup, Subject, Troubles};
use crate::store::Upkeep;

/// A change counts once two readings agree, which gives a renewal the time to write all its files.
const POLL: Duration = Duration::from_millis(500);

type Files = Vec<Option<i64>>;

pub async fn of_sinks(current: CurrentSetup) -> Result<()> {
    let mut previous = BTreeMap::<String, Files>::new();
    loop {
        sleep(POLL).await;
        let setup = current.get();
        for (name, settings) in &setup.config.sinks {
            let (now, loaded) =
                (contents(&settings.described().credential_files), &setup.outlets[name].files);
            // A connection that works is not given up for a file that has gone.
            let is_gone = now.iter().zip(loaded).any(|(now, was)| now.is_none() && was.is_some());
            if now != *loaded && previous.get(name) == Some(&now) && !is_gone {
                tracing::info!(sink = name, "connecting with changed credential files");
                current.renew_sink(name);
            }
            previous.insert(name.clone(), now);
        }
    }
}

/// Open connections stay, since the server may not have the new password yet.
pub async fn of_store(store: Upkeep, setup: CurrentSetup, troubles: Troubles) -> Result<()> {
    let (mut loaded, mut previous) = (None::<(Option<Secret>, Files)>, None);
    loop {
        sleep(POLL).await;
        let settings = &setup.get().config.store;
        let now = Some((settings.url.clone(), contents(&settings.tls_files())));
        if now != loaded && now == previous {
            match store.renew(settings).await {
                Ok(()) => troubles.clear(&Subject::Certificate("store".into())),
                Err(mut fault) => {
                    fault.advice += " The previous files stay in use.";
                    troubles.report(Subject::Certificate("store".into()), true, fault);
                }
            }
            loaded.clone_from(&now);
        }
        previous = now;
    }
}
