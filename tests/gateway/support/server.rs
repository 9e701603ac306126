//! A server of a test's own, which it may stop, kill and start again.

use std::process::Stdio;

use super::{service, unique};

pub struct OwnServer {
    pub url: String,
    script: String,
    wrapper: String,
    folder: tempfile::TempDir,
}

impl OwnServer {
    /// `name` is that of a script in `tests/services`.
    pub async fn start(name: &str) -> Self {
        Self::start_under(name, &[]).await
    }

    /// Runs the server under a command, such as `env`. Only PostgreSQL's script does this.
    pub async fn start_under(name: &str, wrapper: &[&str]) -> Self {
        Self::launch(name, wrapper, &[]).await
    }

    /// Adds lines to the config of NATS or Redis.
    pub async fn start_with(name: &str, lines: &[&str]) -> Self {
        Self::launch(name, &[], lines).await
    }

    async fn launch(name: &str, wrapper: &[&str], lines: &[&str]) -> Self {
        let script = format!("{}/tests/services/{name}", env!("CARGO_MANIFEST_DIR"));
        let mut server = Self {
            url: String::new(),
            script,
            wrapper: wrapper.join(" "),
            folder: tempfile::tempdir().unwrap(),
        };
        server.url = server.order("start", lines).await;
        server
    }

    /// A second PostgreSQL, started from a base backup of this one.
    pub async fn copy(&self) -> Self {
        self.second("copy").await
    }

    /// A second PostgreSQL, which streams from this one.
    pub async fn standby(&self) -> Self {
        self.second("standby").await
    }

    async fn second(&self, kind: &str) -> Self {
        let (script, folder) = (self.script.clone(), tempfile::tempdir().unwrap());
        let mut copy = Self { url: String::new(), script, wrapper: String::new(), folder };
        self.order("ctl", &[kind, copy.folder.path().to_str().unwrap()]).await;
        copy.url = copy.order("start", &[]).await;
        copy
    }

    pub async fn order(&self, verb: &str, arguments: &[&str]) -> String {
        let mut command = tokio::process::Command::new(&self.script);
        command.env("SERVER_WRAPPER", &self.wrapper);
        let output =
            command.arg(verb).arg(self.folder.path()).args(arguments).output().await.unwrap();
        assert!(output.status.success(), "{verb}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}

impl Drop for OwnServer {
    fn drop(&mut self) {
        let mut command = std::process::Command::new(&self.script);
        let _ = command.arg("kill").arg(self.folder.path()).stdout(Stdio::null()).status();
    }
}

/// The URL of a new, empty database on the shared PostgreSQL.
pub async fn new_database() -> String {
    let (server, name) = (service("TEST_POSTGRES_URL"), unique("gateway"));
    postgres(&server).await.batch_execute(&format!("CREATE DATABASE {name}")).await.unwrap();
    let mut url = url::Url::parse(&server).unwrap();
    url.set_path(&name);
    url.into()
}

pub async fn postgres(url: &str) -> tokio_postgres::Client {
    let (client, connection) = tokio_postgres::connect(url, tokio_postgres::NoTls).await.unwrap();
    tokio::spawn(connection);
    client
}

pub fn postgres_store(url: &str) -> String {
    format!("store: {{type: postgres, url: '{url}'}}\n")
}
