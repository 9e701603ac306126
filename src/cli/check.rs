//! `thinbridge check`

use anyhow::Result;
use serde::Serialize;

use super::finding::Finding;
use super::{Exit, Global, connect, output, rule_tests, store_check};
use crate::base::{count, printable};
use crate::config::{Config, Problem, Secrets};

#[derive(clap::Args)]
pub struct Args {
    /// Also try each API key, the store and each target, without publishing
    #[arg(long)]
    connect: bool,
    /// Also read all of a SQLite store, and list the events that damage has made unreadable
    #[arg(long, requires = "connect")]
    verify_store: bool,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
}

#[derive(Default, Serialize)]
struct Report {
    ok: bool,
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
    /// What the config cannot show to be right or wrong. These fail no check.
    notes: Vec<Problem>,
    /// Settings whose variable or file is absent here, and that were therefore not checked.
    unresolved: Vec<Problem>,
    tests: Vec<Finding>,
    connections: Vec<Finding>,
    /// The ids that `--verify-store` has found.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    unreadable_events: Vec<String>,
}

pub async fn run(args: Args, global: &Global) -> Result<()> {
    let mut loaded =
        match global.load(if args.connect { Secrets::Required } else { Secrets::Optional }) {
            Ok(loaded) => loaded,
            Err(problems) if global.json => {
                output::json(&Report { errors: problems.errors, ..Report::default() })?;
                return Err(Exit(2).into());
            }
            Err(problems) => return Err(problems.into()),
        };
    let mut report = Report {
        warnings: loaded.warnings(),
        notes: loaded.notes(),
        unresolved: loaded.absent().collect(),
        tests: rule_tests::run(&loaded.config),
        ..Report::default()
    };
    if args.connect {
        if args.verify_store {
            let (finding, unreadable) = store_check::verify(&loaded.config.store).await;
            (report.connections, report.unreadable_events) = (vec![finding], unreadable);
        }
        let tried = connect::try_all(&loaded.config).await;
        report.connections.extend(tried.findings);
        for (path, fault) in tried.warnings {
            let warning = loaded.problem(&path, fault);
            let is_same =
                |other: &Problem| other.path == warning.path && other.fault == warning.fault;
            report.notes.retain(|note| !is_same(note));
            report.warnings.retain(|earlier| !is_same(earlier));
            report.warnings.push(warning);
        }
    }
    let failures =
        report.tests.iter().chain(&report.connections).filter(|finding| !finding.ok).count();
    report.ok = failures == 0 && (report.warnings.is_empty() || !args.strict);
    if global.json {
        output::json(&report)?;
    } else {
        print(&report, &global.config_path().display().to_string(), &loaded.config, failures);
    }
    if report.ok { Ok(()) } else { Err(Exit(1).into()) }
}

fn print(report: &Report, file: &str, config: &Config, failures: usize) {
    for warning in &report.warnings {
        say!("warning: {}\n", warning.describe(file));
    }
    for note in &report.notes {
        say!("note: {}\n", note.describe(file));
    }
    for (kind, findings) in [("test ", &report.tests), ("", &report.connections)] {
        for Finding { name, ok, detail } in findings {
            say!(
                "{:<7}{}",
                if *ok { "ok" } else { "FAILED" },
                printable(&format!("{kind}{name}: {detail}"))
            );
        }
        if !findings.is_empty() {
            say!();
        }
    }
    for id in &report.unreadable_events {
        say!("cannot be read: {}", printable(id));
    }
    for absent in &report.unresolved {
        say!("not checked, and needed by `run`: {}: {}", absent.path, absent.fault.cause);
    }
    let parts = [
        (config.sources.len(), "source"),
        (config.sinks.len(), "sink"),
        (config.rules.len(), "rule"),
    ];
    let findings = [(report.warnings.len(), "warning"), (failures, "failure")]
        .into_iter()
        .filter(|(n, _)| *n > 0);
    let counts: Vec<_> =
        parts.into_iter().chain(findings).map(|(number, noun)| count(number, noun)).collect();
    say!("{file} {}: {}.", if report.ok { "is good" } else { "does not pass" }, counts.join(", "));
}
