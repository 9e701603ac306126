//! What PostgreSQL's errors mean for a row, or for the whole table.

use deadpool_postgres::PoolError;
use tokio_postgres::Error;
use tokio_postgres::error::SqlState;

use super::table::Table;
use crate::base::postgres::{Hosts, describe};
use crate::{Failure, Fault};

/// The columns that the gateway may leave null.
const OPTIONAL: [&str; 1] = ["object"];

pub fn blocked(fault: Fault) -> Failure {
    Failure::blocked(fault.cause, &fault.advice)
}

pub fn not_connected(error: &PoolError, hosts: &Hosts) -> Failure {
    let advice = "Check that it is up, and the sink's `url`.";
    let PoolError::Backend(error) = error else {
        return Failure::retry("cannot reach PostgreSQL: no connection in time", advice);
    };
    match (hosts.explain_tls(error), class(error)) {
        (Some(fault), _) => blocked(fault),
        // A wrong user or password, and a wrong database.
        (_, "28" | "3D") => Failure::blocked(cause(error), "Correct the sink's `url`."),
        _ => Failure::retry(format!("cannot reach PostgreSQL: {}", describe(error)), advice),
    }
}

/// The dead letter that it makes, if the error is about the values of a row.
pub fn of_a_row(error: &Error) -> Option<Failure> {
    let found = error.as_db_error()?;
    let message = match class(error) {
        // A column of the table's own that nothing fills would kill every row.
        _ if *found.code() == SqlState::NOT_NULL_VIOLATION => {
            found.column().filter(|name| OPTIONAL.contains(name)).and(Some(found.message()))?
        }
        // The rest of the message can quote the value.
        "22" => found.message().split([':', '"']).next()?.trim_end(),
        // A constraint, a limit such as that on an index entry, and a trigger's exception.
        "23" | "54" | "P0" => found.message(),
        _ => return None,
    };
    let cause = format!("the table has refused the row: {message} ({})", found.code().code());
    Some(Failure::rejected(cause, "Change the table and retry, or discard it."))
}

pub fn of_the_table(error: &Error, Table { name, definition, grants, .. }: &Table) -> Failure {
    let Some(code) = error.code() else {
        return Failure::retry(
            format!("cannot reach PostgreSQL: {}", describe(error)),
            "Check that it is up.",
        );
    };
    let advice = match *code {
        SqlState::UNDEFINED_TABLE | SqlState::INVALID_SCHEMA_NAME => {
            format!("Set `create: true`, or run: {definition}")
        }
        SqlState::INSUFFICIENT_PRIVILEGE => format!(
            "This user needs USAGE on the schema, a policy if the table has row security, and: GRANT \
             {grants} ON {name} TO …"
        ),
        SqlState::INVALID_COLUMN_REFERENCE => {
            let cause =
                format!("the table {name} lacks the unique index that keeps out duplicates");
            return Failure::blocked(cause, &format!("It needs the constraints of: {definition}"));
        }
        SqlState::NOT_NULL_VIOLATION => "Give that column a default.".into(),
        SqlState::READ_ONLY_SQL_TRANSACTION => {
            "Point `url` at the primary, or name all hosts in it.".into()
        }
        SqlState::LOCK_NOT_AVAILABLE => {
            let cause = format!("another session has had the table {name} locked for 5 seconds");
            return Failure::retry(cause, "Look for it in `pg_locks`.");
        }
        _ if ["42", "0A", "55"].contains(&class(error)) => {
            format!("It needs the columns of: {definition}")
        }
        _ => return Failure::retry(cause(error), "If this lasts, look in the server's log."),
    };
    Failure::blocked(cause(error), &advice)
}

pub fn not_created(error: &Error, table: &Table) -> Failure {
    if !["42", "3F"].contains(&class(error)) {
        return of_the_table(error, table);
    }
    let cause = format!("cannot create the table {}: {}", table.name, describe(error));
    Failure::blocked(
        cause,
        &format!("Let this user create tables in that schema, or run: {}", table.definition),
    )
}

fn class(error: &Error) -> &str {
    error.code().and_then(|code| code.code().get(..2)).unwrap_or_default()
}

fn cause(error: &Error) -> String {
    format!("PostgreSQL: {}", describe(error))
}
