//! Mistakes that the config itself shows.

use crate::support::*;

const GOOD: &str = "\
server: {ack: stored}
admin: {token: 5f1c0a9be2d47386hunter2}
store: {retention: 7d}
sources:
  main:
    secrets: whsec_hunter2hunter2hunter2hunter2
    api_key: rk_test_hunter2
    api_version: 2026-12-16.endive
sinks:
  stream: {type: kafka, brokers: 'localhost:9092', topic: events}
  jobs: {type: rabbitmq, url: 'amqp://user:hunter2@localhost/%2f', exchange: stripe}
  bus: {type: eventbridge, bus: payments}
rules:
  - types: v1.customer.*
    hydrate: [event, related_object]
    to: [stream, jobs, bus]
";
const SIGNING: &str = "whsec_hunter2hunter2hunter2hunter2";
const TOKEN: &str = "5f1c0a9be2d47386hunter2";
const KEY: &str = "rk_test_hunter2";
const VERSION: &str = "2026-12-16.endive";
pub const TYPES: &str = "v1.customer.*";
pub const HYDRATE: &str = "hydrate: [event, related_object]";

/// What to replace in the good config, and what `check` then has to say.
pub type Mistake<'a> = (&'a str, String, &'a str);

pub fn instead<'a>(old: &'a str, new: &str, message: &'a str) -> Mistake<'a> {
    (old, new.into(), message)
}

fn in_source<'a>(setting: &str, message: &'a str) -> Mistake<'a> {
    (VERSION, format!("{VERSION}\n    {setting}"), message)
}

pub fn in_rule<'a>(setting: &str, message: &'a str) -> Mistake<'a> {
    (HYDRATE, format!("{HYDRATE}\n    {setting}"), message)
}

fn token<'a>(entry: &str, message: &'a str) -> Mistake<'a> {
    (TOKEN, format!("{TOKEN}, tokens: [{{{entry}}}]"), message)
}

fn kafka<'a>(properties: &str, message: &'a str) -> Mistake<'a> {
    ("topic: events", format!("topic: events, properties: {{{properties}}}"), message)
}

fn postgres<'a>(settings: &str, message: &'a str) -> Mistake<'a> {
    ("retention: 7d", format!("type: postgres, {settings}"), message)
}

pub async fn each_is_named(mistakes: &[Mistake<'_>], status: i32, count: &str) {
    for (old, new, message) in mistakes {
        let project =
            Project::new(&GOOD.replace(old, new)).env("FROM_KUBERNETES", "$(SECRET_NAME)");
        let output = project.run(&["check", "--strict"]).await;
        let said = format!("{new}\n{}{}", output.stdout, output.stderr);
        assert_eq!(output.code, status, "{said}");
        assert_has(&said, &[message, count]);
        assert!(!said[new.len()..].contains("hunter2"), "{said}");
    }
}

#[tokio::test]
async fn what_can_never_be_right_is_refused() {
    let mistakes = [
        instead(SIGNING, "$STRIPE_WEBHOOK_SECRET", "Write `${STRIPE_WEBHOOK_SECRET}`"),
        instead(SIGNING, "[whsec_a, '%OLD_SECRET%']", "secrets[1]: is a reference"),
        instead(SIGNING, "${FROM_KUBERNETES}", "give that variable or file the value itself"),
        instead(SIGNING, "'{{ .Values.secret }}'", "never expanded"),
        instead(KEY, "$STRIPE_API_KEY", "Write `${STRIPE_API_KEY}`"),
        in_source("test_api_key: $(TEST_KEY)", "Write `${TEST_KEY}`"),
        instead(TOKEN, "$ADMIN_TOKEN", "Write `${ADMIN_TOKEN}`"),
        token("name: a, token: $A_TOKEN, role: viewer", "Write `${A_TOKEN}`"),
        token("name: a, token:0d1e2f3a4b5c6d7ehunter2, role: viewer", "a space after the colon"),
        token("name: a, token: '', role: viewer", "is blank"),
        token("name: a, token: 0d1e2f3a4b5c6d7ehunter2", "role"),
        token("name: admin, token: 0d1e2f3a4b5c6d7ehunter2, role: viewer", "has this name"),
        token(&format!("name: a, token: {TOKEN}, role: viewer"), "the same as another token"),
        instead("ack: stored", "allow_from: []", "every webhook would be refused"),
        instead("ack: stored", "allow_from: stripe.com", "not an IP address or range"),
        instead("ack: stored", "tls: {cert_file: tls.crt}", "key_file"),
        instead("'amqp://user:hunter2@localhost/%2f'", "$AMQP_URL", "Write `${AMQP_URL}`"),
        postgres("url: $DATABASE_URL", "Write `${DATABASE_URL}`"),
        postgres("url: 'jdbc:postgresql://u:hunter2@db/x'", "not a PostgreSQL URL"),
        postgres("url: 'postgres://u:hunter2@db/x?schema=public'", "parameter `schema`"),
        postgres("url: 'postgres://u:hunter2@db/x?sslmode=on'", "`sslmode` is unknown"),
        kafka("retries: 0", "`retries` must be set >= 1"),
        kafka("max.in.flight: 10", "no producer can be made"),
        kafka("security.protocol: SASL_SSL, sasl.mechanism: GSSAPI", "Kerberos"),
        kafka("security.protocol: SASL_SSL, sasl.password: hunter2", "Set `sasl.mechanism`"),
        kafka("security.protocol: SASL_SSL, sasl.mechanism: PLAIN", "sasl.username"),
        instead(
            "type: eventbridge, bus: payments",
            "type: file, path: ./data/thinbridge.db",
            "the store's file",
        ),
        kafka("sasl.jaas.config: hunter2", "only Java's client"),
        instead("topic: events", "topic: '${type}'", "with no `$`"),
        in_source("context: acct 1", "holds white space"),
    ];
    each_is_named(&mistakes, 2, "has 1 error").await;
}

#[tokio::test]
async fn a_credential_that_looks_wrong_gets_a_warning() {
    let mistakes = [
        instead(SIGNING, "whsec_hunter2,whsec_new", "several secrets as one"),
        instead(SIGNING, "STRIPE_WEBHOOK_SECRET", "not shaped like a signing secret"),
        instead(SIGNING, "we_hunter2", "not shaped like a signing secret"),
        instead(SIGNING, "'\"whsec_hunter2\"'", "with no quotes"),
        instead(SIGNING, "whsec_...", "not shaped like a signing secret"),
        instead(KEY, "rk_test_...hunter2", "not shaped like an API key"),
        instead(SIGNING, "${ABSENT:-whsec_changeme}", "anyone can guess"),
        instead(KEY, "sk_org_hunter2", "Add `context"),
        instead(TOKEN, "hunter2", "easy to guess"),
        token("name: a, token: hunter2, role: viewer", "easy to guess"),
        instead("ack: stored", "trusted_proxies: 0.0.0.0/0", "trusts every address"),
        instead(TOKEN, "please-change-me-hunter2", "easy to guess"),
        instead(TOKEN, SIGNING, "also one of Stripe's secrets"),
        instead(TOKEN, "$hunter2A7c0d1e2f3a4b5", "seems to hold a reference"),
        instead("user:hunter2", "user:$PASSWORD", "seems to hold a reference"),
        kafka("client.id: $POD_NAME", "Write `${POD_NAME}`"),
    ];
    each_is_named(&mistakes, 1, "1 warning").await;
    let public = GOOD.replace("ack: stored", "listen: '0.0.0.0:8080'").replace(SIGNING, "whsec_x");
    assert_has(&Project::new(&public).run(&["check"]).await.text(), &["shorter than Stripe's"]);
}

#[tokio::test]
async fn a_rule_that_would_not_do_what_it_says_gets_a_warning() {
    let rule = |types: &str, more: &str| format!("{types}\n    {more}");
    let mistakes = [
        in_rule("redact: data.object.email", "`hydration.related_object.object.email`"),
        in_rule("redact: email", "`**.email` matches at any depth"),
        in_rule("redact: related_object.email", "matches nothing in this rule's messages"),
        in_rule("redact: hydration.related_object.email", "matches nothing"),
        instead(HYDRATE, "redact: hydration.related_object.object.email", "matches nothing"),
        instead(TYPES, &rule("'*'", "redact: data.object.email"), "so the field goes out"),
        instead(
            TYPES,
            &rule("invoice.*", "when: {payload: snapshot}"),
            "sees only snapshot events",
        ),
        instead(TYPES, &rule("v2.core.account*", "include: identity"), "v2.core.account_person"),
        instead(TYPES, &rule("v2.core.account.*", "include: identiy"), "Did you mean `identity`?"),
        instead(TYPES, &rule("v2.core.account.*", "expand: identity"), "Use `include`"),
        in_rule("redact: '*.email'", "Write `**.email`"),
        in_rule("redact: '**.*id*'", "removes the event's own `id`"),
        in_rule("expand: tax,default_source", "not one field's name"),
        in_rule("when: {context: 'acct_1,acct_2'}", "matches no event"),
        in_rule("when: {livemode: true}", "only events of the other"),
        in_rule("include: tax", "Use `expand`"),
        instead(TYPES, "v2.billing.cadence.*", "is in preview"),
        in_rule("when: {related_object.type: Customer}", "such as `customer`"),
        in_rule("key: related_object.id", "every event gets the same key"),
        instead(HYDRATE, "if_unavailable: forward", "nothing is fetched"),
        instead(KEY, "rk_live_hunter2\n    contexts: acct_1", "Add `test_api_key`"),
        instead(VERSION, "2023-10-16", "too old to fetch thin events"),
    ];
    each_is_named(&mistakes, 1, "1 warning").await;
}

#[tokio::test]
async fn a_setting_that_is_probably_not_meant_gets_a_warning() {
    let mistakes = [
        instead(
            VERSION,
            "2025-09-30.clover\n    reconcile: {every: 15m}",
            "cannot list thin events",
        ),
        instead(VERSION, "latest", "not shaped like an API version"),
        in_source("reconcile: {every: 15M}", "longer than Stripe keeps events"),
        in_source("reconcile: {every: 1m}", "takes 43200 API calls a month"),
        in_source("reconcile: {every: 1h}\n    payload: snapshot", "the rules route none"),
        in_source("tolerance: 300ms", "a small error in the clock"),
        in_source("tolerance: 5M", "`M` is months"),
        in_source("api_base: https://api.stripe.com/v1", "ends in a version"),
        in_source("api_base: http://api.stripe.com", "unencrypted"),
        in_source("rate_limit: 6000", "over the 100 requests a second"),
        in_source("contexts: acct_1,acct_2", "List each account by itself"),
        instead("ack: stored", "max_body: 2KB", "would get a 413"),
        instead("ack: stored", "ack: delivered, ack_timeout: 8ms", "would get a 503"),
        instead("ack: stored", "idle_timeout: 620ms", "under a second"),
        postgres(
            "url: 'postgres://u@db/x?sslmode=disable', ca_file: a",
            "override its `sslmode=disable`",
        ),
        postgres("url: 'postgres://u@db/x?sslmode=verify-full', tls_verify: ca", "checks less"),
        postgres(
            "url: 'postgres://u@db/x?sslrootcert=a', ca_file: b",
            "overrides its `sslrootcert`",
        ),
        postgres("url: 'postgres://u@db/x?sslmode=disable&sslrootcert=a'", "are not used"),
        postgres("url: 'postgres://u@db/x', ca_file: a, tls_verify: none", "is not used"),
        instead("retention: 7d", "path: 'postgres://u:hunter2@db/x'", "is a URL"),
        instead("retention: 7d", "path: ~/store.db", "a folder named `~`"),
        instead("eventbridge, bus: payments", "file, path: thinbridge.yaml", "named like a config"),
        kafka("bootstrap.servers: other", "overrides `brokers`"),
        instead("retention: 7d", "retention: 3m", "under an hour"),
        instead("retention: 7d", "ca_file: ca.pem", "no effect with this type of store"),
        kafka("sasl.username: u, sasl.password: hunter2", "does not authenticate"),
        kafka("ssl.ca.location: ca.pem", "is not encrypted"),
        instead("'localhost:9092'", "'kafka://localhost:9092'", "Write `HOST:PORT`"),
        instead("/%2f", "/", "a virtual host with an empty name"),
        instead("localhost/", "localhost:15672/", "management UI"),
        instead(
            "exchange: stripe",
            "exchange: stripe, exchange_type: topics",
            "Did you mean `topic`?",
        ),
        instead("bus: payments", "bus: payments, role_arn: publisher", "a role's ARN"),
        instead("bus: payments", "bus: payments, region: us-east-1a", "shaped like a region"),
    ];
    each_is_named(&mistakes, 1, "1 warning").await;
    for (variable, value, message) in [
        ("THINBRIDGE_SERVER_LISTEN", "0.0.0.0:8080", "two underscores"),
        ("THINBRIDGE_SOURCES__MIAN__SECRETS", "whsec_new", "does not change `main`"),
    ] {
        let project = Project::new(&GOOD.replace(HYDRATE, "")).env(variable, value);
        assert_has(&project.run(&["check"]).await.text(), &[variable, message]);
    }
}

#[tokio::test]
async fn what_only_looks_like_a_mistake_passes() {
    let event_hubs = "security.protocol: SASL_SSL, sasl.mechanism: PLAIN, ssl.ca.location: absent.pem, \
                      sasl.username: $ConnectionString, sasl.password: '${ABSENT}'";
    let mistakes = [
        kafka(event_hubs, ""),
        kafka("security.protocol: SASL_SSL, sasl.mechanism: '${ABSENT}'", ""),
        in_rule("redact: ['**.*email*', hydration.related_object.object.name, changes.*.name]", ""),
        instead(TYPES, "'*'\n    redact: [data.object.name, 'hydration.**.name']", ""),
        instead(TYPES, "v2.core.account.*\n    include: identity", ""),
        instead(KEY, "sk_org_hunter2\n    context: acct_1", ""),
        instead(
            KEY,
            "rk_live_hunter2",
            "note: thinbridge.yaml:5: sources.main: in live mode, a Stripe Connect endpoint",
        ),
        postgres("url: 'postgres://u:hunter2@db/x?sslmode=verify-ca&sslrootcert=absent.pem'", ""),
    ];
    each_is_named(&mistakes, 0, "is good").await;
}

#[tokio::test]
async fn the_gateway_logs_warnings_and_does_not_start_on_a_reference() {
    let gateway = Gateway::start(&plain_config("admin: {token: guessme}")).await;
    assert_has(&gateway.log(), &["admin.token", "easy to guess"]);
    assert!(!gateway.log().contains("guessme"));
    Project::new(&plain_config("admin: {token: $ADMIN_TOKEN}")).run(&["run"]).await.failure(2);
}

#[tokio::test]
async fn bad_json_gets_its_line_and_cause() {
    let project = Project::new(GOOD);
    project.write("event.json", "{\n  \"id\": \"evt_1\",\n}");
    for command in ["explain", "send"] {
        let said = project.run(&[command, "event.json"]).await.failure(2);
        assert_has(&said, &["event.json is not valid JSON", "line 3"]);
    }
}
