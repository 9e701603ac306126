//! `thinbridge run` as a child process, on free ports.

use std::fs::File;

use futures_util::{StreamExt, stream};
use tokio::process::{Child, Command};

use super::*;

pub struct Gateway {
    // Before `project`, so that the process ends before its folder does.
    child: Child,
    pub project: Project,
    pub webhooks: String,
    pub admin: String,
    /// Sent to the admin API and given to commands, if set.
    pub token: Option<String>,
    http: reqwest::Client,
    /// The ports of its processes that have ended.
    old_ports: Vec<tokio::net::TcpSocket>,
}

impl Gateway {
    pub async fn start(config: &str) -> Self {
        Self::start_in(Project::new(config)).await
    }

    pub async fn start_in(project: Project) -> Self {
        let (child, webhooks, admin) = launch(&project).await;
        Self { child, project, webhooks, admin, token: None, http: http(), old_ports: Vec::new() }
    }

    /// Starts with a folder in the place of a sink's file, so that the sink fails until [`Self::unblock`].
    pub async fn start_blocked(config: &str, file: &str) -> Self {
        let project = Project::new(config);
        std::fs::create_dir(project.path(file)).unwrap();
        Self::start_in(project).await
    }

    pub fn unblock(&self, file: &str) {
        std::fs::remove_dir(self.project.path(file)).unwrap();
    }

    /// Kills the process if it is running, and starts another on the same store.
    pub async fn restart(&mut self) {
        self.kill().await;
        (self.child, self.webhooks, self.admin) = launch(&self.project).await;
    }

    pub async fn kill(&mut self) {
        let _ = self.child.kill().await;
        self.hold_ports();
    }

    /// Another test's gateway could be given a port that has come free, and answer in this one's
    /// place. Bound and not listening, the port refuses connections, and is given only to a server
    /// that names it.
    fn hold_ports(&mut self) {
        for address in [&self.webhooks, &self.admin].into_iter().flat_map(|own| own.parse()) {
            let socket = tokio::net::TcpSocket::new_v4().unwrap();
            socket.set_reuseaddr(true).unwrap();
            self.old_ports.extend(socket.bind(address).is_ok().then_some(socket));
        }
    }

    pub fn pid(&self) -> u32 {
        self.child.id().unwrap()
    }

    pub async fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.pid());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
    }

    pub async fn exit_code(&mut self) -> Option<i32> {
        let status = tokio::time::timeout(PATIENCE, self.child.wait()).await.unwrap().unwrap();
        self.hold_ports();
        status.code()
    }

    pub fn url(&self, source: &str) -> String {
        format!("http://{}/webhooks/{source}", self.webhooks)
    }

    pub async fn post_signed(&self, source: &str, signature: &str, body: &str) -> (u16, Value) {
        let request = self.http.post(self.url(source)).header("stripe-signature", signature);
        let response = request.body(body.to_owned()).send().await.unwrap();
        (response.status().as_u16(), response.json().await.unwrap())
    }

    pub async fn post(&self, body: &str) -> (u16, Value) {
        self.post_signed("main", &sign(SECRET, body.as_bytes()), body).await
    }

    /// Posts an event that must get a 200. Returns its id.
    pub async fn accept(&self, body: &str) -> String {
        let (status, reply) = self.post(body).await;
        assert_eq!(status, 200, "{reply}");
        id_of(body)
    }

    /// Posts an event, and waits until it is delivered. Returns its story.
    pub async fn deliver(&self, body: &str) -> Value {
        self.wait_for_state(&self.accept(body).await, "delivered").await
    }

    /// Posts many at once, and so in no certain order.
    pub async fn burst(&self, bodies: &[String]) {
        stream::iter(bodies)
            .for_each_concurrent(32, async |body| drop(self.accept(body).await))
            .await;
    }

    /// A command that is pointed at this gateway's ports.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = self.project.command(args);
        command
            .env("THINBRIDGE_SERVER__LISTEN", &self.webhooks)
            .env("THINBRIDGE_ADMIN__LISTEN", &self.admin)
            .envs(self.token.iter().map(|token| ("THINBRIDGE_TOKEN", token)));
        command
    }

    pub async fn cli(&self, args: &[&str]) -> Output {
        finish(self.command(args), "").await
    }

    pub async fn get(&self, path: &str) -> (u16, String) {
        let mut request = self.http.get(format!("http://{}{path}", self.admin));
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        let response = request.send().await.unwrap();
        (response.status().as_u16(), response.text().await.unwrap())
    }

    pub async fn api(&self, path: &str) -> Value {
        let (status, text) = self.get(&format!("/api/v1/{path}")).await;
        assert_eq!(status, 200, "{text}");
        parse(&text)
    }

    /// Sends one request of an action.
    pub async fn act(&self, action: &str, body: Value) -> (u16, Value) {
        let mut request = self.http.post(format!("http://{}/api/v1/{action}", self.admin));
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        let response = request.json(&body).send().await.unwrap();
        (response.status().as_u16(), response.json().await.unwrap())
    }

    /// An event's first delivery, as it is now.
    pub async fn delivery(&self, id: &str) -> Value {
        self.api(&format!("events/{id}")).await["events"][0]["deliveries"][0].take()
    }

    /// Waits for an event to reach a state. Returns its story.
    pub async fn wait_for_state(&self, id: &str, state: &str) -> Value {
        wait_for(&format!("{id} to be {state}"), async || {
            Some(self.api(&format!("events/{id}")).await["events"][0].take())
                .filter(|event| event["state"] == state)
        })
        .await
    }

    /// Waits until this process has seen at least `count` deliveries confirmed.
    pub async fn wait_for_delivered(&self, count: usize) {
        wait_until(&format!("{count} confirms"), async || {
            self.api("status").await["totals"]["delivered"].as_u64() >= Some(count as u64)
        })
        .await;
    }

    /// How many attempts at the sink `out` have had this outcome.
    pub async fn attempts(&self, outcome: &str) -> usize {
        self.metric(&format!(r#"deliveries_total{{sink="out",outcome="{outcome}"}}"#)).await
            as usize
    }

    /// Waits until nothing is pending.
    pub async fn settle(&self) {
        wait_until("the backlog to drain", async || {
            self.api("events?state=pending&limit=1").await["events"] == json!([])
        })
        .await;
    }

    /// Waits for `status` to list a trouble that mentions `text`. Returns it.
    pub async fn wait_for_trouble(&self, text: &str) -> Value {
        wait_for(&format!("a trouble with {text:?}"), async || {
            let status = self.api("status").await;
            status["troubles"]
                .as_array()?
                .iter()
                .find(|trouble| trouble.to_string().contains(text))
                .cloned()
        })
        .await
    }

    pub async fn wait_until_untroubled(&self) {
        wait_until("troubles to end", async || self.api("status").await["troubles"] == json!([]))
            .await;
    }

    pub async fn wait_until_healthy(&self) {
        wait_until("health", async || self.api("status").await["healthy"] == true).await;
    }

    /// The value of a series, named as it is written after `thinbridge_`.
    pub async fn metric(&self, series: &str) -> f64 {
        let (_, text) = self.get("/metrics").await;
        let value =
            text.lines().find_map(|line| line.strip_prefix(&format!("thinbridge_{series} ")));
        value.map_or(0.0, |value| value.parse().unwrap())
    }

    /// Replaces the config, and waits until the gateway has taken it up.
    pub async fn reload(&self, config: &str) {
        let reloads = || self.log().matches("config reloaded").count();
        let before = reloads();
        self.project.write("thinbridge.yaml", config);
        wait_until("the reload", async || reloads() > before).await;
    }

    /// The whole lines that a file sink has written so far.
    pub fn written(&self, file: &str) -> Vec<Value> {
        whole_lines(&self.project, file).lines().map(parse).collect()
    }

    /// Waits for at least `count` messages at the sink `out`.
    pub async fn lines(&self, count: usize) -> Vec<Value> {
        let enough = async || Some(self.written("out.jsonl")).filter(|lines| lines.len() >= count);
        wait_for(&format!("{count} messages"), enough).await
    }

    /// The SQLite file, for damaging it or moving its clocks.
    pub fn store(&self) -> rusqlite::Connection {
        let store = rusqlite::Connection::open(self.project.path("data/thinbridge.db")).unwrap();
        store.busy_timeout(PATIENCE).unwrap();
        store
    }

    /// The JSON log of the current process.
    pub fn log(&self) -> String {
        whole_lines(&self.project, "log")
    }
}

/// A file without the line that is being written to it, which may end within a character.
fn whole_lines(project: &Project, file: &str) -> String {
    let mut bytes = std::fs::read(project.path(file)).unwrap_or_default();
    bytes.truncate(bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |at| at + 1));
    String::from_utf8_lossy(&bytes).into_owned()
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!(
                "the gateway's log ends:\n{}",
                lines[lines.len().saturating_sub(25)..].join("\n")
            );
        }
    }
}

async fn launch(project: &Project) -> (Child, String, String) {
    let mut command = project.command(&["run", "--log-format", "json"]);
    for listener in ["THINBRIDGE_SERVER__LISTEN", "THINBRIDGE_ADMIN__LISTEN"] {
        if command.as_std().get_envs().all(|(name, _)| name != listener) {
            command.env(listener, "127.0.0.1:0");
        }
    }
    let stdout = File::options().append(true).create(true).open(project.path("stdout")).unwrap();
    let mut child =
        command.stdout(stdout).stderr(File::create(project.path("log")).unwrap()).spawn().unwrap();
    let line = wait_for("the gateway to listen", async || {
        assert!(child.try_wait().unwrap().is_none(), "it ended: {}", project.read("log"));
        whole_lines(project, "log").lines().find(|line| line.contains("\"listening\"")).map(parse)
    })
    .await;
    let address = |name: &str| line[name].as_str().unwrap().replace("0.0.0.0", "127.0.0.1");
    (child, address("webhooks"), address("admin"))
}
