//! Writing reports to standard output, and asking questions on a terminal.

use std::io::{IsTerminal, Write};
use std::time::Duration;

use anyhow::Result;
use indicatif::ProgressBar;
use serde::Serialize;

use crate::base::{printable, printable_json};

/// `println!`, except that a closed pipe, as from `| head`, ends the program quietly.
macro_rules! say {
    () => { say!("") };
    ($($text:tt)*) => { $crate::cli::output::line(format_args!($($text)*)) };
}

pub fn line(text: std::fmt::Arguments) {
    if let Err(error) = writeln!(std::io::stdout(), "{text}") {
        std::process::exit(if error.kind() == std::io::ErrorKind::BrokenPipe { 0 } else { 1 });
    }
}

pub fn json(value: &impl Serialize) -> Result<()> {
    say!("{}", printable_json(&serde_json::to_string_pretty(value)?));
    Ok(())
}

/// Prints rows under a header. Cells may hold event text, which is made safe for a terminal.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
    let mut table = comfy_table::Table::new();
    table.load_style(comfy_table::presets::NOTHING).set_header(header);
    table.add_rows(rows.into_iter().map(|row| row.map(|cell| printable(&cell))));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    say!("{}", table.trim_fmt());
}

/// Prints one labelled line of a description, likewise made safe.
pub fn field(label: &str, value: impl std::fmt::Display) {
    say!("  {label:<12} {}", printable(&value.to_string()));
}

/// Prints the rule that gives a delivery its message, and the others that ask for the delivery.
pub fn rules(own: &str, all: &[String]) {
    field("rule", own);
    all.iter().filter(|rule| *rule != own).for_each(|rule| field("shared with", rule));
}

/// Whether a person is there to see a question and answer it.
pub fn can_ask() -> bool {
    std::io::stdin().is_terminal() && std::io::stderr().is_terminal()
}

/// Asks on standard error. There is no answer if the input has ended.
pub fn ask(question: &str) -> std::io::Result<Option<String>> {
    let end = if std::io::stdin().is_terminal() { "" } else { "\n" };
    write!(std::io::stderr(), "{question} {end}")?;
    let mut answer = String::new();
    Ok((std::io::stdin().read_line(&mut answer)? > 0).then(|| answer.trim().to_lowercase()))
}

/// Anything but a yes is a no.
pub fn confirm(question: &str) -> std::io::Result<bool> {
    Ok(matches!(ask(&format!("{question} [y/N]"))?.as_deref(), Some("y" | "yes")))
}

/// Shows on standard error, and only if that is a terminal.
pub fn spinner() -> ProgressBar {
    let spinner = ProgressBar::new_spinner();
    spinner.enable_steady_tick(Duration::from_millis(120));
    spinner
}

/// JSON laid out for reading, with every number and string as it was written.
pub fn indented(json: &serde_json::value::RawValue, depth: usize) -> String {
    let block = |open, items: Vec<String>, close| {
        let (outer, inner) = ("  ".repeat(depth), "  ".repeat(depth + 1));
        format!("{open}\n{inner}{}\n{outer}{close}", items.join(&format!(",\n{inner}")))
    };
    if let Ok(fields) = serde_json::from_str::<crate::base::json::Fields>(json.get())
        && !fields.is_empty()
    {
        let field = |(key, value): (&String, _)| {
            let key = printable_json(&serde_json::Value::from(key.as_str()).to_string());
            format!("{key}: {}", indented(value, depth + 1))
        };
        return block('{', fields.iter().map(|(key, value)| field((key, *value))).collect(), '}');
    }
    match serde_json::from_str::<Vec<_>>(json.get()) {
        Ok(items) if !items.is_empty() => {
            block('[', items.into_iter().map(|i| indented(i, depth + 1)).collect(), ']')
        }
        _ => printable_json(json.get()),
    }
}
