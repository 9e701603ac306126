//! Headless Chromium, driven through chromedriver's WebDriver protocol.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::MetadataExt;
use std::process::{Child, Command};

use super::*;

pub struct Browser {
    /// The URL that commands go under.
    session: String,
    http: reqwest::Client,
    _driver: Driver,
}

impl Browser {
    pub const TAB: &str = "\u{e004}";
    pub const ENTER: &str = "\u{e007}";
    pub const ESCAPE: &str = "\u{e00c}";
    pub const PAGE_DOWN: &str = "\u{e00f}";

    pub async fn open(url: &str) -> Self {
        let driver = Driver::start().await;
        let mut args = vec![
            "--headless",
            "--window-size=1400,1000",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--disable-quic",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-first-run",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            // Chromium then ends with its driver, even one that is killed.
            "--remote-debugging-pipe",
        ];
        // Chromium's sandbox refuses to start as root.
        if driver.folder.path().metadata().unwrap().uid() == 0 {
            args.push("--no-sandbox");
        }
        let wishes = json!({"capabilities": {"alwaysMatch": {
            "goog:chromeOptions": {"args": args},
            "goog:loggingPrefs": {"browser": "ALL"},
        }}});
        let session = format!("http://{}/session", driver.address);
        let mut browser = Self { session, http: http(), _driver: driver };
        let started = browser.command("", wishes).await;
        browser.session += &format!("/{}", started["sessionId"].as_str().unwrap());
        browser.visit(url).await;
        browser
    }

    /// Opens the console at a link, and signs in.
    pub async fn signed_in(gateway: &Gateway, token: &str, link: &str) -> Self {
        let browser = Self::open(&format!("http://{}/{link}", gateway.admin)).await;
        browser.wait_for("#token:focus", "").await;
        browser.press(&[token, Self::ENTER]).await;
        browser.wait_for("#caller", "·").await;
        browser.errors().await;
        browser
    }

    /// Sets the size of the page, which can be narrower than a window.
    pub async fn resize(&self, width: u32, height: u32) {
        let params =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.command(
            "/goog/cdp/execute",
            json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": params}),
        )
        .await;
    }

    pub async fn visit(&self, url: &str) {
        self.command("/url", json!({"url": url})).await;
    }

    pub async fn reload(&self) {
        self.command("/refresh", json!({})).await;
    }

    /// The value of a JavaScript expression in the page.
    pub async fn eval(&self, expression: &str) -> Value {
        let script = format!("return {expression}");
        self.command("/execute/sync", json!({"script": script, "args": []})).await
    }

    /// The text of each element that matches.
    pub async fn texts(&self, selector: &str) -> Vec<String> {
        let all = format!("[...document.querySelectorAll({})]", json!(selector));
        serde_json::from_value(self.eval(&format!("{all}.map(e => e.textContent)")).await).unwrap()
    }

    /// Waits for an element that matches and has `text` in it. Returns all of its text.
    pub async fn wait_for(&self, selector: &str, text: &str) -> String {
        wait_for(&format!("{text:?} in `{selector}`"), async || {
            self.texts(selector).await.into_iter().find(|found| found.contains(text))
        })
        .await
    }

    pub async fn wait_for_none(&self, selector: &str) {
        wait_until(&format!("`{selector}` to go"), async || self.texts(selector).await.is_empty())
            .await;
    }

    /// Clicks the first element that matches, once there is one.
    pub async fn click(&self, selector: &str) {
        let click = async || {
            let query = json!({"using": "css selector", "value": selector});
            let found = self.attempt("/element", &query).await?;
            let id = found["element-6066-11e4-a52e-4f735466cecf"].as_str().unwrap();
            self.attempt(&format!("/element/{id}/click"), &json!({})).await
        };
        // A poll of the console may replace the element between the two commands.
        wait_until(&format!("a click on `{selector}`"), async || {
            let Err(failure) = click().await else { return true };
            let passing = ["no such element", "stale element reference"];
            assert!(passing.iter().any(|own| failure["error"] == *own), "{selector}: {failure}");
            false
        })
        .await;
    }

    /// Presses each key in turn, wherever the focus is.
    pub async fn press(&self, keys: &[&str]) {
        let strokes: Vec<_> = (keys.concat().chars())
            .flat_map(|key| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key})))
            .collect();
        let keyboard = json!({"type": "key", "id": "keyboard", "actions": strokes});
        self.command("/actions", json!({"actions": [keyboard]})).await;
    }

    /// The errors logged since the last call: exceptions, policy violations and failed requests.
    pub async fn errors(&self) -> Vec<String> {
        let log = self.command("/se/log", json!({"type": "browser"})).await;
        let errors = log.as_array().unwrap().iter().filter(|entry| entry["level"] == "SEVERE");
        errors.map(|entry| entry["message"].as_str().unwrap().to_owned()).collect()
    }

    async fn command(&self, path: &str, body: Value) -> Value {
        let result = self.attempt(path, &body).await;
        result.unwrap_or_else(|failure| panic!("{path} with {body}: {}", failure["message"]))
    }

    async fn attempt(&self, path: &str, body: &Value) -> Result<Value, Value> {
        let request = self.http.post(format!("{}{path}", self.session)).json(body);
        let response = request.send().await.unwrap();
        let succeeded = response.status().is_success();
        let value = response.json::<Value>().await.unwrap()["value"].take();
        if succeeded { Ok(value) } else { Err(value) }
    }
}

struct Driver {
    child: Child,
    address: String,
    /// Holds all that the driver and the browser write.
    folder: tempfile::TempDir,
}

impl Driver {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("log");
        let child = Command::new("chromedriver")
            .arg(format!("--port={}", free_port()))
            .envs(["HOME", "TMPDIR", "XDG_CONFIG_HOME"].map(|name| (name, folder.path())))
            .stdout(File::create(&log).unwrap())
            .spawn()
            .expect("chromedriver is not on PATH: use tests/run");
        let mut driver = Self { child, address: String::new(), folder };
        driver.address = wait_for("chromedriver to listen", async || {
            let log = std::fs::read_to_string(&log).unwrap();
            assert!(driver.child.try_wait().unwrap().is_none(), "it ended: {log}");
            let (port, _) = log.split_once("successfully on port ")?.1.split_once('.')?;
            Some(format!("127.0.0.1:{port}"))
        })
        .await;
        driver
    }

    /// Blocks until the browser has ended, so that it writes nothing once its folder is gone.
    fn close_browser(&self) -> std::io::Result<()> {
        let mut stream = TcpStream::connect(&self.address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        write!(stream, "GET /shutdown HTTP/1.1\r\nHost: {}\r\n\r\n", self.address)?;
        stream.read_exact(&mut [0])
    }
}

/// Left to choose, the driver takes a port that is free for IPv6 and then fails if a client has it
/// for IPv4. These are below the ports of clients and of the test servers.
fn free_port() -> u16 {
    let mut ports = std::iter::repeat_with(|| fastrand::u16(10_000..20_000));
    ports.find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

impl Drop for Driver {
    fn drop(&mut self) {
        let _ = self.close_browser();
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
