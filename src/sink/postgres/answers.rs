//! What PostgreSQL's errors mean for a row, or for the whole table.

use deadpool_postgres::PoolError;
use tokio_postgres::Error;
use tokio_postgres::error::{DbError, SqlState};

use super::table::Table;
use crate::base::postgres::{Hosts, describe};
use crate::{Failure, Fault};

pub fn blocked(fault: Fault) -> Failure {
    Failure::blocked(fault.cause(), fault.advice())
}

pub fn not_connected(error: &PoolError, hosts: &Hosts) -> Failure {
    let advice = "Check that it is up, and the sink's `url`.";
    let PoolError::Backend(error) = error else {
        return Failure::retry("cannot reach PostgreSQL: no connection in time", advice);
    };
    // The driver tells its own errors apart only by their text.
    let lacks_password = describe(error) == "password missing";
    match (hosts.explain_tls(error), class(error)) {
        (Some(fault), _) => blocked(fault),
        (_, "42") => Failure::blocked(cause(error), "Grant this user CONNECT on the database."),
        // A wrong user or password, and a wrong database.
        (_, class) if lacks_password || ["28", "3D"].contains(&class) => {
            Failure::blocked(cause(error), "Correct the sink's `url`.")
        }
        _ => Failure::retry(format!("cannot reach PostgreSQL: {}", describe(error)), advice),
    }
}

/// The dead letter that it makes, if the error is about the values of a row.
pub fn of_a_row(error: &Error) -> Option<Failure> {
    let found = error.as_db_error().filter(|found| would_kill_every_row(found).is_none())?;
    let message = match class(error) {
        // The rest of the message can quote the value.
        "22" => found.message().split([':', '"']).next()?.trim_end(),
        // A constraint, a limit such as that on an index entry, and a trigger's exception.
        "23" | "54" | "P0" => found.message(),
        _ => return None,
    };
    let cause = format!("the table has refused the row: {message} ({})", found.code().code());
    Some(Failure::rejected(cause, "Change the table and retry, or discard it."))
}

/// For an error that has the code of a row's fault, and is none.
fn would_kill_every_row(found: &DbError) -> Option<Failure> {
    let is_behind = match *found.code() {
        SqlState::UNIQUE_VIOLATION => found.detail().is_some_and(|own| own.contains("(seq)=")),
        _ => found.message().contains("thinbridge_seq_is_behind"),
    };
    if is_behind {
        let advice =
            "Move it past `max(seq)` with `setval`, as after any copy of the table's rows.";
        return Some(Failure::blocked("the sequence of `seq` is behind the table's rows", advice));
    }
    let advice = match *found.code() {
        SqlState::SEQUENCE_GENERATOR_LIMIT_EXCEEDED => "Raise the sequence's `MAXVALUE`.",
        SqlState::CHECK_VIOLATION if found.constraint().is_none() => {
            "Add the partition that is missing."
        }
        // It has run out of transaction ids.
        SqlState::PROGRAM_LIMIT_EXCEEDED if found.routine()?.starts_with("GetNew") => {
            "Vacuum the database."
        }
        _ => return None,
    };
    Some(Failure::blocked(format!("PostgreSQL: {}", found.message()), advice))
}

pub fn unfilled(column: &str) -> Fault {
    let cause =
        format!("the table's column {column:?} cannot be null, and the gateway does not fill it");
    Fault::new(cause, "Give that column a default.")
}

pub fn of_the_table(error: &Error, table: &Table) -> Failure {
    let Table { name, definition, grant, .. } = table;
    let Some(found) = error.as_db_error() else {
        return Failure::retry(
            format!("cannot reach PostgreSQL: {}", describe(error)),
            "Check that it is up.",
        );
    };
    if let Some(failure) = would_kill_every_row(found) {
        return failure;
    }
    let advice = match *found.code() {
        SqlState::UNDEFINED_TABLE => {
            format!("Correct `table`, set `create: true`, or run: {definition}")
        }
        SqlState::INVALID_SCHEMA_NAME => {
            "Correct `table`, or make the schema with `CREATE SCHEMA`.".into()
        }
        SqlState::INSUFFICIENT_PRIVILEGE => {
            format!(
                "If the table has row security, this user needs a policy. Otherwise run: {grant}"
            )
        }
        SqlState::INVALID_COLUMN_REFERENCE => {
            let cause =
                format!("the table {name} lacks the unique index that keeps out duplicates");
            return Failure::blocked(cause, format!("It needs the constraints of: {definition}"));
        }
        SqlState::READ_ONLY_SQL_TRANSACTION => {
            "Point `url` at the primary, or name all hosts in it.".into()
        }
        SqlState::LOCK_NOT_AVAILABLE => {
            let cause = format!("another session has had the table {name} locked for 5 seconds");
            let advice = "Look for it in `pg_stat_activity`. It may be a commit of this sink's that waits for a \
                          synchronous standby.";
            return Failure::retry(cause, advice);
        }
        _ if ["42", "0A", "55"].contains(&class(error)) => {
            format!("Check `table` and `mode`. In this mode, it needs the columns of: {definition}")
        }
        _ => return Failure::retry(cause(error), "If this lasts, look in the server's log."),
    };
    Failure::blocked(cause(error), advice)
}

pub fn not_created(error: &Error, table: &Table) -> Failure {
    let Table { name, definition, grant, .. } = table;
    if class(error) != "42" {
        return of_the_table(error, table);
    }
    let cause = format!("cannot create the table {name}: {}", describe(error));
    Failure::blocked(
        cause,
        format!("Let this user create tables there, or run: {definition} {grant}"),
    )
}

fn class(error: &Error) -> &str {
    error.code().and_then(|code| code.code().get(..2)).unwrap_or_default()
}

fn cause(error: &Error) -> String {
    format!("PostgreSQL: {}", describe(error))
}
