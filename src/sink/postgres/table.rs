//! A table's name and its statements. The name is the one thing that enters them as text.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::Fault;

/// PostgreSQL would cut a longer name without a word.
const MAX_NAME: usize = 63;

pub const REVIEW: &str = include_str!("review.sql");
pub const UNFILLED: &str = include_str!("unfilled.sql");

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TableMode {
    #[default]
    Append,
    Latest,
}

pub struct Table {
    /// In quotes.
    pub name: String,
    /// The `CREATE TABLE`, on one line.
    pub definition: String,
    /// The same for the gateway itself, which other replicas may race.
    pub creation: String,
    /// What the user needs, as statements.
    pub grant: String,
    pub columns: Vec<&'static str>,
    pub begin: String,
    pub insert: String,
}

impl Table {
    pub fn new(name: &str, mode: TableMode, user: &str) -> Self {
        let quote = |name: &str| format!(r#""{}""#, name.replace('"', r#""""#));
        let schema = name.split_once('.').map(|(schema, _)| quote(schema));
        let (name, user) = (Vec::from_iter(name.splitn(2, '.').map(quote)).join("."), quote(user));
        let (sql, updates) = match mode {
            TableMode::Append => (include_str!("append.sql"), "UPDATE (delivery_id)"),
            TableMode::Latest => (include_str!("latest.sql"), "UPDATE"),
        };
        let usage = schema.map(|schema| format!(" GRANT USAGE ON SCHEMA {schema} TO {user};"));
        let grant = format!("GRANT SELECT, INSERT, {updates} ON {name} TO {user};")
            + &usage.unwrap_or_default();
        let (definition, insert) = sql.split_once(';').unwrap_or_default();
        let columns = definition
            .lines()
            .filter_map(|line| line.strip_prefix("    ")?.split(' ').next())
            .collect();
        let literal = format!("E'{}'", name.replace('\\', r"\\").replace('\'', "''"));
        let definition = one_line(definition).replace(":table", &name) + ";";
        let if_missing = definition.replacen("CREATE TABLE", "CREATE TABLE IF NOT EXISTS", 1);
        Self {
            creation: format!("{} {if_missing}", one_line(include_str!("create.sql"))),
            begin: one_line(include_str!("begin.sql")).replace(":table", &literal),
            insert: one_line(insert).replace(":table", &name),
            name,
            definition,
            grant,
            columns,
        }
    }
}

fn one_line(sql: &str) -> String {
    let lines =
        sql.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with("--"));
    Vec::from_iter(lines).join(" ")
}

pub fn fault_in(name: &str) -> Option<Fault> {
    let is_bad =
        |part: &str| part.is_empty() || part.len() > MAX_NAME || part.contains(char::is_control);
    if name.contains(['{', '}']) {
        Some(Fault::new("cannot hold placeholders", "Add a sink for each table."))
    } else {
        let advice = format!("Write `TABLE` or `SCHEMA.TABLE`, each of up to {MAX_NAME} bytes.");
        (name.matches('.').count() > 1 || name.split('.').any(is_bad))
            .then(|| Fault::new("not a table's name", advice))
    }
}
