//! A shell into which a test types commands as the manual and `init` print them.

use std::os::unix::fs::PermissionsExt;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout};

use super::*;

const DONE: &str = "exit status of the command: ";

pub struct Terminal {
    shell: Child,
    output: Lines<BufReader<ChildStdout>>,
    pub project: Project,
    /// Where a gateway that is started here takes webhooks.
    pub webhooks: String,
}

impl Terminal {
    /// Opens in an empty folder, with `thinbridge` on the `PATH`.
    pub async fn open() -> Self {
        // `run` and the other commands must agree on the ports beforehand. A loopback address of
        // the test's own avoids the race in looking for free ones.
        let host =
            format!("127.{}.{}.{}", fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        let webhooks = format!("{host}:18080");
        let project = Project::new("")
            .env("THINBRIDGE_SERVER__LISTEN", &webhooks)
            .env("THINBRIDGE_ADMIN__LISTEN", &format!("{host}:19090"));
        std::fs::remove_file(project.path("thinbridge.yaml")).unwrap();
        std::fs::create_dir(project.path("bin")).unwrap();
        std::os::unix::fs::symlink(project.binary(), project.path("bin/thinbridge")).unwrap();
        let mut shell = project.program("bash").process_group(0).spawn().unwrap();
        let output = BufReader::new(shell.stdout.take().unwrap()).lines();
        let mut terminal = Self { shell, output, project, webhooks };
        terminal.run("exec 2>&1; PATH=$PWD/bin:$PATH").await;
        terminal
    }

    pub fn install(&self, name: &str, script: &str) {
        let path = self.project.path("bin").join(name);
        std::fs::write(&path, script).unwrap();
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
    }

    /// Runs a command that must succeed. Returns what has been printed since the last one.
    pub async fn run(&mut self, command: &str) -> String {
        let input = format!("{command}\necho \"{DONE}$?\"\n");
        self.shell.stdin.as_mut().unwrap().write_all(input.as_bytes()).await.unwrap();
        let mut printed = String::new();
        loop {
            let line = tokio::time::timeout(PATIENCE, self.output.next_line()).await;
            let line = line.unwrap_or_else(|_| panic!("`{command}` hangs:\n{printed}"));
            let line = line.unwrap().unwrap();
            if let Some((rest, status)) = line.split_once(DONE) {
                assert_eq!(status, "0", "`{command}` failed:\n{printed}{rest}");
                return printed + rest;
            }
            printed += &(line + "\n");
        }
    }

    /// Waits until a command prints something.
    pub async fn wait_for(&mut self, command: &str, text: &str) {
        let command = format!("{command} || true");
        wait_until(text, async || self.run(&command).await.contains(text)).await;
    }
}

impl Drop for Terminal {
    /// Ends the shell's background jobs too.
    fn drop(&mut self) {
        let kill = format!("kill -s KILL -- -{}", self.shell.id().unwrap());
        let _ = std::process::Command::new("bash").args(["-c", &kill]).status();
    }
}

/// The commands in a script, each with its continuation lines.
pub fn commands(script: &str) -> Vec<String> {
    script.replace("\\\n", "").lines().map(|line| line.trim().to_owned()).collect()
}
