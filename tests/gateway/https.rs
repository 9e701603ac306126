//! TLS on the two listeners.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::Command;

use crate::support::*;

const TLS: &str = "tls: {cert_file: tls.crt, key_file: tls.key}";
/// The first bytes of a handshake.
const HELLO: &[u8] = b"\x16\x03\x01\x02\x00\x01";

/// A certificate for 127.0.0.1 from an authority of its own, and a client that trusts only that.
struct Issued {
    folder: Project,
    client: reqwest::Client,
}

impl Issued {
    async fn new() -> Self {
        let folder = Project::new("");
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/services/certificates");
        assert!(Command::new(script).arg(folder.path("")).status().await.unwrap().success());
        let authority = reqwest::Certificate::from_pem(folder.read("ca.pem").as_bytes()).unwrap();
        let client = reqwest::Client::builder().no_proxy().pool_max_idle_per_host(0);
        Self { folder, client: client.tls_certs_only([authority]).build().unwrap() }
    }

    fn install(&self, project: &Project) {
        project.write("tls.crt", self.folder.read("server.pem"));
        project.write("tls.key", self.folder.read("server.key"));
    }

    async fn get(&self, address: &str, path: &str) -> Option<String> {
        let response = self.client.get(format!("https://{address}{path}")).send().await.ok()?;
        response.error_for_status().ok()?.text().await.ok()
    }

    async fn is_served_by(&self, gateway: &Gateway) -> bool {
        self.get(&gateway.webhooks, "/healthz").await.is_some()
            && self.get(&gateway.admin, "/healthz").await.is_some()
    }
}

async fn secure_gateway(server: &str) -> (Issued, Gateway) {
    let project =
        Project::new(&plain_config(&format!("server: {{{TLS}, {server}}}\nadmin: {{{TLS}}}")));
    let issued = Issued::new().await;
    issued.install(&project);
    (issued, Gateway::start_in(project).await)
}

#[tokio::test]
#[ignore = "needs OpenSSL's command: use tests/run"]
async fn both_ports_speak_https_and_the_commands_follow() {
    let (issued, gateway) = secure_gateway("").await;
    assert!(issued.is_served_by(&gateway).await);
    assert_has(&gateway.cli(&["send", "v1.invoice.paid"]).await.text(), &["200 accepted"]);
    assert_has(&gateway.cli(&["events", "list"]).await.text(), &["v1.invoice.paid"]);
    assert_has(&gateway.cli(&["check", "--connect"]).await.text(), &["admin.tls", "usable until"]);
    let origin = format!("https://{}", gateway.admin);
    let from_console =
        issued.client.get(format!("{origin}/api/v1/status")).header("origin", &origin);
    assert_eq!(from_console.send().await.unwrap().status(), 200);

    let (status, reply) = gateway.post(&body(customer("cus_1"))).await;
    assert_eq!((status, reply), (400, json!({"error": "this port takes only `https://`"})));
    let metrics = async || issued.get(&gateway.admin, "/metrics").await.unwrap();
    wait_until("the count", async || metrics().await.contains("failed_handshakes_total 1\n")).await;
    assert_has(&metrics().await, &["thinbridge_certificates_ok 1\n"]);

    // From another machine, which has neither the config nor the certificate.
    let (elsewhere, args) = (Project::new(""), ["status", "--admin", &origin]);
    assert_has(&elsewhere.run(&args).await.failure(1), &["cannot trust", "SSL_CERT_FILE"]);
    let authority = issued.folder.path("ca.pem");
    elsewhere.env("SSL_CERT_FILE", authority.to_str().unwrap()).run(&args).await.text();
}

#[tokio::test]
#[ignore = "needs OpenSSL's command: use tests/run"]
async fn a_renewal_needs_no_restart_and_half_of_one_changes_nothing() {
    let ((old, gateway), new) = (secure_gateway("").await, Issued::new().await);
    gateway.project.write("tls.crt", new.folder.read("server.pem"));
    wait_until("a trouble for each port", async || {
        let status = old.get(&gateway.admin, "/api/v1/status").await.unwrap();
        status.matches("does not belong to its certificate").count() == 2
    })
    .await;
    assert!(old.is_served_by(&gateway).await);
    assert_has(&old.get(&gateway.admin, "/metrics").await.unwrap(), &["certificates_ok 0\n"]);

    // A mistake in the config must not hold up a renewal.
    gateway.project.write("thinbridge.yaml", "rules: 1");
    new.install(&gateway.project);
    wait_until("the new certificate", async || new.is_served_by(&gateway).await).await;
    assert!(old.get(&gateway.webhooks, "/healthz").await.is_none());
    wait_until("the troubles to end", async || {
        new.get(&gateway.admin, "/metrics").await.unwrap().contains("certificates_ok 1\n")
    })
    .await;
}

#[tokio::test]
#[ignore = "needs OpenSSL's command: use tests/run"]
async fn a_handshake_that_stalls_is_cut_off() {
    let (_issued, gateway) = secure_gateway("read_timeout: 1s").await;
    for address in [&gateway.webhooks, &gateway.admin] {
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(HELLO).await.unwrap();
        let closed = tokio::time::timeout(PATIENCE, stream.read(&mut [0])).await;
        assert_eq!(closed.unwrap().unwrap(), 0);
    }
}

#[tokio::test]
#[ignore = "needs OpenSSL's command: use tests/run"]
async fn handshakes_count_against_the_limit_and_do_not_hold_up_a_shutdown() {
    let (issued, mut gateway) = secure_gateway("max_connections: 2, read_timeout: 1h").await;
    let mut held = Vec::new();
    for _ in 0..2 {
        held.push(TcpStream::connect(&gateway.webhooks).await.unwrap());
        held.last_mut().unwrap().write_all(HELLO).await.unwrap();
    }
    assert!(issued.get(&gateway.webhooks, "/healthz").await.is_none());
    assert_has(
        &issued.get(&gateway.admin, "/metrics").await.unwrap(),
        &["too_many_connections\"} 1"],
    );
    held.pop();
    wait_until("room", async || issued.is_served_by(&gateway).await).await;
    gateway.signal("TERM").await;
    assert_eq!(gateway.exit_code().await, Some(0));
}

#[tokio::test]
#[ignore = "needs OpenSSL's command: use tests/run"]
async fn files_that_cannot_be_used_stop_the_start_and_are_named() {
    // It binds its ports before it reads the files, and the usual ones may be taken.
    let any_port = "listen: '127.0.0.1:0'";
    let settings = format!("server: {{{TLS}, {any_port}}}\nadmin: {{{any_port}}}");
    let (project, issued) = (Project::new(&plain_config(&settings)), Issued::new().await);
    assert_has(&project.run(&["run"]).await.failure(1), &["tls.crt", "server.tls"]);
    for (file, instead, cause) in [
        ("tls.key", "client.key", "does not belong to its certificate"),
        ("tls.key", "server.pem", "tls.key"),
        ("tls.crt", "server.key", "tls.crt"),
    ] {
        issued.install(&project);
        project.write(file, issued.folder.read(instead));
        for command in [&["run"][..], &["check", "--connect"]] {
            let said = project.run(command).await.failure(1);
            assert!(said.contains(cause) && !said.contains("BEGIN"), "{said}");
        }
    }
}

/// Writes a self-signed `tls.crt` for `localhost`, valid between two dates, and its key.
async fn self_signed(project: &Project, from: &str, to: &str) {
    let config = "[ca]\ndefault_ca=own\n[own]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\n\
                  default_md=sha256\npolicy=any\ncopy_extensions=copy\n[any]\ncommonName=supplied";
    project.write("ca.cnf", config);
    project.write("index", "");
    let script = format!(
        "openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost \
           -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:TRUE -keyout key -out csr &&
         openssl ca -batch -config ca.cnf -selfsign -keyfile key -in csr -notext -out crt \
           -startdate {from}000000Z -enddate {to}000000Z && mv key tls.key && mv crt tls.crt"
    );
    project.shell(&script).await;
}

#[tokio::test]
#[ignore = "needs OpenSSL's command: use tests/run"]
async fn a_self_signed_certificate_serves_and_one_that_is_out_of_date_does_not_replace_it() {
    let project = Project::new(&plain_config(&format!("admin: {{{TLS}}}")));
    self_signed(&project, "20200101", "20990101").await;
    let elsewhere = Project::new("").env("SSL_CERT_FILE", "good.pem");
    elsewhere.write("good.pem", project.read("tls.crt"));
    let gateway = Gateway::start_in(project).await;
    let (by_name, by_address) = (
        gateway.admin.replace("127.0.0.1", "https://localhost"),
        format!("https://{}", gateway.admin),
    );
    let refused = elsewhere.run(&["status", "--admin", &by_address]).await.failure(1);
    assert_has(&refused, &["not valid for name"]);

    for (from, to, cause) in [
        ("20200101", "20210101", "expired at 2021-01-01"),
        ("20980101", "20990101", "until 2098-01-01"),
    ] {
        self_signed(&gateway.project, from, to).await;
        wait_until(cause, async || {
            elsewhere.run(&["status", "--admin", &by_name]).await.text().contains(cause)
        })
        .await;
        assert_has(&gateway.cli(&["status"]).await.failure(1), &["check --connect"]);
        assert_has(&gateway.cli(&["check", "--connect"]).await.failure(1), &[cause]);
    }
}
