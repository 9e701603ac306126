//! A stand-in for an SQS queue or an SNS topic, for what the emulator does not do: enforce limits,
//! refuse calls and fail single entries. Its shapes and codes are those of AWS's API references.

use std::sync::{Arc, Mutex, MutexGuard};

use axum::extract::{DefaultBodyLimit, State};
use axum::http::{HeaderMap, StatusCode};
use tokio_util::task::AbortOnDropHandle;

use super::*;

pub struct FakeQueue {
    pub url: String,
    state: Arc<Mutex<Queue>>,
    _server: AbortOnDropHandle<std::io::Result<()>>,
}

/// An entry's error code, and whether that is the sender's fault.
pub type Refused = (&'static str, bool);
type EntryFault = Box<dyn FnMut(&Value) -> Option<Refused> + Send>;

#[derive(Default)]
pub struct Queue {
    /// An error code for every call that publishes.
    pub refusal: Option<&'static str>,
    /// An error code for every other call.
    pub other_refusal: Option<&'static str>,
    /// Given a message's JSON, what is wrong with it.
    pub entry_fault: Option<EntryFault>,
    pub kept: Vec<Received>,
    pub largest_batch: usize,
}

struct Entry {
    id: String,
    message: Received,
}

impl FakeQueue {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, state) = (format!("http://{}", listener.local_addr().unwrap()), Arc::default());
        let router = axum::Router::new().fallback(answer).layer(DefaultBodyLimit::disable());
        let server = axum::serve(listener, router.with_state(Arc::clone(&state))).into_future();
        Self { url, state, _server: AbortOnDropHandle::new(tokio::spawn(server)) }
    }

    /// A FIFO queue or topic as the only sink, named `out`. `kind` is `sqs` or `sns`.
    pub fn sink(&self, kind: &str) -> String {
        let (url, arn) = (&self.url, broker::aws::arn("sns", "events.fifo"));
        match kind {
            "sqs" => format!("sinks: {{out: {{type: sqs, queue_url: '{url}/1/events.fifo'}}}}\n"),
            _ => format!("sinks: {{out: {{type: sns, endpoint: '{url}', topic_arn: '{arn}'}}}}\n"),
        }
    }

    pub fn queue(&self) -> MutexGuard<'_, Queue> {
        self.state.lock().unwrap()
    }
}

async fn answer(
    State(queue): State<Arc<Mutex<Queue>>>,
    headers: HeaderMap,
    body: String,
) -> (StatusCode, String) {
    let queue = &mut *queue.lock().unwrap();
    let result = match headers.get("x-amz-target") {
        Some(action) => sqs(queue, action == "AmazonSQS.SendMessageBatch", &parse(&body))
            .map_err(|code| json!({"__type": format!("com.amazonaws.sqs#{code}"), "message": "as arranged"}).to_string()),
        None => sns(queue, &url::form_urlencoded::parse(body.as_bytes()).into_owned().collect())
            .map_err(|code| format!("<ErrorResponse><Error><Code>{code}</Code><Message>as arranged</Message></Error></ErrorResponse>")),
    };
    result.map_or_else(|error| (StatusCode::BAD_REQUEST, error), |reply| (StatusCode::OK, reply))
}

fn sqs(queue: &mut Queue, publishes: bool, request: &Value) -> Result<String, &'static str> {
    if !publishes {
        let found = json!({"Attributes": {"QueueArn": broker::aws::arn("sqs", "events.fifo")}});
        return queue.other_refusal.map_or(Ok(found.to_string()), Err);
    }
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let entries = request["Entries"].as_array().unwrap().iter().map(|entry| {
        let attributes = entry["MessageAttributes"].as_object().unwrap().iter();
        let message = Received {
            body: text(&entry["MessageBody"]),
            headers: attributes
                .map(|(name, own)| (name.clone(), text(&own["StringValue"])))
                .collect(),
            meta: json!([entry["MessageGroupId"], entry["MessageDeduplicationId"]]),
        };
        Entry { id: text(&entry["Id"]), message }
    });
    let (mut successful, mut failed) = (Vec::new(), Vec::new());
    for (id, refused) in queue.publish(entries.collect(), 1 << 20)? {
        match refused {
            None => successful.push(json!({"Id": id, "MessageId": "1", "MD5OfMessageBody": "0"})),
            Some((code, own)) => failed.push(json!({"Id": id, "Code": code, "SenderFault": own})),
        }
    }
    Ok(json!({"Successful": successful, "Failed": failed}).to_string())
}

fn sns(queue: &mut Queue, form: &BTreeMap<String, String>) -> Result<String, &'static str> {
    let action = &form["Action"];
    let wrap = |inner| {
        format!("<{action}Response><{action}Result>{inner}</{action}Result></{action}Response>")
    };
    if action != "PublishBatch" {
        return queue.other_refusal.map_or(Ok(wrap(String::new())), Err);
    }
    let entries = (1..).map_while(|n| {
        let field = |name: &str| {
            form.get(&format!("PublishBatchRequestEntries.member.{n}.{name}")).cloned()
        };
        let attribute = |n| {
            let part = |name| field(&format!("MessageAttributes.entry.{n}.{name}"));
            part("Name").zip(part("Value.StringValue"))
        };
        let message = Received {
            body: field("Message")?,
            headers: (1..).map_while(attribute).collect(),
            meta: json!([field("MessageGroupId"), field("MessageDeduplicationId")]),
        };
        Some(Entry { id: field("Id")?, message })
    });
    let (mut successful, mut failed) = (String::new(), String::new());
    for (id, refused) in queue.publish(entries.collect(), 256 << 10)? {
        match refused {
            None => {
                successful += &format!("<member><Id>{id}</Id><MessageId>1</MessageId></member>")
            }
            Some((code, own)) => {
                failed += &format!(
                    "<member><Id>{id}</Id><Code>{code}</Code><SenderFault>{own}</SenderFault></member>"
                )
            }
        }
    }
    Ok(wrap(format!("<Successful>{successful}</Successful><Failed>{failed}</Failed>")))
}

impl Queue {
    /// The results come in reverse, since AWS promises no order.
    fn publish(
        &mut self,
        entries: Vec<Entry>,
        limit: usize,
    ) -> Result<Vec<(String, Option<Refused>)>, &'static str> {
        let size = |Entry { message, .. }: &Entry| {
            let attributes = message
                .headers
                .iter()
                .map(|(name, value)| name.len() + "String".len() + value.len());
            message.body.len() + attributes.sum::<usize>()
        };
        self.largest_batch = self.largest_batch.max(entries.len());
        self.refusal.map_or(Ok(()), Err)?;
        // Neither may happen, even once.
        assert!(entries.len() <= 10 && entries.iter().map(size).sum::<usize>() <= limit);
        let mut results = Vec::new();
        for Entry { id, message } in entries {
            let arranged = self.entry_fault.as_mut().and_then(|fault| fault(&parse(&message.body)));
            let refused = arranged.or(invalid(&message).map(|code| (code, true)));
            if refused.is_none() && self.kept.iter().all(|kept| kept.meta[1] != message.meta[1]) {
                self.kept.push(message);
            }
            results.insert(0, (id, refused));
        }
        Ok(results)
    }
}

fn invalid(message: &Received) -> Option<&'static str> {
    let is_allowed = |c| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..);
    let is_id = |id: &Value| {
        id.as_str().is_some_and(|id| {
            (1..=128).contains(&id.len()) && id.chars().all(|c| c.is_ascii_graphic())
        })
    };
    let mut texts = message.headers.values().chain([&message.body]);
    if !texts.all(|text| !text.is_empty() && text.chars().all(is_allowed)) {
        return Some("InvalidMessageContents");
    }
    let is_valid = message.headers.len() <= 10 && message.meta.as_array()?.iter().all(is_id);
    (!is_valid).then_some("InvalidParameterValue")
}
