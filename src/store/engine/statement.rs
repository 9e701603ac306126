//! Named statements, read from `.sql` files.
//!
//! A statement starts at a line `-- name: NAME`, and serves both databases. Where they differ, it is
//! written twice, as `-- name: NAME (sqlite)` and `-- name: NAME (postgres)`. It may be several
//! commands, each ending its line with `;`. Parameters are written `:name`.
//!
//! A parameter may be a list. PostgreSQL gets it as an array, and reads it with `unnest(:name)` or
//! `ANY(:name)`. SQLite has no arrays and no round trips to save, so it runs the command once for
//! each position in the lists, and those two words stand for the item at that position.
//!
//! So `a = ANY(:a) AND b = ANY(:b)` means pairs on SQLite, and any mixture on PostgreSQL. The two
//! agree only where one column tells the rows apart by itself, as a delivery's nonce does.

use std::borrow::Cow;
use std::sync::OnceLock;

use anyhow::{Result, ensure};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Sqlite,
    #[cfg_attr(not(feature = "postgres"), allow(dead_code))]
    Postgres,
}

pub struct Statement {
    name: &'static str,
    file: Cow<'static, str>,
    /// For each dialect, read on first use.
    commands: [OnceLock<Vec<Command>>; 2],
}

pub struct Command {
    /// With numbers in place of the parameters' names.
    pub sql: String,
    pub parameters: Vec<String>,
}

/// Makes a static of each named statement in a file beside the caller's.
macro_rules! statements {
    ($file:literal: $($name:ident),+ $(,)?) => {
        $(static $name: $crate::store::engine::Statement =
            $crate::store::engine::Statement::named(stringify!($name), include_str!($file));)+
    };
}
pub(crate) use statements;

impl Statement {
    pub const fn named(name: &'static str, file: &'static str) -> Self {
        Self { name, file: Cow::Borrowed(file), commands: [OnceLock::new(), OnceLock::new()] }
    }

    /// For a search, whose conditions depend on what was asked for.
    pub fn assembled(sql: &str) -> Self {
        Self { file: format!("-- name: SEARCH\n{sql}").into(), ..Self::named("SEARCH", "") }
    }

    pub(in crate::store) fn commands(&self, dialect: Dialect) -> Result<&[Command]> {
        let commands = self.commands[dialect as usize].get_or_init(|| self.read(dialect));
        ensure!(!commands.is_empty(), "there is no statement {} for {dialect:?}", self.name);
        Ok(commands)
    }

    fn read(&self, dialect: Dialect) -> Vec<Command> {
        let own = format!("{} ({dialect:?})", self.name);
        let text = self.file.split("-- name: ").find_map(|section| {
            let (heading, text) = section.split_once('\n')?;
            (heading == self.name || heading.eq_ignore_ascii_case(&own)).then_some(text)
        });
        let lines = text.unwrap_or_default().lines().map(str::trim);
        let lines = lines.filter(|line| !line.is_empty() && !line.starts_with("--"));
        let text = String::from_iter(lines.flat_map(|line| [line, "\n"]));
        text.split_terminator(";\n").map(|sql| Command::new(sql, dialect)).collect()
    }
}

impl Command {
    fn new(sql: &str, dialect: Dialect) -> Self {
        let (sql, sign) = match dialect {
            Dialect::Sqlite => (sql.replace("unnest(", "(").replace("ANY(", "("), '?'),
            Dialect::Postgres => (sql.to_owned(), '$'),
        };
        let mut command = Self { sql: String::new(), parameters: Vec::new() };
        let mut rest = sql.as_str();
        while let Some((before, after)) = rest.split_once(':') {
            let is_in_name = |c: char| c.is_ascii_lowercase() || c == '_';
            let name = &after[..after.find(|c| !is_in_name(c)).unwrap_or(after.len())];
            command.sql += before;
            // Two colons are a cast.
            if name.is_empty() || command.sql.ends_with(':') {
                command.sql.push(':');
                rest = after;
            } else {
                let number = command.number(name);
                command.sql += &format!("{sign}{number}");
                rest = &after[name.len()..];
            }
        }
        command.sql += rest;
        command
    }

    fn number(&mut self, name: &str) -> usize {
        1 + self.parameters.iter().position(|known| known == name).unwrap_or_else(|| {
            self.parameters.push(name.to_owned());
            self.parameters.len() - 1
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_dialect_gets_its_own_commands_with_numbered_parameters() {
        let file = "-- name: BOTH\n-- Not :this.\nSELECT :a::int, 'b: c' WHERE d = ANY(:e) OR :a;\n\n\
                    -- name: OWN (postgres)\nSELECT 1;\n-- name: OWN (sqlite)\nSELECT 2;\nSELECT :f;\n";
        let read = |name, dialect| {
            let commands = Statement::named(name, file).read(dialect).into_iter();
            Vec::from_iter(commands.map(|own| format!("{} {:?}", own.sql, own.parameters)))
        };
        let numbered = r#"SELECT $1::int, 'b: c' WHERE d = ANY($2) OR $1 ["a", "e"]"#;
        assert_eq!(read("BOTH", Dialect::Postgres), [numbered]);
        assert!(read("BOTH", Dialect::Sqlite)[0].contains("d = (?2) OR ?1"));
        assert_eq!(read("OWN", Dialect::Sqlite), ["SELECT 2 []", r#"SELECT ?1 ["f"]"#]);
        assert!(Statement::named("OW", file).commands(Dialect::Sqlite).is_err());
    }
}
