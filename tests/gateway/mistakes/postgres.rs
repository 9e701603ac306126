//! PostgreSQL servers with each kind of certificate that `psql` can reach.

use crate::support::*;

async fn check(url: &str, settings: &str) -> Output {
    let store = format!("store: {{type: postgres, url: '{url}', {settings}}}");
    Project::new(&plain_config(&store)).run(&["check", "--connect"]).await
}

/// Restarts a server with a certificate of this kind and this rule. Returns the file to trust.
async fn serve(server: &OwnServer, kind: &str, rule: &str) -> String {
    let trusted = server.order("ctl", &["secure", kind, rule]).await;
    server.order("stop", &[]).await;
    server.order("start", &[]).await;
    trusted
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn each_kind_of_certificate_is_reached_with_the_setting_that_its_error_names() {
    let server = OwnServer::start("postgres").await;
    let (url, required) = (&server.url, format!("{}?sslmode=require", server.url));
    let other_ca = format!("ca_file: {}/ca.pem", service("TEST_TLS_DIR"));

    let ca = serve(&server, "nameless", "hostssl").await;
    check(url, "").await.text();
    check(&format!("{url}?sslmode=prefer"), "").await.text();
    assert_has(&check(&format!("{url}?sslmode=disable"), "").await.failure(1), &["no encryption"]);
    assert_has(&check(&required, "").await.failure(1), &["`store.ca_file`"]);
    let with_root = format!("{url}?sslmode=verify-ca&sslrootcert={ca}");
    assert_has(&check(&with_root, "").await.failure(1), &["`store.tls_verify: ca`"]);
    check(&with_root, "tls_verify: ca").await.text();
    check(url, &format!("tls_verify: ca, {other_ca}")).await.failure(1);

    let itself = serve(&server, "self-signed", "hostssl").await;
    assert_has(
        &check(&required, "").await.failure(1),
        &["self-signed", "`store.tls_verify: none`"],
    );
    check(&required, &other_ca).await.failure(1);
    check(&required, &format!("ca_file: {itself}")).await.text();
    check(&required, "tls_verify: none").await.text();

    serve(&server, "version-1", "hostssl").await;
    check(url, "").await.text();
    serve(&server, "self-signed", "hostnossl").await;
    check(url, "").await.text();
    check(url, "tls_verify: none").await.failure(1);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_servers_own_certificate_stands_for_its_authority_and_not_for_its_name_or_dates() {
    let server = OwnServer::start("postgres").await;
    let own = serve(&server, "nameless", "hostssl").await.replace("trusted.pem", "server.pem");
    let only_authority = format!("ca_file: {own}, tls_verify: ca");
    check(&server.url, &only_authority).await.text();
    let with_name = check(&server.url, &format!("ca_file: {own}")).await.failure(1);
    assert_has(&with_name, &["`store.tls_verify: ca`"]);
    serve(&server, "expired", "hostssl").await;
    assert_has(&check(&server.url, &only_authority).await.failure(1), &["Renew"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_client_certificate_is_presented() {
    let (server, tls) = (OwnServer::start("postgres").await, service("TEST_TLS_DIR"));
    serve(&server, "self-signed", "clientcert").await;
    assert_has(&check(&server.url, "tls_verify: none").await.failure(1), &["client certificate"]);
    let url = format!("{}?sslcert={tls}/client.pem&sslkey={tls}/client.key", server.url);
    check(&url, "tls_verify: none").await.text();
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn libpqs_variables_for_tls_and_the_password_are_obeyed() {
    let mut url = url::Url::parse(&new_database().await).unwrap();
    let password = url.password().unwrap().to_owned();
    url.set_password(None).unwrap();
    let project = Project::new(&plain_config(&postgres_store(url.as_str())));
    let check = async |project: &Project| project.run(&["check", "--connect", "--strict"]).await;
    assert_has(&check(&project).await.failure(1), &["password"]);
    let project = project.env("PGPASSWORD", &password).env("PGSSLMODE", "require");
    check(&project).await.text();
    let project = project.env("PGSSLMODE", "verify-full");
    assert_has(&check(&project).await.failure(1), &["TLS with PostgreSQL failed"]);
    let project = project.env("PGSSLROOTCERT", &tls_file("ca.pem"));
    check(&project).await.text();
    let said = check(&project.env("PGSERVICE", "billing")).await.failure(1);
    assert_has(&said, &["ok     store", "PGSERVICE is set, and has no effect"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn direct_tls_reaches_a_server_that_has_it_and_is_named_where_it_does_not() {
    let (server, ca) = (OwnServer::start("postgres-18").await, tls_file("ca.pem"));
    for more in [String::new(), format!("&sslmode=verify-full&sslrootcert={ca}")] {
        let url = format!("{}?sslnegotiation=direct{more}", server.url);
        let gateway = Gateway::start(&plain_config(&postgres_store(&url))).await;
        gateway.wait_for_state(&gateway.accept(&body(customer("cus_1"))).await, "delivered").await;
    }
    // PostgreSQL 15 hangs up on a handshake that it has not been told of.
    let older = Proxy::before(&server.url).await;
    older.set(Link::Cut);
    let said = check(&format!("{}?sslnegotiation=direct", older.url), "").await.failure(1);
    assert_has(&said, &["PostgreSQL 17"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn a_running_gateway_does_not_expect_a_certificate_error_to_pass() {
    let url = format!("{}?sslmode=require", new_database().await);
    let gateway = Gateway::start(&plain_config(&postgres_store(&url))).await;
    let trouble = gateway.wait_for_trouble("`store.ca_file`").await;
    assert!(trouble["blocked"] == true && !trouble.to_string().contains("by itself"), "{trouble}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL: use tests/run"]
async fn two_deployments_on_one_database_are_a_trouble() {
    let config = plain_config(&postgres_store(&new_database().await));
    let production = Gateway::start(&config).await;
    let rolling = Gateway::start(&config.replace(SECRET, &format!("whsec_new, {SECRET}"))).await;
    let _staging = Gateway::start(&config.replace(SECRET, "whsec_new")).await;
    production.wait_for_trouble("deliver each other's events").await;
    // Its `status` has the others' troubles too.
    assert!(!rolling.log().contains("deliver each other's events"));
}
