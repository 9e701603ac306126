//! Pairs of settings of which one overrides or voids the other.

use super::config::{HYDRATE, Mistake, TYPES, each_is_named, in_rule, instead};
use crate::support::*;

const KEY: &str = "api_key: rk_test_hunter2";
const SECRETS: &str = "secrets: whsec_hunter2hunter2hunter2hunter2";

fn in_server<'a>(settings: &str, message: &'a str) -> Mistake<'a> {
    instead("ack: stored", settings, message)
}

/// Another source, before the first, with these settings.
fn second_source<'a>(settings: &str, message: &'a str) -> Mistake<'a> {
    let other = format!("other: {{{SECRETS}, api_version: 2026-12-16.endive, {settings}}}");
    instead("sources:", &format!("sources:\n  {other}"), message)
}

/// A rule before the first one, whose own settings follow its `types`.
fn after<'a>(earlier: &str, settings: &str, message: &'a str) -> Mistake<'a> {
    let rules = format!("- {{{earlier}}}\n  - types: {settings}");
    instead("- types: v1.customer.*", &rules, message)
}

#[tokio::test]
async fn a_setting_that_another_voids_is_warned_of() {
    let mistakes = [
        in_server("ack_timeout: 20s", "no effect under `ack: stored`"),
        in_rule(
            "when: {related_object.type: a, related_object: {type: customer}}",
            "the later one",
        ),
        in_server("max_in_flight: 2000", "Raise `max_connections` too"),
        in_server("allow_from: [192.0.2.0/24, 0.0.0.0/0]", "a range of all addresses"),
        instead(KEY, &format!("{KEY}\n    test_api_key: rk_test_other"), "in its place"),
        second_source(&format!("{KEY}, rate_limit: 80"), "the lower one of `main`"),
    ];
    each_is_named(&mistakes, 1, "1 warning").await;

    let queue = "sqs: {queue_url: 'https://sqs.us-east-1.amazonaws.com/123456789012/events'}";
    let config = format!(
        "server: {{ack: delivered, ack_timeout: 20s, allow_from: 192.0.2.0/24}}\n\
         sources: {{main: {{{queue}, tolerance: 10m}}}}\n{OUT}{ALL_TO_OUT}"
    );
    let said = Project::new(&config).run(&["check"]).await.text();
    assert_has(&said, &["ack_timeout: is for", "allow_from: is for", "tolerance: is for"]);
}

#[tokio::test]
async fn two_variables_for_one_setting_are_warned_of() {
    let project = Project::new(&plain_config(""))
        .env("THINBRIDGE_STORE__RETENTION", "2d")
        .env("THINBRIDGE_store__retention", "3d");
    assert_has(&project.run(&["check"]).await.text(), &["names the same setting", "1 warning"]);
}

#[tokio::test]
async fn a_part_of_a_rule_that_another_voids_is_warned_of() {
    let two = "[v1.customer.created, v1.invoice.paid]";
    let types = |more: &str, message| instead(TYPES, &format!("{two}\n    {more}"), message);
    let invoices =
        |more: &str, message| instead(TYPES, &format!("v1.invoice.paid\n    {more}"), message);
    let same = format!("types: v1.*, {HYDRATE}, to: [stream, jobs, bus]");
    let later = |more: &str, message| after(&same, &format!("{TYPES}\n    {more}"), message);
    let forward = "hydrate: related_object\n    if_unavailable: forward";
    let mistakes = [
        types("except: v1.invoice.*", "`v1.invoice.paid` has no effect: `except`"),
        types("when: {related_object.type: customer}", "`v1.invoice.paid` has no effect"),
        instead(
            TYPES,
            "[v1.invoice.paid, invoice.paid]\n    when: {payload: thin}",
            "`when.payload` leaves",
        ),
        after("types: v1.invoice.*, stop: true", two, "`rule-1` takes its events and stops"),
        after("types: v1.*, except: v1.payout.*, stop: true", TYPES, "takes its events and stops"),
        after("types: v1.payout.*, stop: true, redact: '**.name'", TYPES, "has no `to`"),
        instead(TYPES, "invoice.paid\n    refetch: true", "`event` has no effect"),
        instead(HYDRATE, &format!("{forward}\n    if: object.livemode"), "`object == null ||`"),
        in_rule("keep: '**.email'\n    redact: '**.*email*'", "`redact` removes `**.*email*`"),
        invoices("complete: lines\n    keep: hydration.*.object.total", "as `keep` leaves out"),
        invoices("expand: customer\n    redact: '**.customer'", "as `redact` leaves out"),
        later("key: '{context}'", "Give both the same `key`"),
        later("if_unavailable: forward", "Give both the same `if_unavailable`"),
        later("if: event.livemode", "holds nothing back"),
    ];
    each_is_named(&mistakes, 1, "1 warning").await;
}

#[tokio::test]
async fn settings_that_work_together_pass() {
    let forward = "hydrate: related_object\n    if_unavailable: forward";
    let decided = "complete: lines\n    if: size(object.lines.data) > 9\n    keep: id";
    let good = [
        in_server("ack: '${ABSENT}', ack_timeout: 20s", ""),
        in_server("max_connections: 100", ""),
        in_server("allow_from: [0.0.0.0/0, '::/0']", ""),
        second_source("api_key: rk_test_other, rate_limit: 80", ""),
        instead(KEY, "api_key: '${ABSENT}'\n    test_api_key: rk_test_other", ""),
        after("types: v1.customer.deleted, stop: true", TYPES, ""),
        after(
            &format!("types: v1.*, {HYDRATE}, to: bus"),
            &format!("{TYPES}\n    if: event.livemode"),
            "",
        ),
        instead(HYDRATE, &format!("{forward}\n    if: object == null || object.livemode"), ""),
        in_rule("keep: hydration.related_object\n    redact: '**.email'", ""),
        instead(TYPES, &format!("v1.invoice.paid\n    {decided}"), ""),
    ];
    each_is_named(&good, 0, "is good").await;
}
