use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::base::Time;
use crate::stripe::fields::Content;

/// 2026-01-01T00:00:00.500Z
const NOW: Time = Time(1_767_225_600_500);

fn snapshot(object: Value) -> String {
    json!({"object": "event", "livemode": true, "data": {"object": object}}).to_string()
}

fn invoice() -> String {
    snapshot(json!({
        "amount": 250, "rate": 0.5, "customer": "cus_SECRET", "discount": null,
        "metadata": {"app": "shop", "seats": "12", "note": "SECRET"},
        "lines": [{"n": 1, "metadata": null}, {"n": 2, "metadata": {"sku": "a"}}],
    }))
}

fn evaluate(text: &str, json: &str) -> Result<bool, String> {
    Condition::from(text.to_owned())
        .holds(&Facts::new(json, NOW))
        .map_err(|fault| fault.to_string())
}

#[test]
fn values_behave_as_people_expect() {
    for text in [
        r#"object.metadata.app == "shop" && event.livemode"#,
        "object.amount + 1 == 251 && object.amount / 100 == 2 && object.amount > object.rate",
        "object.metadata.absent == null && object.metadata['absent'] != 'x'",
        "!has(object.metadata.absent) && has(object.discount) && !has(object.discount.id)",
        "int(object.metadata.seats) >= 12 && 'app' in object.metadata",
        "object.lines.exists(line, line.metadata.sku == 'a') && object.lines[0].n == 1",
        "object.lines.map(line, line.n) == [1, 2] && size(object.lines.filter(l, l.n > 1)) == 1",
        "object.metadata.exists_one(key, key.startsWith('se')) && type(object.customer) == string",
        "{'a': object.amount}.a in [250]",
        "object.absent == 1 || true",
        r"object.customer.matches(r'^cus_\w+$') && !matches(object.metadata.app, '^hop')",
        "object.customer.lowerAscii() == 'cus_secret' && 'É'.lowerAscii() == 'É'",
        "now == timestamp('2026-01-01T01:00:00.5+01:00') && int(now) == 1767225600",
        "now - timestamp(1767225600) == duration('500ms') && duration('1.5h') == duration('1h30m')",
        "timestamp(object.amount) < now - duration('30d') && duration('-1s') + now < now",
        "string(timestamp(0)).startsWith('1970-01-01T00:00:00')",
        "object.?metadata.?app.orValue('') == 'shop' && object.?metadata.app == 'shop'",
        "object.?absent.deeper[0].orValue(7) == 7 && !object.?discount.hasValue()",
        "object.customer.?email == null && object.lines[?5].n.or(object.?amount).value() == 250",
    ] {
        assert_eq!(evaluate(text, &invoice()), Ok(true), "{text}");
    }
}

#[test]
fn object_is_the_fetched_one_or_else_a_snapshots_or_else_null() {
    let fetched = json!({"related_object": {"object": {"n": 1}}});
    for (kind, hydration, expected) in [
        ("event", &fetched, "object.n == 1"),
        ("v2.core.event", &fetched, "object.n == 1"),
        ("event", &json!({"related_object": {}}), "object.n == 2"),
        ("v2.core.event", &Value::Null, "object == null"),
    ] {
        let message = json!({"object": kind, "data": {"object": {"n": 2}}, "hydration": hydration});
        assert_eq!(evaluate(expected, &message.to_string()), Ok(true), "{message}");
    }
}

#[test]
fn an_error_names_the_field_and_quotes_no_value() {
    for (text, expected) in [
        ("object.amuont > 1", "there is no `object.amuont`. Check the spelling, or ask `has()`"),
        ("object.discount.id == 'a'", "no `object.discount.id`, because `object.discount` is null"),
        ("object.customer.email == 'a'", "because `object.customer` is text"),
        ("has(object.customer.email)", "`object.customer` is text, and has no fields"),
        ("object[object.customer] == 1", "there is no `object[…]`"),
        ("object.lines[7].n == 1", "there is no `object.lines[7]`"),
        (
            "object.metadata.note > 5",
            "`>` cannot take text and an integer, at `object.metadata.note`",
        ),
        ("object.metadata.absent > 5", "`>` cannot take null and an integer"),
        ("object.customer + 1 == 2", "`+` cannot take text and an integer, at `object.customer`"),
        (
            "int(object.metadata.note) > 5",
            "`int` cannot convert its value, at `object.metadata.note`",
        ),
        ("object.discount.all(x, x)", "`object.discount` is null, not a list"),
        ("object.amount.matches('a')", "`matches` cannot take an integer, at `object.amount`"),
        ("timestamp(object.customer) < now", "`timestamp` cannot convert its value, at `object.c"),
        ("timestamp(1767225600000) > now", "`timestamp` cannot convert its value"),
        ("now + duration('3000000d') > now", "`+` overflows"),
        ("duration('1h30') > duration('1h')", "`duration` cannot convert its value"),
        ("duration('18446744073709551615s 1000ms') > duration('1h')", "`duration` cannot convert"),
        ("object.amount < now", "`<` cannot take an integer and a timestamp"),
        ("now > object.amount", "`>` cannot take a timestamp and an integer"),
        ("object.amount + duration('1s') > now", "mixes a time with a number"),
        ("object.?absent.value() == 1", "`value` cannot take null, at `object.absent`"),
        ("object.customer", "it gives text, and not true or false"),
        ("object.customer && true", "`object.customer`"),
        ("{object.customer: 1, object.customer: 2} == {}", "`object.customer`"),
    ] {
        let error = evaluate(text, &invoice()).unwrap_err();
        assert!(error.contains(expected) && !error.contains("SECRET"), "{text}: {error}");
    }
}

#[test]
fn what_can_never_work_is_refused_with_its_place() {
    for (text, expected, place) in [
        ("object.a == 1 &&\n object.b = 2", "Compare with `==`", Some((2, 11))),
        ("object.a and object.b", "Write `&&`", Some((1, 10))),
        ("true && objcet.a", "unknown variable `objcet`. Did you mean `object`?", Some((1, 9))),
        ("[1].all(x, x > 0) && x", "unknown variable `x`", Some((1, 22))),
        ("object.a.startWith('a')", "Did you mean `startsWith`?", Some((1, 19))),
        ("object.a.matches('(')", "not a usable regular expression", Some((1, 17))),
        ("object.a.matches('(a{900}){900}')", "not a usable regular expression", Some((1, 17))),
        ("'a'.matches(object.a)", "is not plain text", Some((1, 12))),
        ("[?object.?a] == []", "cannot have an optional item", Some((1, 1))),
        ("_f(1)", "unknown function `_f`", Some((1, 3))),
        ("contains(object.a, 'a')", "is not called this way", Some((1, 9))),
        (&format!("'{}' == ''", "a".repeat(4096)), "over 4096 bytes", None),
        (&format!("{}true{}", "(".repeat(2000), ")".repeat(2000)), "levels deep", None),
        (&format!("1{} > 0", "+1".repeat(2000)), "levels deep", None),
        (&format!("event{}", ".a".repeat(2000)), "levels deep", None),
    ] {
        let condition = Condition::from(text.to_owned());
        let invalid = condition.invalid().unwrap();
        assert!(invalid.fault.to_string().contains(expected), "{text}: {}", invalid.fault);
        assert_eq!(invalid.place, place, "{text}");
    }
}

#[test]
fn a_long_list_of_alternatives_is_not_deep() {
    let text =
        Vec::from_iter((0..150).map(|n| format!("object.amount == {}", n + 101))).join(" || ");
    assert_eq!(evaluate(&text, &invoice()), Ok(true));
}

#[test]
fn work_is_bounded_however_it_is_multiplied() {
    let json = snapshot(json!({"list": Vec::from_iter(0..5000), "text": "a".repeat(1 << 20)}));
    let ten = "[0,1,2,3,4,5,6,7,8,9]";
    let doubled = ".map(s, s + s)".repeat(12);
    for text in [
        "object.list.all(a, object.list.all(b, a + b >= 0))",
        "object.list.exists(a, -1 in object.list) || true",
        "object.list.exists(a, object.text.contains('b'))",
        "object.text.matches('(a*){50}b')",
        "object.list.exists(a, object.?text.orValue('').lowerAscii() == '')",
        "object.list.exists(a, 'aaaaaaaaaaaaaaaaaaaa'.matches('(a?){100}b'))",
        &format!("{}true{}", format!("{ten}.all(x, ").repeat(9), ")".repeat(9)),
        &format!("size([object.text]{doubled}) == 1"),
    ] {
        assert!(evaluate(text, &json).unwrap_err().contains("over 1000000 steps"), "{text}");
    }
    assert_eq!(evaluate("object.list.all(a, a >= 0) && object != null", &json), Ok(true));
}

#[test]
fn quick_facts_give_up_on_a_large_message_or_a_long_loop() {
    let condition = Condition::from("object.all(n, n >= 0)".to_owned());
    for (items, gives_up) in [(10, false), (5000, true), (50_000, true)] {
        let json = snapshot((0..items).collect());
        let facts = Facts::quick(&json, NOW);
        assert_eq!((condition.holds(&facts).is_err(), facts.gave_up()), (gives_up, gives_up));
    }
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn no_condition_leaks_a_value(
        left in r"object\.(customer|metadata|metadata\.note|lines|amount)|object\[object\.customer\]",
        right in r"object\.(customer|metadata|discount)|1|0|\[1\]|\{1: 2\}|null",
        form in r"L (\+|-|\*|/|%|<|>=|in|&&|\|\|) R|(int|double|bool|size|timestamp|duration|!|-)\(L\) == R|now - L > R|L\.lowerAscii\(\) == R|L\[R\]|L\.contains\(R\)|L \? R : R",
    ) {
        let text = form.replace('L', &left).replace('R', &right);
        prop_assert!(Condition::from(text.clone()).invalid().is_none(), "{text}");
        let error = evaluate(&text, &invoice()).err().unwrap_or_default();
        prop_assert!(!error.contains("SECRET") && !error.contains("250"), "{text}: {error}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(2048))]

    /// The fields are as the SDK has them for an invoice, apart from `other`, which it lacks.
    #[test]
    fn a_review_agrees_with_the_evaluator(
        left in r"object\.(total|currency|attempted|customer|discounts|metadata|metadata\.n|other)",
        right in r"object\.(total|currency|other)|2|0|2u|2\.0|'2'|'a'|true|\[2\]|\{'2': 2\}|null|int",
        form in r"(A (\+|-|\*|/|%|<|>=|in) B|(int|double|bool|string|size|!|-)\(A\)|A\.contains\(B\))",
        swapped: bool,
    ) {
        let (one, other) = if swapped { (&right, &left) } else { (&left, &right) };
        let text = format!("[{}].size() == 1", form.replace('A', &format!("({one})")).replace('B', other));
        let others = [json!(2), json!(2.5), json!("1"), json!(true), json!([]), json!({})];
        let works = others.iter().any(|other| {
            let object = json!({
                "total": 4, "currency": "1", "attempted": true, "customer": "1", "discounts": [],
                "metadata": {"n": "1"}, "other": other,
            });
            evaluate(&text, &snapshot(object)).is_ok()
        });
        let object = Content::of("invoice").unwrap();
        let (types, expanded) = (Vec::new(), Vec::new());
        let seen = SeenEvents { types, object, expanded, sees_thin: false, sees_snapshots: true };
        let fault = Condition::from(text.clone()).review(&seen).fault;
        let never_equal = fault.as_ref().is_some_and(|fault| fault.cause.contains("never equal"));
        prop_assert!(never_equal || fault.is_none() == works, "{text}: {fault:?}");
    }
}
