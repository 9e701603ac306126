//! What every user of AWS makes of a call that goes wrong, to its service or for its credentials.

use futures_util::future::join_all;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::AbortOnDropHandle;

use super::*;

const ROLE: &str = "role_arn: 'arn:aws:iam::123456789012:role/publisher', external_id: hunter2";
const CUT_SHORT: &str = "HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n{";

/// Reads each request, writes the same bytes whatever it was, and closes the connection.
struct Parrot {
    url: String,
    _task: AbortOnDropHandle<()>,
}

impl Parrot {
    async fn start(reply: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, reply) = (format!("http://{}", listener.local_addr().unwrap()), reply.to_owned());
        let task = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(Self::answer(BufReader::new(client), reply.clone()));
            }
        });
        Self { url, _task: AbortOnDropHandle::new(task) }
    }

    /// Unread bytes would turn the close into a reset, which the SDK reports otherwise.
    async fn answer(mut client: BufReader<TcpStream>, reply: String) -> std::io::Result<()> {
        let (mut line, mut length) = (String::new(), 0);
        while client.read_line(&mut line).await? > "\r\n".len() {
            if let Some(value) = line.to_lowercase().strip_prefix("content-length:") {
                length = value.trim().parse().unwrap();
            }
            line.clear();
        }
        client.read_exact(&mut vec![0; length]).await?;
        client.write_all(reply.as_bytes()).await
    }
}

fn reply(status: u16, body: &str) -> String {
    let length = body.len();
    format!("HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}")
}

/// In the form of the API references of STS and SNS.
fn xml_error(code: &str, message: &str) -> String {
    let error = format!("<Error><Code>{code}</Code><Message>{message}</Message></Error>");
    format!("<ErrorResponse>{error}</ErrorResponse>")
}

/// A config for each of EventBridge, SQS, SNS, the SQS source and MSK, with its service at `url`.
fn users(url: &str, more: &str) -> [String; 5] {
    let sink = |settings: String| format!("{SOURCE}sinks: {{out: {{{settings}}}}}\n{ALL_TO_OUT}");
    let (topic, broker) = (broker::aws::arn("sns", "a"), url.trim_start_matches("http://"));
    let queue = format!("queue_url: '{url}/1/a', {more}");
    [
        sink(format!("type: eventbridge, bus: a, endpoint: '{url}', {more}")),
        sink(format!("type: sqs, {queue}")),
        sink(format!("type: sns, topic_arn: '{topic}', endpoint: '{url}', {more}")),
        format!("sources: {{main: {{secrets: [{SECRET}], sqs: {{{queue}}}}}}}\n{OUT}{ALL_TO_OUT}"),
        sink(format!(
            "type: kafka, brokers: '{broker}', topic: a, auth: {{type: aws_msk_iam, {more}}}"
        )),
    ]
}

/// Holds a gateway's trouble to a cause, and to whether an operator has to fix it.
async fn assert_trouble(project: Project, cause: &str, is_blocked: bool) {
    let gateway = Gateway::start_in(project).await;
    gateway.accept(&body(customer("cus_1"))).await;
    // On a busy machine, a timeout can come before a refusal.
    let trouble = gateway.wait_for_trouble(if is_blocked { cause } else { "" }).await;
    assert_has(&trouble.to_string(), &[cause]);
    assert_eq!(trouble["blocked"], is_blocked, "{trouble}");
    assert!(!format!("{trouble}{}", gateway.log()).contains("hunter2"), "{trouble}");
}

/// Has every user assume a role at this STS.
async fn assert_trouble_with_sts(sts: &str, cause: &str, is_blocked: bool) {
    let service = Parrot::start("").await;
    let projects = users(&service.url, ROLE)
        .map(|config| Project::new(&config).env("AWS_ENDPOINT_URL_STS", sts));
    join_all(projects.map(|project| assert_trouble(project, cause, is_blocked))).await;
}

#[tokio::test]
async fn a_dropped_connection_is_an_outage() {
    for sent in ["", "HTTP/1.1 200", "SSH-2.0\r\n", CUT_SHORT] {
        let service = Parrot::start(sent).await;
        for config in &users(&service.url, "")[..4] {
            assert_trouble(Project::new(config), "cannot reach", false).await;
        }
    }
}

#[tokio::test]
async fn an_outage_of_sts_is_not_a_lack_of_credentials() {
    let outages = [
        String::new(),
        CUT_SHORT.into(),
        reply(502, "<html>Bad Gateway"),
        reply(500, &xml_error("InternalFailure", "as arranged")),
        reply(400, &xml_error("Throttling", "Rate exceeded")),
    ];
    for sent in outages {
        let sts = Parrot::start(&sent).await;
        assert_trouble_with_sts(&sts.url, "cannot fetch AWS credentials", false).await;
    }
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = format!("http://{}", silent.local_addr().unwrap());
    assert_trouble_with_sts(&silent, "cannot fetch AWS credentials", false).await;
}

#[tokio::test]
async fn a_refusal_by_sts_blocks_and_shows_no_secret() {
    let refusals = [
        (400, "ValidationError", "Value 'hunter2' at 'externalId' failed to satisfy constraint"),
        (403, "SignatureDoesNotMatch", "It should have been\nx-amz-security-token:hunter2"),
        (403, "AccessDenied", "not authorized to perform: sts:AssumeRole"),
    ];
    for (status, code, message) in refusals {
        let sts = Parrot::start(&reply(status, &xml_error(code, message))).await;
        assert_trouble_with_sts(&sts.url, code, true).await;
    }
}

#[tokio::test]
async fn an_agent_that_fails_is_an_outage_and_one_that_refuses_or_is_missing_blocks() {
    let service = Parrot::start("").await;
    let without_keys = |config: &str| {
        Project::new(config).env("AWS_ACCESS_KEY_ID", "").env("AWS_ENDPOINT_URL_STS", &service.url)
    };
    for more in ["", ROLE] {
        let users = users(&service.url, more);
        for (sent, is_blocked) in [(reply(503, ""), false), (reply(403, ""), true)] {
            let agent = Parrot::start(&sent).await;
            let cause = if is_blocked { "NoCredentials" } else { "cannot fetch AWS credentials" };
            let projects = users.iter().map(|config| {
                without_keys(config).env("AWS_CONTAINER_CREDENTIALS_FULL_URI", &agent.url)
            });
            join_all(projects.map(|project| assert_trouble(project, cause, is_blocked))).await;
        }
        for config in &users {
            assert_trouble(without_keys(config), "NoCredentials", true).await;
        }
    }
}

#[tokio::test]
async fn a_200_from_some_other_server_is_neither_a_confirm_nor_health() {
    for sent in ["", "{}", "<html>Welcome</html>"] {
        let stranger = Parrot::start(&reply(200, sent)).await;
        for config in &users(&stranger.url, "")[..4] {
            Project::new(config).run(&["check", "--connect"]).await.failure(1);
            assert_trouble(Project::new(config), " 200", false).await;
        }
    }
}

#[tokio::test]
async fn an_entry_is_confirmed_only_by_its_own_result_with_an_id_from_the_service() {
    let bus = |entries| json!({"Name": "a", "Entries": entries}).to_string();
    let queue =
        |entries| json!({"Attributes": {"QueueArn": "a"}, "Successful": entries}).to_string();
    let topic = |member| {
        let result = format!("<Successful><member>{member}</member></Successful>");
        format!(
            "<PublishBatchResponse><PublishBatchResult>{result}</PublishBatchResult></PublishBatchResponse>"
        )
    };
    let replies = [
        (1, queue(json!([{"Id": "0"}]))),
        (1, queue(json!([{"Id": "1", "MessageId": "a"}]))),
        (1, queue(json!([]))),
        (0, bus(json!([{"EventId": ""}]))),
        (0, bus(json!([{"EventId": "a"}, {"EventId": "b"}]))),
        (0, bus(json!([]))),
        (2, topic("<Id>0</Id>")),
        (2, topic("<Id>1</Id><MessageId>a</MessageId>")),
    ];
    for (user, sent) in replies {
        let (service, answer) =
            (Handler::start().await, Answer { body: sent.clone(), ..200.into() });
        service.answer(move |request| match request.body.contains("ListSubscriptionsByTopic") {
            true => Answer { body: xml_error("AuthorizationError", "as arranged"), ..403.into() },
            false => answer.clone(),
        });
        let gateway = Gateway::start(&users(&service.url, "")[user]).await;
        gateway.accept(&body(customer("cus_1"))).await;
        let tries = async || [gateway.attempts("confirmed").await, gateway.attempts("retry").await];
        wait_until("a try", async || tries().await != [0, 0]).await;
        assert_eq!(tries().await[0], 0, "{sent}");
        assert!(service.state().requests.iter().any(|(_, asked)| asked.body.contains("cus_1")));
    }
}
