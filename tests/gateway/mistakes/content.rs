//! Mistakes in conditions, `keep`, `refetch`, `complete` and templates.

use super::config::{HYDRATE, Mistake, TYPES, each_is_named, in_rule, instead};
use crate::support::*;

/// A second rule for the same events and sink, after one with a condition on fetched data.
fn second_rule<'a>(settings: &str, message: &'a str) -> Mistake<'a> {
    let first = format!("{HYDRATE}\n    if: object.balance > 0\n    to: stream");
    (HYDRATE, format!("{first}\n  - types: {TYPES}\n    {settings}"), message)
}

#[tokio::test]
async fn what_can_never_be_right_is_refused() {
    let mistakes = [
        in_rule("if: objcet.email != ''", "Did you mean `object`?"),
        in_rule("if: object.metadata.app == shop", "text in quotes"),
        in_rule("if: object.name.startswith('a')", "Did you mean `startsWith`?"),
        in_rule("if: object.name.matches('[a')", "not a usable regular expression"),
        in_rule("if: object.a == 1 and object.b == 2", "Write `&&`"),
        in_rule("if: !event.livemode", "YAML drops a leading `!`"),
        in_rule("if: ! has(object.email)", "YAML drops a leading `!`"),
        in_rule("if: \"a\" == object.name", "in single quotes"),
        in_rule("if:", "has no value"),
        in_rule("keep:", "has no value"),
        in_rule("if: object.balance > 0\n    stop: true", "decided after the fetch"),
        in_rule("keep: lines[0].id", "not a path to a field"),
        in_rule("complete: 'a, b'", "not a list's name"),
        instead(HYDRATE, "key: '{object.customer}'", "can never have an object to read"),
        instead(
            TYPES,
            "v2.core.health.api_error.firing\n    key: '{object.id}'",
            "none of the rule's types",
        ),
        in_rule("key: '{event.hydration.related_object.object.id}'", "as `{object.customer}`"),
        in_rule("key: '{object.customer || object.id}'", "Join choices with `??`"),
        in_rule(r#"key: '{object.customer ?? "none"}'"#, "in single quotes"),
        in_rule("key: '{object.id}'\n    order_wait: 10", "order_wait"),
        in_rule("api_version: latest", "api_version"),
        in_rule("keep: $objects.id", "$object"),
        second_rule("hydrate: event", "must fetch alike"),
        in_rule(
            &format!(
                "expand: [a, b]\n    if: object.a > 0\n    to: stream\n  - types: {TYPES}\n    {HYDRATE}\n    expand: [b, a]"
            ),
            "in the same order",
        ),
        second_rule(&format!("{HYDRATE}\n    expand: tax"), "must fetch alike"),
    ];
    each_is_named(&mistakes, 2, "has 1 error").await;
}

#[tokio::test]
async fn what_is_probably_wrong_is_warned_of() {
    let refetched = format!("{TYPES}\n    {HYDRATE}");
    let mistakes = [
        instead(
            HYDRATE,
            "if: object.metadata.app == 'a'",
            "a thin event does not have until it is fetched",
        ),
        instead(
            HYDRATE,
            "hydrate: related_object\n    if: has(event.changes.before)",
            "Add `event` to `hydrate`",
        ),
        in_rule("if: object.metadata.seats == 12", "as all metadata is"),
        in_rule("if: event.livemode == 'true'", "is a boolean"),
        in_rule("if: type(object.address) == 'map'", "a type is not text"),
        in_rule(
            "if: object.tax_ids.data.exists(t, t.type == 'eu_vat')",
            "Add `complete: [tax_ids]`",
        ),
        in_rule("if: size(object.tax_ids) > 0", "are in `object.tax_ids.data`"),
        in_rule("keep: '**.id, name'", "is not one path"),
        in_rule("redact: '**.name email'", "is not one path"),
        instead(
            TYPES,
            "[v1.customer.updated, customer.updated]\n    keep: hydration.related_object",
            "nothing of a snapshot",
        ),
        in_rule("key: event.data.object.customer", "is plain text"),
        in_rule("key: '{event.related_object.customer}'", "names no field"),
        in_rule("complete: object.tax_ids", "Did you mean `tax_ids`?"),
        instead(HYDRATE, &format!("to: stream\n  - types: {TYPES}\n    keep: id"), "consumers get"),
        in_rule("keep: data.object.id", "matches nothing"),
        in_rule("refetch: true", "is for snapshot events"),
        instead(&refetched, "customer.discount.created\n    refetch: true", "no URL is known"),
        in_rule("complete: tax_id", "Did you mean `tax_ids`?"),
        in_rule("complete: latest_invoice.line", "is not expanded"),
        in_rule("complete: latest_invoice.total", "no list is known"),
        in_rule("complete: subscriptions.data.items", "within the items of another list"),
        instead(HYDRATE, "complete: tax_ids", "no object is fetched"),
        in_rule("key: '{event.data.object.customer}'", "a thin event lacks it then"),
        in_rule("key: '{event.customer}'", "names no field"),
        in_rule("order_wait: 5s", "has no effect"),
        about("v1.invoice.paid", "key: '{object.custmer}'", "Did you mean `customer`?"),
        instead(
            TYPES,
            "v1.customer.*\n    to: stream\n  - types: v1.invoice.*\n    key: '{object.customer}'",
            "they can overtake",
        ),
        second_rule(&format!("{HYDRATE}\n    keep: '**.id'"), "consumers get"),
        second_rule(&format!("{HYDRATE}\n    key: '{{context}}'"), "Give both the same `key`"),
    ];
    each_is_named(&mistakes, 1, "1 warning").await;
}

/// The rule, for events of one type.
fn about<'a>(event_type: &str, setting: &str, message: &'a str) -> Mistake<'a> {
    instead(TYPES, &format!("{event_type}\n    {setting}"), message)
}

fn invoices<'a>(setting: &str, message: &'a str) -> Mistake<'a> {
    about("v1.invoice.*", setting, message)
}

#[tokio::test]
async fn an_expansion_that_stripes_sdk_does_not_know_is_warned_of() {
    let mistakes = [
        invoices("expand: lines.data.price", "mean `lines.data.pricing.price_details.price`?"),
        invoices("expand: subscription", "mean `parent.subscription_details.subscription`?"),
        invoices("expand: payment_intent", "Choose from `account_tax_ids`"),
        invoices("expand: custmer.tax", "Did you mean `customer.tax`?"),
        invoices("expand: customer.taxes", "is not known to have `customer.taxes`"),
        invoices("expand: lines.discounts", "Did you mean `lines.data.discounts`?"),
        invoices("expand: data.customer", "is not known to have `data`"),
        in_rule("expand: latest_invoice", "Give such types a rule of their own"),
    ];
    each_is_named(&mistakes, 1, "1 warning").await;
    let good = [
        invoices(
            "expand: [customer.tax, discounts.source.coupon, payments.data.payment.charge]",
            "",
        ),
        about("v1.price.*", "expand: [tiers, currency_options.eur.tiers, product]", ""),
        about("v1.charge.succeeded", "expand: balance_transaction.source.customer", ""),
        in_rule("when: {related_object.type: subscription}\n    expand: latest_invoice", ""),
    ];
    each_is_named(&good, 0, "is good").await;
}

#[tokio::test]
async fn in_another_api_version_an_unknown_expansion_gets_only_a_note() {
    for version in ["2025-02-24.acacia", "2099-01-01.endive", "2026-11-18.preview", "'${ABSENT}'"] {
        let config = format!(
            "sources: {{main: {{secrets: {SECRET}, api_key: rk_test_a, api_version: {version}}}}}\n\
             {OUT}rules: [{{types: v1.invoice.paid, hydrate: related_object, to: out,
               expand: charge.refunds, complete: charge.refunds}}]"
        );
        let said = Project::new(&config).run(&["check", "--strict"]).await.text();
        assert_has(&said, &["note: ", "is not known to have `charge`"]);
    }
}

fn on_invoices<'a>(condition: &str, message: &'a str) -> Mistake<'a> {
    invoices(&format!("if: |-\n      {condition}"), message)
}

#[tokio::test]
async fn a_condition_that_can_never_work_is_warned_of() {
    let mistakes = [
        ("object.total / 100.0 > 4.0", "an integer and a decimal number, at `object.total`"),
        ("object.lines.data[0].amount * 1.2 > 5", "as in `double(a) / 100.0`"),
        ("size(event.id) * 0.5 > 1", "as in `double(a) / 100.0`"),
        ("object.total / 0 > 1", "divides by zero"),
        ("object.total > '100'", "write a number with no quotes"),
        ("object.metadata.seats > 10", "Metadata is always text"),
        ("event.created > 1700000000", "cannot take text and an integer, at `event.created`"),
        ("object.due_date > null", "cannot take an integer and null"),
        ("object.total == '100'", "Remove the quotes"),
        ("object.attempted != 'true'", "`object.attempted` is a boolean"),
        ("object.currency in [1, 2]", "never equal"),
        ("object.discounts == 'di_1'", "write `b in a`"),
        ("'eur' in object.currency", "write `a.contains(b)`"),
        ("object.total.startsWith('1')", "It takes text"),
        ("object.discounts.contains('di_1')", "write `b in a`"),
        ("object.discounts.exists(d, d.id == 'di_1')", "the rule's `expand`"),
        ("object.customer.email == 'a'", "the rule's `expand`"),
        ("has(object.customer.email)", "the rule's `expand`"),
        ("object.currency.all(c, c == 'a')", "is text, not a list"),
        ("object.discounts.all(d, d)", "text stands where true or false is needed"),
        ("object.attempted && object.total", "an integer stands where"),
        ("object.metadata.app", "it gives text, and not true or false"),
        ("object.discounts.filter(d, d == 'di_1')", "it gives a list"),
        ("object.lines[0].amount > 0", "are in `object.lines.data`"),
        ("object.status == 'paid' && object.total > 0 && object.status == 'open'", "two values"),
        ("event.type == 'invoice.paid'", "is not among `types`"),
        ("object.subscription != null", "mean `parent.subscription_details.subscription`?"),
        ("object.totl > 0", "Did you mean `total`?"),
    ];
    let mut mistakes = Vec::from(mistakes.map(|(text, message)| on_invoices(text, message)));
    mistakes.push(invoices("expand: customer\n    if: object.customer == 'cus_1'", "its `id`"));
    each_is_named(&mistakes, 1, "1 warning").await;
}

#[tokio::test]
async fn a_condition_that_can_work_passes() {
    let mut good = Vec::from(
        [
            "double(object.total) / 100.0 > 4 && object.total > 4.5 && object.total != 1.0",
            "object.due_date != null && object.due_date - object.created > 86400",
            "object.metadata.livemode == 'true' && int(object.metadata.seats) % 2 == 0",
            "(type(object.customer) == map ? object.customer.id : object.customer) == 'cus_1'",
            "object.metadata.exists(key, key.startsWith('a')) && 'di_1' in object.discounts",
            "object.discounts.map(d, size(d)).exists_one(n, n > 3) || object.attempted",
            "object.status == 'paid' && object.status != 'open' || object.status == 'open'",
            "event.type == 'v1.invoice.paid' && !(object.status == 'a') && object.status == 'b'",
            "has(object.totl) && object.totl * 1.5 > 2",
            "object.status_transitions.paid_at > 0 && event.created > '2026'",
            "object.customer_email.lowerAscii().matches(r'@example\\.com$')",
            "now - timestamp(object.created) < duration('7d') && timestamp(event.created) <= now",
            "object.?parent.?subscription_details.?metadata.?app.orValue('') == 'shop'",
        ]
        .map(|text| on_invoices(text, "")),
    );
    good.extend([
        on_invoices("object.charge != null", "note: "),
        invoices("key: '{object.customer.email}'", "seems never to have a value"),
        invoices("expand: customer\n    if: object.customer.balance > 0", ""),
        about("v1.coupon.*", "if: object.percent_off / 100.0 > 0.1", ""),
        about("v1.price.*", "if: double(object.unit_amount_decimal) * 1.5 > 1", ""),
        about("v2.core.account.updated", "if: object.total / 100.0 > 4.0", ""),
        about(
            "v1.payment_intent.succeeded",
            "complete: latest_charge.refunds\n    if: object.latest_charge.refunds.data.all(r, r.amount > 0)",
            "",
        ),
    ]);
    each_is_named(&good, 0, "is good").await;
}
