//! A folder with a config in it, and the binary run there as a user would.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Stdio;

use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use super::{Value, parse};

pub struct Project {
    folder: tempfile::TempDir,
    pub binary: String,
    env: BTreeMap<String, String>,
    /// A command and its arguments to run the binary under, such as `strace`.
    wrapper: Vec<String>,
}

#[derive(Debug)]
pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// The standard output of a command that must have succeeded.
    #[track_caller]
    pub fn text(self) -> String {
        assert_eq!(self.code, 0, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        parse(&self.text())
    }

    /// All that a command printed, which must have ended with this status.
    #[track_caller]
    pub fn failure(self, code: i32) -> String {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        self.stdout + &self.stderr
    }
}

impl Project {
    pub fn new(config: &str) -> Self {
        let env = [
            ("AWS_EC2_METADATA_DISABLED", "true"),
            ("AWS_ACCESS_KEY_ID", "dummy"),
            ("AWS_SECRET_ACCESS_KEY", "dummy-secret"),
            ("AWS_REGION", "us-east-1"),
        ];
        let env = env.into_iter().map(|(name, value)| (name.into(), value.into())).collect();
        // `TEST_BINARY` shows how another version, such as the last release, fares.
        let binary = std::env::var("TEST_BINARY");
        let binary = binary.unwrap_or(env!("CARGO_BIN_EXE_thinbridge").into());
        let project =
            Self { folder: tempfile::tempdir().unwrap(), binary, env, wrapper: Vec::new() };
        project.write("thinbridge.yaml", config);
        project
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.insert(name.into(), value.into());
        self
    }

    pub fn under(mut self, wrapper: &[&str]) -> Self {
        self.wrapper = wrapper.iter().map(ToString::to_string).collect();
        self
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Replaces a file in one step.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path("new.tmp"), content).unwrap();
        std::fs::rename(self.path("new.tmp"), self.path(name)).unwrap();
    }

    /// The file's text, which is empty if there is none yet.
    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn binary(&self) -> &str {
        &self.binary
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut words = self.wrapper.iter().chain([&self.binary]);
        let mut command = self.program(words.next().unwrap());
        command.args(words).args(args);
        command
    }

    /// Any program in this folder, with nothing of this process's environment but its `PATH`.
    pub fn program(&self, name: &str) -> Command {
        let mut command = Command::new(name);
        command.current_dir(&self.folder).kill_on_drop(true);
        command
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("HOME", self.folder.path());
        command.envs(&self.env).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs shell commands in this folder, which must succeed. Returns their output.
    pub async fn shell(&self, script: &str) -> String {
        let mut shell = self.program("sh");
        shell.args(["-ec", script]);
        finish(shell, "").await.text()
    }

    pub async fn run(&self, args: &[&str]) -> Output {
        finish(self.command(args), "").await
    }
}

pub async fn finish(mut command: Command, input: &str) -> Output {
    let mut child = command.spawn().unwrap();
    if let Some(mut stdin) = child.stdin.take() {
        stdin.write_all(input.as_bytes()).await.unwrap();
    }
    let output =
        tokio::time::timeout(super::PATIENCE, child.wait_with_output()).await.unwrap().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Output {
        code: output.status.code().unwrap(),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    }
}

/// Runs a command with these arguments on a pseudo-terminal, and types the answers.
pub async fn on_a_terminal(plain: Command, args: &str, answers: &str) -> Output {
    finish(terminal_for(plain, args), answers).await
}

/// The same as a command, for a test that answers later.
pub fn terminal_for(plain: Command, args: &str) -> Command {
    let (plain, mut script) = (plain.as_std(), Command::new("script"));
    let line = format!("'{}' {args}", plain.get_program().display());
    script.args(["--quiet", "--return", "--command", &line, "/dev/null"]);
    script.env_clear().envs(plain.get_envs().filter_map(|(name, value)| Some((name, value?))));
    script.current_dir(plain.get_current_dir().unwrap()).kill_on_drop(true);
    script.stdin(Stdio::piped()).stdout(Stdio::piped());
    script
}

/// Runs a script of `tests/interop`, which reads and writes JSON.
pub async fn python(script: &str, args: &[&str], input: &Value) -> Value {
    let mut command = Command::new(super::service("TEST_PYTHON"));
    command
        .arg("-B")
        .arg(format!("{}/tests/interop/{script}", env!("CARGO_MANIFEST_DIR")))
        .args(args);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    finish(command, &input.to_string()).await.json()
}
