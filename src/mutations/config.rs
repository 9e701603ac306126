//! The config file, and the references within its values.

use serde_json::json;

use super::mutate;
use crate::config::{self, Secrets};

const SECRET: &str = "whsec_a2VlcC10aGlzLW91dC1vZi1lcnJvcnM";
const ACCESS: &str = "
server:
  tls: {cert_file: a.pem, key_file: a.key}
  allow_from: [192.0.2.0/24, '2001:db8::/32']
  idle_timeout: 620s
admin: {tokens: [{name: support, token: 5f1c0a9be2d473865f1c0a9b, role: viewer}]}
store: {retention: 7d, max_size: 10GiB}
sources: {main: {secrets: ['${STRIPE_WEBHOOK_SECRET}'], tolerance: 5m, rate_limit: 20}}
sinks: {out: &out {type: stdout}, again: *out}
rules: [{types: '*', if: 'event.id.startsWith(\"evt_\") && size(event) > 1', to: [out, again]}]
";
const SHAPING: &str = r#"
sources: {main: {secrets: whsec_a, api_key: rk_test_a, api_version: 2026-12-16.endive}}
sinks: {out: {type: stdout}}
rules:
  - types: [v1.invoice.paid, invoice.paid]
    refetch: true
    if: object.?metadata.?app.orValue("").lowerAscii().matches("^shop") && timestamp(object.created) > now - duration("7d")
    key: "{object.customer ?? object.lines.data.0.id ?? 'none'}.{type}"
    order_wait: 30s
    keep: [$object.total, $object.lines.data.*.amount, $object.metadata]
    redact: [$object.metadata.*email*]
    to: out
"#;

#[test]
fn a_config_loads_or_has_errors_with_advice_that_keep_its_secret() {
    let examples = [
        ACCESS,
        include_str!("../../config/minimal.yaml"),
        #[cfg(feature = "default")]
        include_str!("../../config/full.yaml"),
    ]
    .map(|text| text.replace("${STRIPE_WEBHOOK_SECRET}", SECRET));
    let words =
        ["&a ", "*out", "<<: ", "!!binary ", "---\n", "- ", ": ", "|\n", "~", "${", "999999999d"];
    load_mutated(400, &examples, &words);
}

#[test]
fn a_rule_that_reads_the_object_loads_or_has_errors_with_advice() {
    load_mutated(300, &[SHAPING], &["$object", "{object.", " ?? ", ".?", ".0", "**.", "now"]);
}

fn load_mutated(cases: usize, examples: &[impl AsRef<str>], words: &[&str]) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("thinbridge.yaml");
    mutate(cases, words, |mutator| {
        std::fs::write(&path, mutator.bytes(examples)).unwrap();
        let loaded = config::load(&path, Secrets::Optional);
        let is_accepted = loaded.is_ok();
        let problems = match loaded {
            Ok(mut loaded) => [loaded.warnings(), loaded.notes()].into_iter().flatten().collect(),
            Err(problems) => problems.errors,
        };
        assert!(is_accepted || !problems.is_empty());
        for problem in problems {
            let said = problem.describe("file");
            assert!(!said.contains(SECRET) && !problem.fault.advice.is_empty(), "{said}");
        }
        is_accepted
    });
}

#[test]
fn a_value_changes_only_at_its_references_and_each_can_be_escaped() {
    let examples =
        ["a${UNSET_BY_TESTS:-b}c", "$${UNSET_BY_TESTS}", "${file:no-such-file}", "a$b{c}"];
    let load = |path: &str| {
        let text = json!({
            "sources": {"main": {"secrets": "whsec_a"}},
            "sinks": {"out": {"type": "stdout"}},
            "store": {"path": format!("x/{path}/x")},
            "rules": [{"types": "*", "to": "out"}],
        });
        let path = config::built_in(&text.to_string()).ok()?.store.path;
        Some(path.to_str()?.strip_prefix("x/")?.strip_suffix("/x")?.to_owned())
    };
    mutate(400, &["${", "$${", ":-", "file:", "${type}"], |mutator| {
        let text = mutator.text(&examples);
        let resolved = load(&text);
        assert!(text.contains("${") || resolved.as_ref().is_none_or(|own| *own == text));
        assert!(load(&text.replace("${", "$${")).is_none_or(|own| own == text));
        resolved.is_some()
    });
}
