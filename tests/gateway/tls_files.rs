//! Certificates and keys in the forms that OpenSSL writes, in each setting that takes them.

use crate::support::*;

async fn check(project: &Project, settings: &str) -> Output {
    let sinks = if settings.contains("sinks:") { "" } else { OUT };
    project.write("thinbridge.yaml", format!("{settings}\n{SOURCE}{sinks}{ALL_TO_OUT}"));
    project.run(&["check", "--connect"]).await
}

/// Has `tls.crt` and `tls.key`, for `localhost`.
async fn with_the_manuals_certificate() -> Project {
    let (project, manual) = (Project::new(""), repository_file("docs/configuration.md"));
    let mut blocks = code_blocks(&manual).into_iter();
    project.shell(&blocks.find(|(_, text)| text.starts_with("openssl req")).unwrap().1).await;
    project
}

#[tokio::test]
#[ignore = "needs the brokers: use tests/run"]
async fn every_sink_trusts_the_self_signed_certificate_of_the_manual_and_no_other() {
    let (project, stranger) = (with_the_manuals_certificate().await, tls_file("ca.pem"));
    let files = || ["tls.crt", "tls.key"].map(|name| project.path(name));
    let (http, amqp, redis) =
        (Broker::http().await, service("TEST_AMQP_URL"), service("TEST_REDIS_URL"));
    let (mut sinks, mut proxies) = (Vec::new(), Vec::new());
    for (settings, url) in [
        (http.settings(), &http.handler().url),
        (Broker::rabbitmq(&amqp).await.settings(), &amqp),
        (Broker::redis(&redis).settings(), &redis),
    ] {
        let proxy = TlsProxy::serving(url, files(), false).await;
        sinks.push(settings.replace(url, &proxy.url));
        proxies.push(proxy);
    }
    let nats = OwnServer::start("nats").await;
    sinks.push(Broker::nats(&nats.url).created().await.settings().replace("nats://", "tls://"));
    nats.order("stop", &[]).await;
    let [certificate, key] = files();
    nats.order("start", &[&format!("tls {{cert_file: {certificate:?}, key_file: {key:?}}}")]).await;

    for sink in sinks {
        let sink = sink.replace("127.0.0.1", "localhost");
        let trusting = |file| format!("sinks: {{out: {{{sink}, tls: {{ca_file: {file}}}}}}}");
        check(&project, &trusting("tls.crt")).await.text();
        assert_has(&check(&project, &trusting(&stranger)).await.failure(1), &["`tls.ca_file`"]);
    }
}

#[tokio::test]
#[ignore = "needs certificates: use tests/run"]
async fn a_servers_certificate_with_no_name_or_of_version_1_is_refused_with_the_cure() {
    let (project, handler) = (Project::new(""), Broker::http().await);
    let new = "openssl req -newkey rsa:2048 -nodes -subj /CN=localhost -keyout tls.key";
    project.shell(&format!("{new} -x509 -out tls.crt")).await;
    let files = ["tls.crt", "tls.key"].map(|name| project.path(name));
    let proxy = TlsProxy::serving(&handler.handler().url, files, false).await;
    let sink = handler.sink_with("tls: {ca_file: tls.crt}");
    let sink = sink.replace(&handler.handler().url, &proxy.url.replace("127.0.0.1", "localhost"));
    assert_has(&check(&project, &sink).await.failure(1), &["subjectAltName"]);

    project.shell(&format!("{new} | openssl x509 -req -key tls.key -out tls.crt")).await;
    let listener = "admin: {tls: {cert_file: tls.crt, key_file: tls.key}}";
    assert_has(&check(&project, listener).await.failure(1), &["tls.crt", "subjectAltName"]);
}

/// Each makes the file `given` from `client.pem` or `client.key`, and says whether it works as it is.
const FORMS: [(&str, &str, bool); 12] = [
    ("pem", "openssl x509 -in client.pem -outform der -out given", true),
    ("pem", r"{ printf '\357\273\277'; sed 's/$/\r/' client.pem; } >given", true),
    ("pem", "{ cat client.key; openssl x509 -in client.pem -text; } >given", true),
    ("pem", "openssl x509 -in client.pem -addtrust clientAuth -out given", false),
    ("pem", "openssl crl2pkcs7 -nocrl -certfile client.pem -out given", false),
    (
        "pem",
        "openssl pkcs12 -export -in client.pem -inkey client.key -passout pass:word -out given",
        false,
    ),
    ("key", "openssl pkey -in client.key -outform der -out given", true),
    ("key", "{ openssl ecparam -name prime256v1; openssl ec -in client.key; } >given", true),
    ("key", "cat client.pem client.key >given", true),
    ("key", "openssl pkey -in client.key -aes256 -passout pass:word -out given", false),
    ("key", "openssl ec -in client.key -aes256 -passout pass:word -out given", false),
    (
        "key",
        "openssl pkcs12 -export -in client.pem -inkey client.key -passout pass:word -out given",
        false,
    ),
];

#[tokio::test]
#[ignore = "needs RabbitMQ and PostgreSQL: use tests/run"]
async fn each_form_of_file_works_in_each_setting_or_its_error_has_a_command_that_cures_it() {
    let (project, database) = (Project::new(""), OwnServer::start("postgres").await);
    database.order("ctl", &["secure", "self-signed", "clientcert"]).await;
    database.order("stop", &[]).await;
    database.order("start", &[]).await;
    let tls = "cert_file: now.pem, key_file: now.key";
    let everywhere = format!(
        "admin: {{tls: {{{tls}}}}}
store: {{type: postgres, url: '{}?sslcert=now.pem&sslkey=now.key', tls_verify: none}}
sinks: {{out: {{type: rabbitmq, url: '{}', exchange: amq.topic, tls: {{ca_file: {}, {tls}}}}}}}",
        database.url,
        service("TEST_AMQPS_URL"),
        tls_file("ca.pem"),
    );
    project.shell(&format!("cp {} .", tls_file("client.*"))).await;
    for (kind, command, works) in FORMS {
        let fresh = "cp client.pem now.pem; cp client.key now.key";
        project.shell(&format!("{fresh}; {command}; mv given now.{kind}")).await;
        if !works {
            let said = check(&project, &everywhere).await.failure(1);
            assert_eq!(said.matches(&format!("cannot read now.{kind}")).count(), 3, "{said}");
            let cure = said.split('`').find(|text| text.starts_with("openssl")).expect(&said);
            let passphrase = if command.contains("-passout") { "-passin pass:word" } else { "" };
            let new = cure.rsplit(' ').next().unwrap();
            project.shell(&format!("{cure} {passphrase}; mv {new} now.{kind}")).await;
        }
        let output = check(&project, &everywhere).await;
        assert_eq!(output.code, 0, "{command}: {output:?}");
    }

    project.shell("openssl genrsa -out now.key 1024").await;
    assert_has(&check(&project, &everywhere).await.failure(1), &["now.key", "2,048 bits"]);
    let pasted = everywhere.replace("key_file: now.key", "key_file: '${file:client.key}'");
    let said = check(&project, &pasted).await;
    assert!(said.code != 0 && !format!("{said:?}").contains("BEGIN"), "{said:?}");
}

/// `openssl x509 -req` makes these, and most servers take them.
#[tokio::test]
#[ignore = "needs Redis: use tests/run"]
async fn a_client_certificate_of_version_1_is_presented() {
    let project = with_the_manuals_certificate().await;
    project
        .shell(
            "openssl req -newkey rsa:2048 -nodes -subj /CN=client -keyout old.key |
             openssl x509 -req -CA tls.crt -CAkey tls.key -out old.pem",
        )
        .await;
    let trusted = format!("tls-ca-cert-file {:?}", project.path("tls.crt"));
    let server = OwnServer::start_with("redis", &[&trusted]).await;
    let tls =
        format!("tls: {{ca_file: {}, cert_file: old.pem, key_file: old.key}}", tls_file("ca.pem"));
    check(&project, &Broker::redis(&server.order("ctl", &[]).await).sink_with(&tls)).await.text();
}

#[tokio::test]
#[ignore = "needs Kafka over TLS: use tests/run"]
async fn a_file_that_kafkas_client_cannot_read_is_named() {
    let project = Project::new("");
    project
        .shell(&format!("openssl x509 -in {} -outform der -out ca.der", tls_file("ca.pem")))
        .await;
    let properties = [("security.protocol", "SSL"), ("ssl.ca.location", "ca.der")];
    let sink = Broker::kafka(&service("TEST_KAFKA_TLS_BROKERS"), "tls", &properties).sink();
    assert_has(&check(&project, &sink).await.failure(1), &["Check ca.der", "PEM"]);
}
