//! `thinbridge init`

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::json;

use super::{Global, output};
use crate::base::{Fault, did_you_mean, printable};
use crate::sink::{self, Starter};
use crate::stripe::catalogue;

const STRIPE_LISTEN: &str = "env -u STRIPE_API_KEY stripe listen";

#[derive(clap::Args)]
pub struct Args {
    /// Where events go. Without this, a terminal is asked, and a script gets stdout
    #[arg(long, value_name = "TYPE", ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(names()).try_map(|name| find(&name)))]
    sink: Option<NamedStarter>,
    /// Add each event's full data and its object, fetched with a Stripe API key
    #[arg(long)]
    hydrate: bool,
}

/// A type of sink, which is its name in the config too.
type NamedStarter = (&'static str, Starter);

pub fn run(args: &Args, global: &Global) -> Result<()> {
    let path = global.config_path();
    if path.symlink_metadata().is_ok() {
        let advice = "It was left as it is. Name a new file with --config.";
        return Err(Fault::new(format!("{} exists already", path.display()), advice).into());
    }
    let ((sink, starter), hydrate) = match args.sink.clone() {
        Some(choice) => (choice, args.hydrate),
        None if output::can_ask() && !global.json => {
            (ask_for_sink()?, args.hydrate || ask_whether_to_hydrate()?)
        }
        None => (find(default())?, args.hydrate),
    };
    create(&path, &config(sink, &starter, hydrate)).map_err(|error| {
        let advice = "Name a file in a folder that exists and is writable with --config.";
        Fault::new(format!("cannot write {}: {error}", path.display()), advice)
    })?;
    if global.json {
        let file = path.display().to_string();
        return output::json(&json!({"file": file, "sink": sink, "hydrate": hydrate}));
    }
    say!("Wrote {}, which sends customer and invoice events to {sink}.", path.display());
    say_what_next(&starter, hydrate, global);
    Ok(())
}

fn choices() -> impl Iterator<Item = NamedStarter> {
    sink::types().iter().filter_map(|own| Some((own.name, (own.starter)()?)))
}

fn names() -> impl Iterator<Item = &'static str> {
    choices().map(|(name, _)| name)
}

fn default() -> &'static str {
    names().next().unwrap_or_default()
}

fn find(name: &str) -> Result<NamedStarter, Fault> {
    let found = choices().find(|(own, _)| own.eq_ignore_ascii_case(name));
    found.ok_or_else(|| Fault::new("That is not a type of sink", did_you_mean(name, names())))
}

fn ask_for_sink() -> Result<NamedStarter> {
    let (choices, default) = (Vec::from_iter(names()).join(", "), default());
    let question = format!("Where should events go? The choices are:\n  {choices}\n[{default}]");
    ask(&question, |answer| find(if answer.is_empty() { default } else { answer }))
}

fn ask_whether_to_hydrate() -> Result<bool> {
    let question = "Stripe's thin events hold little more than ids. With an API key, the gateway \
        can add\neach event's full data and its object. Fetch those? [y/N]";
    ask(question, |answer| match answer {
        "y" | "yes" => Ok(true),
        "" | "n" | "no" => Ok(false),
        _ => Err(Fault::new("That is not an answer", "Type `y` or `n`.")),
    })
}

/// Asks until `read` accepts the answer.
fn ask<T>(question: &str, read: impl Fn(&str) -> Result<T, Fault>) -> Result<T> {
    loop {
        let answer =
            output::ask(question)?.context("there was no answer, so nothing was written")?;
        match read(&answer) {
            Ok(value) => return Ok(value),
            Err(fault) => writeln!(io::stderr(), "{fault}")?,
        }
    }
}

fn config(sink: &str, starter: &Starter, hydrate: bool) -> String {
    let settings = String::from_iter(starter.settings.iter().map(|line| format!("    {line}\n")));
    include_str!("starter.yaml")
        .replace("<SINK>", sink)
        .replace("<SETTINGS>", &settings)
        .replace("<API_VERSION>", catalogue::api_version())
        .replace("<OFF>", if hydrate { "" } else { "# " })
}

/// Never replaces a file, and never leaves half of one to block the next try.
fn create(path: &Path, text: &str) -> io::Result<()> {
    let mut file = std::fs::File::create_new(path)?;
    file.write_all(text.as_bytes()).inspect_err(|_| drop(std::fs::remove_file(path)))
}

fn say_what_next(starter: &Starter, hydrate: bool, global: &Global) {
    if let Some(prepare) = starter.prepare {
        say!("{prepare}");
    }
    let config = global.config.as_ref().map(|path| {
        format!("THINBRIDGE_CONFIG='{}'", printable(&path.to_string_lossy()).replace('\'', r"'\''"))
    });
    let variables = ["STRIPE_WEBHOOK_SECRET=whsec_$(openssl rand -hex 16)"]
        .into_iter()
        .chain(hydrate.then_some("STRIPE_API_KEY=rk_test_YOUR_KEY"))
        .chain(starter.variables.iter().copied())
        .chain(config.as_deref());
    say!("\nTo send it a made-up event, run these with your own values:\n");
    say!("  export {}", Vec::from_iter(variables).join(" \\\n    "));
    say!("  thinbridge check --connect");
    say!("  thinbridge run &");
    say!("  thinbridge send v1.customer.created");
    say!("\n`thinbridge status` then shows whether it arrived, and `kill %1` stops the gateway.");
    say!("For real events, start it with the secret of the Stripe CLI (1.51 or later) instead.");
    say!(
        "`env -u` hides the gateway's read-only API key, which the Stripe CLI would try to use.\n"
    );
    say!("  export STRIPE_WEBHOOK_SECRET=$({STRIPE_LISTEN} --print-secret)");
    say!("  thinbridge run &");
    say!("  {STRIPE_LISTEN} --all-thin --forward-to localhost:8080/webhooks/main");
}
