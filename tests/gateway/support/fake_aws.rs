//! A stand-in for EventBridge, for what the emulator does not do: enforce limits, throttle, fail
//! single entries, and swallow events that are sent to a missing bus.

use std::sync::{Arc, Mutex, MutexGuard};

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use tokio_util::task::AbortOnDropHandle;

use super::*;

pub struct FakeAws {
    url: String,
    state: Arc<Mutex<Bus>>,
    _server: AbortOnDropHandle<std::io::Result<()>>,
}

type EntryFault = Box<dyn FnMut(&Value) -> Option<&'static str> + Send>;

#[derive(Default)]
pub struct Bus {
    pub missing: bool,
    /// An error code for every `DescribeEventBus`.
    pub describe_refusal: Option<&'static str>,
    /// A detail type for which a policy denies any request that holds it.
    pub denied_type: Option<&'static str>,
    /// Requests take effect, and are answered only once this is unset.
    pub holds_replies: bool,
    /// An error code for every `PutEvents` as a whole.
    pub refusal: Option<&'static str>,
    /// An access key whose session has expired.
    pub expired_key: Option<&'static str>,
    /// Given an entry's detail, an error code for it.
    pub entry_fault: Option<EntryFault>,
    pub kept: Vec<Received>,
    /// The number of entries and bytes in each `PutEvents`.
    pub requests: Vec<(usize, usize)>,
}

impl FakeAws {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, state) = (format!("http://{}", listener.local_addr().unwrap()), Arc::default());
        let router = axum::Router::new().fallback(answer).with_state(Arc::clone(&state));
        let server = tokio::spawn(axum::serve(listener, router).into_future());
        Self { url, state, _server: AbortOnDropHandle::new(server) }
    }

    /// This bus as the only sink, named `out`. `more` is further `key: value` pairs.
    pub fn sink(&self, more: &str) -> String {
        format!(
            "sinks: {{out: {{type: eventbridge, endpoint: '{}', bus: payments, {more}}}}}\n",
            self.url
        )
    }

    pub fn bus(&self) -> MutexGuard<'_, Bus> {
        self.state.lock().unwrap()
    }
}

async fn answer(
    State(bus): State<Arc<Mutex<Bus>>>,
    headers: HeaderMap,
    body: String,
) -> (StatusCode, Json<Value>) {
    let reply = reply(&mut bus.lock().unwrap(), &headers, &body);
    while headers["x-amz-target"] == "AWSEvents.PutEvents" && bus.lock().unwrap().holds_replies {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    reply
}

fn reply(bus: &mut Bus, headers: &HeaderMap, body: &str) -> (StatusCode, Json<Value>) {
    let header = |name| headers[name].to_str().unwrap();
    let result = match header("x-amz-target") {
        _ if bus.expired_key.is_some_and(|key| header("authorization").contains(key)) => {
            Err("ExpiredTokenException")
        }
        "AWSEvents.DescribeEventBus" if let Some(code) = bus.describe_refusal => Err(code),
        "AWSEvents.DescribeEventBus" if bus.missing => Err("ResourceNotFoundException"),
        "AWSEvents.DescribeEventBus" => Ok(json!({"Name": "payments"})),
        _ => bus.put(parse(body)["Entries"].as_array().unwrap()),
    };
    match result {
        Ok(reply) => (StatusCode::OK, Json(reply)),
        Err(code) => {
            (StatusCode::BAD_REQUEST, Json(json!({"__type": code, "message": "as arranged"})))
        }
    }
}

impl Bus {
    fn put(&mut self, entries: &[Value]) -> Result<Value, &'static str> {
        let size = |entry: &Value| {
            ["Source", "DetailType", "Detail"].map(|name| entry[name].as_str().unwrap().len())
        };
        let bytes = entries.iter().flat_map(size).sum::<usize>() + 14 * entries.len();
        self.requests.push((entries.len(), bytes));
        if let Some(code) = self
            .refusal
            .or((entries.len() > 10 || bytes >= 1 << 20).then_some("ValidationException"))
        {
            return Err(code);
        }
        if entries.iter().any(|entry| entry["DetailType"].as_str() == self.denied_type) {
            return Err("AccessDeniedException");
        }
        let mut results = Vec::new();
        for entry in entries {
            let body = entry["Detail"].as_str().unwrap().to_owned();
            let fault = self.entry_fault.as_mut().and_then(|fault| fault(&parse(&body)));
            results.push(fault.map_or(json!({"EventId": "1"}), |code| json!({"ErrorCode": code})));
            if fault.is_none() && !self.missing {
                self.kept.push(Received { body, ..Default::default() });
            }
        }
        Ok(json!({"Entries": results}))
    }
}
