//! A webhook handler on loopback, which answers as a test tells it to.

use std::sync::{Arc, Mutex, MutexGuard};

use axum::extract::DefaultBodyLimit;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{AppendHeaders, IntoResponse};
use tokio_util::task::AbortOnDropHandle;

use super::*;

/// Both kinds of signature can be made with it.
pub const APP_SECRET: &str = "whsec_dGhlIGhhbmRsZXIncyBkdW1teSBrZXk=";

pub struct Handler {
    pub url: String,
    state: Arc<Mutex<State>>,
    _server: AbortOnDropHandle<std::io::Result<()>>,
}

type Behaviour = Box<dyn FnMut(&Received) -> Answer + Send>;

#[derive(Default)]
pub struct State {
    behaviour: Option<Behaviour>,
    /// Every request, with the time when it came.
    pub requests: Vec<(Instant, Received)>,
    /// Those that have been given a 2xx.
    pub kept: Vec<Received>,
    at_once: usize,
    /// It goes on counting a request that the client has given up on.
    pub most_at_once: usize,
}

#[derive(Clone)]
pub struct Answer {
    pub status: u16,
    pub header: Option<(&'static str, String)>,
    pub body: String,
    pub after: Duration,
}

impl From<u16> for Answer {
    fn from(status: u16) -> Self {
        Self { status, header: None, body: String::new(), after: Duration::ZERO }
    }
}

impl Answer {
    pub fn slow(after: Duration) -> Self {
        Self { after, ..200.into() }
    }
}

impl Handler {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (url, state) =
            (format!("http://{}/stripe", listener.local_addr().unwrap()), Arc::default());
        let router = axum::Router::new().fallback(answer).layer(DefaultBodyLimit::disable());
        let server = axum::serve(listener, router.with_state(Arc::clone(&state))).into_future();
        Self { url, state, _server: AbortOnDropHandle::new(tokio::spawn(server)) }
    }

    pub fn answer<A: Into<Answer>>(
        &self,
        mut behaviour: impl FnMut(&Received) -> A + Send + 'static,
    ) {
        self.state().behaviour = Some(Box::new(move |request| behaviour(request).into()));
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

/// The headers that every sink sends go in `headers`, and the rest in `meta`.
fn read(method: &Method, uri: &Uri, headers: &HeaderMap, body: String) -> Received {
    let meta = json!({"method": method.as_str(), "uri": uri.to_string()});
    let mut request = Received { body, meta, ..Default::default() };
    for (name, value) in headers {
        let (name, value) = (name.as_str(), value.to_str().unwrap());
        let is_common =
            ["stripe-", "thinbridge-", "content-type"].iter().any(|own| name.starts_with(own));
        if is_common && name != "stripe-signature" {
            request.headers.insert(name.into(), value.into());
        } else {
            request.meta[name] = value.into();
        }
    }
    request
}

async fn answer(
    axum::extract::State(shared): axum::extract::State<Arc<Mutex<State>>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> impl IntoResponse {
    let request = read(&method, &uri, &headers, body);
    let answer = {
        let state = &mut *shared.lock().unwrap();
        state.requests.push((Instant::now(), request.clone()));
        state.at_once += 1;
        state.most_at_once = state.most_at_once.max(state.at_once);
        state.behaviour.as_mut().map_or(200.into(), |behaviour| behaviour(&request))
    };
    if !answer.after.is_zero() {
        tokio::time::sleep(answer.after).await;
    }
    let (mut state, status) =
        (shared.lock().unwrap(), StatusCode::from_u16(answer.status).unwrap());
    state.at_once -= 1;
    state.kept.extend(status.is_success().then_some(request));
    (status, AppendHeaders(answer.header), answer.body)
}
