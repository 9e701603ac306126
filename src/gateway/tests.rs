//! What cannot be shown through the real binary.

use anyhow::Result;

use super::Gateway;
use super::tasks::Tasks;

async fn doomed() -> Result<()> {
    panic!("a bug")
}

/// No input is known to kill a task.
#[tokio::test]
async fn a_task_that_dies_ends_the_gateway() {
    let text = "
        server: {listen: '127.0.0.1:0'}
        admin: {listen: '127.0.0.1:0'}
        sources: {main: {secrets: whsec_a}}
        sinks: {out: {type: stdout}}
        rules: [{types: '*', to: out}]";
    for spawn in [Tasks::spawn, Tasks::spawn_on_intake] {
        let (folder, mut config) =
            (tempfile::tempdir().unwrap(), crate::config::built_in(text).unwrap());
        config.store.path = folder.path().join("store.db");
        let mut gateway = Gateway::start(config, None).await.unwrap();
        spawn(&mut gateway.tasks, "doomed", doomed());
        let error = gateway.run_until(std::future::pending()).await.unwrap_err();
        assert!(error.to_string().contains("a bug"), "{error}");
    }
}
