//! What PostgreSQL's errors mean to an operator.

use anyhow::anyhow;
use deadpool_postgres::PoolError;
use tokio_postgres::error::SqlState;

use crate::base::Fault;
use crate::base::postgres::{Hosts, describe, is_about_tls};

/// The database cannot be used now, which may pass.
#[derive(Debug, thiserror::Error)]
pub enum Away {
    #[error("cannot reach PostgreSQL: {0}")]
    Unreachable(String),
    #[error("no secure connection")]
    Untrusted,
    #[error("PostgreSQL gave no answer in time: it is cut off, or waits for a synchronous standby")]
    Silent,
    #[error("PostgreSQL is read-only: it is a standby, or set to take no writes")]
    ReadOnly,
    #[error("another PostgreSQL session, such as a backup, has the tables locked")]
    Locked,
}

pub fn refused_connection(error: PoolError, hosts: &Hosts) -> anyhow::Error {
    let PoolError::Backend(error) = error else {
        return Away::Unreachable("no connection in time".into()).into();
    };
    // The gateway stays up, since the fix may be a new certificate on the server.
    if let Some(fault) = hosts.explain_tls(&error) {
        return anyhow::Error::new(fault).context(Away::Untrusted);
    }
    // These classes are a wrong user or password, and a wrong database.
    let is_set_up =
        |code: &SqlState| ["28", "3D"].iter().any(|class| code.code().starts_with(class));
    if error.code().is_some_and(is_set_up) {
        return Fault::new(describe(&error), "Correct `store.url`.").into();
    }
    let mut cause = describe(&error);
    if hosts.is_direct && is_about_tls(&error) {
        cause +=
            ", during the TLS handshake (`sslnegotiation=direct` needs PostgreSQL 17 or later)";
    }
    Away::Unreachable(cause).into()
}

pub fn explain(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref::<tokio_postgres::Error>() {
        _ if code(&error) == Some(&SqlState::READ_ONLY_SQL_TRANSACTION) => Away::ReadOnly.into(),
        _ if code(&error) == Some(&SqlState::LOCK_NOT_AVAILABLE) => Away::Locked.into(),
        // This is how a transaction's first statement refuses a format that it does not know.
        _ if code(&error) == Some(&SqlState::DIVISION_BY_ZERO) => {
            let advice = "Replace this gateway with the newer version.";
            Fault::new("a newer thinbridge has migrated the store", advice).into()
        }
        Some(error) if error.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE) => {
            let advice = "Make this user the owner of the schema `thinbridge` and its tables, or let it create them.";
            Fault::new(format!("PostgreSQL: {}", describe(error)), advice).into()
        }
        Some(error) if error.is_closed() => Away::Unreachable(describe(error)).into(),
        Some(error) => anyhow!("PostgreSQL: {}", describe(error)),
        None => error,
    }
}

pub fn code(error: &anyhow::Error) -> Option<&SqlState> {
    error.downcast_ref::<tokio_postgres::Error>()?.code()
}
