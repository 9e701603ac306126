use proptest::prelude::*;

use super::*;

fn parse(object: &str, rest: &str) -> Event {
    let body = format!(r#"{{"id":"evt_1","object":"{object}","type":"t"{rest}}}"#);
    Event::parse(body.as_bytes()).unwrap()
}

#[test]
fn the_ordering_key_falls_back_from_object_to_url_to_event() {
    for (rest, key) in [
        (r#","related_object":{"id":"acct_1","url":"/v1/a"}"#, "acct_1"),
        (r#","context":"a/b","related_object":{"url":"/v1/balance?x=1"}"#, "a/b|/v1/balance"),
        (r#","context":null,"related_object":{"url":"/v1/balance"}"#, "|/v1/balance"),
        (r#","related_object":null"#, "evt_1"),
        (r#","related_object":["odd"],"context":7"#, "evt_1"),
    ] {
        assert_eq!(parse("v2.core.event", rest).ordering_key(), key);
    }
}

#[test]
fn a_capability_is_ordered_within_its_account() {
    let url = "/v1/accounts/acct_1/capabilities/transfers";
    let thin =
        format!(r#","related_object":{{"id":"transfers","type":"capability","url":"{url}"}}"#);
    let snapshot =
        r#","data":{"object":{"id":"transfers","object":"capability","account":"acct_1"}}"#;
    assert_eq!(parse("v2.core.event", &thin).ordering_key(), "acct_1|transfers");
    assert_eq!(parse("event", snapshot).ordering_key(), "acct_1|transfers");
}

#[test]
fn a_snapshot_with_no_id_is_ordered_by_its_customer_or_else_by_its_kind() {
    for (object, key) in [
        (r#""object":"cash_balance","customer":"cus_1""#, "cus_1"),
        (r#""object":"cash_balance","customer":null,"customer_account":"acct_2""#, "acct_2"),
        (r#""object":"invoice","id":null,"customer":"cus_1""#, "cus_1"),
        (r#""object":"invoice","id":"in_1","customer":"cus_1""#, "in_1"),
        (r#""object":"balance""#, "acct_1|balance"),
        ("", "evt_1"),
    ] {
        let rest = format!(r#","account":"acct_1","data":{{"object":{{{object}}}}}"#);
        assert_eq!(parse("event", &rest).ordering_key(), key);
    }
}

#[test]
fn a_snapshot_is_described_by_its_account_and_data_object() {
    let event = parse(
        "event",
        r#","account":"acct_1","request":"req_1","data":{"object":{"id":"in_1","object":"invoice","url":"/x"}}"#,
    );
    assert_eq!(event.context.as_deref(), Some("acct_1"));
    let (id, object_type) = (Some("in_1".into()), Some("invoice".into()));
    assert_eq!(event.related, Related { id, object_type, ..Related::default() });
}

#[test]
fn created_is_read_in_each_of_its_spellings() {
    for created in ["1700000000", r#""2023-11-14T22:13:20Z""#, r#""2023-11-14T22:13:20.000Z""#] {
        let event = parse("event", &format!(r#","created":{created}"#));
        assert_eq!(event.created, Some(Time::from_seconds(1_700_000_000)));
    }
}

#[test]
fn a_key_counts_however_it_is_spelt_and_the_last_of_two_wins() {
    let rest = r#","odd":{"\ud800":"\ud800"},"data":{"object":{"id":"in_1","object":"invoice"}},
        "d\u0061ta":{"object":{"id":"in_2","\u0069d":"in_3"}}"#;
    let id = Some("in_3".into());
    assert_eq!(parse("event", rest).related, Related { id, ..Related::default() });
}

#[test]
fn other_json_is_refused_with_the_cause() {
    for (body, cause) in [
        (r#"["evt_1","event","t"]"#, "not a JSON object"),
        (r#"{"id":"evt_1","object":"event","type":"t"} x"#, "not a JSON object"),
        (r#"{"id":"cus_1","object":"customer"}"#, "`object`"),
        (r#"{"id":"","object":"event","type":"t"}"#, "`id`"),
        (r#"{"id":"evt_1","object":"event"}"#, "`type`"),
    ] {
        let error = Event::parse(body.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(cause), "{body}: {error}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn an_optional_field_of_any_shape_passes(
        name in "created|context|account|related_object|data|livemode|reason|new",
        value in r#"null|true|-?[1-9][0-9]{0,30}|1e999|"[a-z]{0,3}"|\[\[\]\]|\{"(id|object|url)":(1|null|\{\})\}"#,
        object in "event|v2\\.core\\.event",
    ) {
        prop_assert_eq!(parse(&object, &format!(r#","{name}":{value}"#)).id, "evt_1");
    }
}
