//! Signing in to Kafka with tokens. The test server takes any, so they are read off the wire.

use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;

use super::*;

/// Stands before the broker, has it advertise this address, and notes each sign-in.
struct Tap {
    address: String,
    /// The fields of each first message of RFC 7628, from `auth=` on.
    sign_ins: Arc<Mutex<Vec<Vec<String>>>>,
    cut: Arc<Notify>,
    _task: AbortOnDropHandle<()>,
}

/// Passes on Kafka's frames, each of which starts with its length.
async fn pass_on(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    mut edit: impl FnMut(&mut [u8]),
) -> std::io::Result<()> {
    loop {
        let length = from.read_u32().await?;
        let mut frame = vec![0; length as usize];
        from.read_exact(&mut frame).await?;
        edit(&mut frame);
        to.write_all(&[&length.to_be_bytes()[..], &frame].concat()).await?;
    }
}

impl Tap {
    async fn start() -> Self {
        let upstream: std::net::SocketAddr = service("TEST_KAFKA_BROKERS").parse().unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let [real, own] = [upstream, address]
            .map(|at| [&b"127.0.0.1\0\0"[..], &at.port().to_be_bytes()].concat());
        let (sign_ins, cut) = (Arc::<Mutex<Vec<_>>>::default(), Arc::new(Notify::new()));
        let (noted, cutting) = (sign_ins.clone(), cut.clone());
        let task = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let (noted, cut, real, own) =
                    (noted.clone(), cutting.clone(), real.clone(), own.clone());
                let (client, server) =
                    (client.into_split(), TcpStream::connect(upstream).await.unwrap().into_split());
                let requests = pass_on(client.0, server.1, move |frame| {
                    let text = String::from_utf8_lossy(frame);
                    if let Some((_, fields)) = text.split_once("n,,\x01") {
                        let fields = fields.split("\x01\x01").next().unwrap().split('\x01');
                        noted.lock().unwrap().push(fields.map(Into::into).collect());
                    }
                });
                let replies = pass_on(server.0, client.1, move |frame| {
                    while let Some(at) = frame.windows(real.len()).position(|bytes| bytes == real) {
                        frame[at..at + own.len()].copy_from_slice(&own);
                    }
                });
                tokio::spawn(async move {
                    tokio::select! { _ = requests => {} _ = replies => {} () = cut.notified() => {} }
                });
            }
        });
        Self { address: address.to_string(), sign_ins, cut, _task: AbortOnDropHandle::new(task) }
    }

    fn sink(&self, auth: &str) -> String {
        let broker = Broker::kafka(
            &self.address,
            &unique("topic"),
            &[("security.protocol", "SASL_PLAINTEXT")],
        );
        broker.sink_with(&format!("auth: {{{auth}}}"))
    }

    /// Delivers an event over new connections. Returns the fields of the latest sign-in.
    async fn sign_in(&self, gateway: &Gateway) -> Vec<String> {
        self.cut.notify_waiters();
        resumes(gateway, &gateway.accept(&body(customer("cus_1"))).await).await;
        self.sign_ins.lock().unwrap().last().unwrap().clone()
    }
}

fn token(fields: &[String]) -> &str {
    fields[0].strip_prefix("auth=Bearer ").unwrap()
}

#[tokio::test]
#[ignore = "needs Kafka and Python: use tests/run"]
async fn an_msk_token_is_the_one_that_awss_signer_makes_and_follows_renewed_credentials() {
    let tap = Tap::start().await;
    let project = Project::new(&format!(
        "{SOURCE}{}{ALL_TO_OUT}",
        tap.sink("type: aws_msk_iam, region: eu-west-1")
    ))
    .env("AWS_ACCESS_KEY_ID", "")
    .env("AWS_CONFIG_FILE", "aws");
    project.write("aws", "[default]\ncredential_process = sh credentials.sh\n");
    let gateway = Gateway::start_in(project).await;
    blocked_by(&gateway, "cannot make a token for MSK").await;

    for key in ["FIRSTKEY", "SECONDKEY"] {
        let credentials = json!({
            "Version": 1,
            "AccessKeyId": key,
            "SecretAccessKey": "hunter2",
            "SessionToken": "a+b/c=",
            "Expiration": "'$(date -u -d +5sec +%FT%TZ)'",
        });
        gateway.project.write("credentials.sh", format!("echo '{credentials}'"));
        let ours = wait_for("a token of the new key", async || {
            let token = token(&tap.sign_in(&gateway).await).to_owned();
            String::from_utf8(URL_SAFE_NO_PAD.decode(&token).unwrap())
                .unwrap()
                .contains(key)
                .then_some(token)
        });
        let both = python("msk_token.py", &["eu-west-1", &ours.await], &credentials).await;
        assert!(both[0] == both[1] && both[0]["X-Amz-Signature"].is_string(), "{both:#}");
    }
}

#[tokio::test]
async fn a_session_name_that_would_change_gets_the_cure_that_works_for_its_source() {
    let agent = Handler::start().await;
    let project = |more: &str, variables: &[&str]| {
        let auth = format!("auth: {{type: aws_msk_iam, {more}}}");
        let sink = format!("{{type: kafka, brokers: '127.0.0.1:9098', topic: a, {auth}}}");
        let project = Project::new(&format!("{SOURCE}sinks: {{out: {sink}}}\n{ALL_TO_OUT}"))
            .env("AWS_ACCESS_KEY_ID", "")
            .env("AWS_CONTAINER_CREDENTIALS_FULL_URI", &agent.url);
        variables.iter().fold(project, |project, name| project.env(name, "set"))
    };
    let check = async |more, variables| project(more, variables).run(&["check", "--strict"]).await;
    const POD: &str = "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE";
    const WEB: &str = "AWS_WEB_IDENTITY_TOKEN_FILE";
    const NAME: &str = "AWS_ROLE_SESSION_NAME";

    assert_has(&check("", &[POD, NAME]).await.failure(1), &["Set `role_arn`", "sts:TagSession"]);
    assert_has(&check("", &[POD, WEB]).await.failure(1), &["Set the variable", NAME]);
    check("", &[POD, WEB, NAME]).await.text();
    check("", &[POD, WEB, "AWS_ACCESS_KEY_ID"]).await.text();
    check("role_arn: 'arn:aws:iam::123456789012:role/msk'", &[POD]).await.text();
}

#[tokio::test]
async fn a_role_for_msk_is_always_assumed_under_one_session_name() {
    let sts = Handler::start().await;
    sts.answer(|_| 503);
    let (broker, role) = (sts.url.split('/').nth(2).unwrap(), "arn:aws:iam::123456789012:role/msk");
    let auth = format!("auth: {{type: aws_msk_iam, role_arn: '{role}'}}");
    let sinks = format!("sinks: {{out: {{type: kafka, brokers: '{broker}', topic: a, {auth}}}}}");
    let project = Project::new(&format!("{SOURCE}{sinks}\n{ALL_TO_OUT}"));
    project.env("AWS_ENDPOINT_URL_STS", &sts.url).run(&["check", "--connect"]).await.failure(1);
    let asked = sts.state().requests[0].1.body.clone();
    assert!(asked.split('&').any(|field| field == "RoleSessionName=thinbridge"), "{asked}");
}

#[tokio::test]
#[ignore = "needs Kafka and certificates: use tests/run"]
async fn oauth_tokens_come_from_the_provider_go_with_their_extensions_and_are_renewed() {
    let (tap, provider) = (Tap::start().await, Handler::start().await);
    provider
        .answer(|_| Answer { body: json!({"error": "invalid_client"}).to_string(), ..401.into() });
    let https = TlsProxy::before(&provider.url, false).await;
    let auth = format!(
        "type: oauth, token_url: '{}', tls: {{ca_file: {}}}, client_id: bridge, client_secret: hunter2, \
         scope: kafka, extensions: {{logicalCluster: lkc-1, identityPoolId: pool-1}}",
        https.url,
        tls_file("ca.pem")
    );
    let project = Project::new(&format!("{SOURCE}{}{ALL_TO_OUT}", tap.sink(&auth)));
    project.run(&["check", "--strict"]).await.text();
    assert!(provider.state().requests.is_empty());
    let gateway = Gateway::start_in(project).await;
    blocked_by(&gateway, "invalid_client").await;

    provider.answer(|_| {
        let reply =
            json!({"access_token": unique("token"), "token_type": "Bearer", "expires_in": 8});
        Answer { body: reply.to_string(), ..200.into() }
    });
    let first = tap.sign_in(&gateway).await;
    assert_eq!(first[1..], ["identityPoolId=pool-1", "logicalCluster=lkc-1"]);
    let asked = provider.state().kept[0].clone();
    assert_eq!(asked.body, "grant_type=client_credentials&scope=kafka");
    assert_eq!(asked.meta["authorization"], "Basic YnJpZGdlOmh1bnRlcjI=");
    wait_until("a new token", async || token(&tap.sign_in(&gateway).await) != token(&first)).await;
}
