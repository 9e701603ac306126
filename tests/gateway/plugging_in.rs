//! Programs with sinks of their own, built outside the checkout from the packaged crate.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use crate::support::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn run(folder: &Path, line: &[&str], target: &Path) {
    // Other tests run meanwhile.
    let mut command = Command::new("nice");
    let output =
        command.args(line).current_dir(folder).env("CARGO_TARGET_DIR", target).output().unwrap();
    assert!(output.status.success(), "{line:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// Returns the folder of the binaries. What they depend on is kept for the next run.
fn build() -> PathBuf {
    let (outside, target) =
        (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_TARGET_TMPDIR")).join("plug-in"));
    // Another run of the suite in this checkout would clean and build in the same folder.
    let turn = File::create(target.with_extension("lock")).unwrap();
    turn.lock().unwrap();
    let (name, own) =
        (format!("thinbridge-{}", env!("CARGO_PKG_VERSION")), outside.path().join("own"));
    run(ROOT.as_ref(), &["cargo", "package", "--offline", "--no-verify", "--allow-dirty"], &target);
    run(
        outside.path(),
        &["tar", "-xmf", &format!("{}/package/{name}.crate", target.display())],
        &target,
    );
    std::fs::rename(outside.path().join(name), outside.path().join("thinbridge")).unwrap();

    std::fs::create_dir_all(own.join("src/bin")).unwrap();
    for (from, to) in [
        ("docs/spool.rs", "src/bin/spool.rs"),
        ("tests/plug_in/unruly.rs", "src/bin/unruly.rs"),
        ("Cargo.lock", "Cargo.lock"),
    ] {
        std::fs::copy(outside.path().join("thinbridge").join(from), own.join(to)).unwrap();
    }
    let guide = repository_file("docs/plugging-in.md");
    let manifest = format!(
        "[package]\nname = 'own'\nedition = '2024'\n[profile.dev]\ndebug = false\nincremental = false\n{}schemars = '1'",
        code_blocks(&guide)[0].1
    );
    std::fs::write(own.join("Cargo.toml"), manifest).unwrap();
    run(&own, &["cargo", "clean", "--offline", "-p", "thinbridge", "-p", "own"], &target);
    run(&own, &["cargo", "build", "--offline"], &target);
    let binaries = PathBuf::from(service("TEST_RUN_DIR"));
    for program in ["spool", "unruly"] {
        let built = target.join("debug").join(program).display().to_string();
        // Through `cp`, since a file that this process has open for writing may be too busy to run.
        run(&binaries, &["cp", &built, "."], &target);
    }
    binaries
}

fn project(program: &str, config: &str) -> Project {
    static BUILT: OnceLock<PathBuf> = OnceLock::new();
    let mut project = Project::new(config);
    project.binary = BUILT.get_or_init(build).join(program).display().to_string();
    project
}

fn spooled(folder: &Path) -> Vec<String> {
    let files = std::fs::read_dir(folder).unwrap();
    files.map(|file| id_of(&std::fs::read_to_string(file.unwrap().path()).unwrap())).collect()
}

#[tokio::test]
#[ignore = "builds a crate: use tests/run"]
async fn the_example_is_set_up_blocked_reloaded_and_counted_as_a_built_in_sink_is() {
    let project = project("spool", "");
    let root = project.path("spool");
    let project = project.env("SPOOL", root.to_str().unwrap()).env("STRIPE_WEBHOOK_SECRET", SECRET);
    std::fs::remove_file(project.path("thinbridge.yaml")).unwrap();
    project.run(&["init", "--sink", "spool"]).await.text();
    assert_has(
        &project.run(&["schema"]).await.text(),
        &[r#""const": "spool""#, "A folder that exists."],
    );
    assert_has(&project.run(&["check", "--connect"]).await.failure(1), &["Create `root`"]);

    let gateway = Gateway::start_in(project).await;
    let id = gateway.accept(&body(customer("cus_1"))).await;
    assert_eq!(gateway.wait_for_trouble("cannot write to the spool").await["blocked"], true);
    std::fs::create_dir(&root).unwrap();
    gateway.wait_for_state(&id, "delivered").await;
    assert_eq!(spooled(&root.join("v1_customer_updated")), [id]);

    let config = gateway.project.read("thinbridge.yaml");
    gateway.reload(&config.replace("{type}", "of_{event.owner}")).await;
    let id = gateway.accept(&body(customer("cus_1").with("owner", "../a"))).await;
    let long = gateway.accept(&body(customer("cus_1").with("owner", "a".repeat(300)))).await;
    gateway.wait_for_state(&long, "dead").await;
    gateway.wait_for_state(&id, "delivered").await;
    assert_eq!(spooled(&root.join("of____a")), [id]);
    assert_eq!(gateway.api("status").await["sinks"][0]["type"], "spool");
    assert_has(&gateway.get("/metrics").await.1, &[r#"{sink="spool",outcome="rejected"} 1"#]);
}

#[tokio::test]
#[ignore = "builds a crate: use tests/run"]
async fn a_mistake_in_its_settings_is_shown_with_its_line() {
    for (program, settings, expected) in [
        (
            "spool",
            "type: spool\n    folder: a\n    root: here",
            ":6: sinks.out.root: is not an absolute path",
        ),
        ("spool", "type: spool\n    root: /\n    foldr: a", "Did you mean `folder`?"),
        ("spool", "type: spool\n    root: /\n    folder: '{typ}'", ":6: sinks.out.folder"),
        ("spool", "type: spool\n    root: /\n    folder: a/b", "does not allow '/'"),
        ("unruly", "type: stdout\n    vice: a\n    ack: disc", "Did you mean `disk`?"),
        (
            "unruly",
            "type: stdout\n    vice: a\n    proxy: {kind: socks, port: -1}",
            "proxy.port: not a number",
        ),
        (
            "unruly",
            "type: stdout\n    vice: a\n    proxy: {kind: direct, port: 1}",
            "proxy.port: unknown key",
        ),
        ("spool", "type: kafka", "not a type that this build has"),
        ("spool", "type: kafka", "Build it with the `kafka` feature."),
        (
            "unruly",
            "type: stdout\n    vice: a\n    share: half",
            ":6: sinks.out.share: not a number",
        ),
        (
            "unruly",
            "type: stdout\n    vice: a\n    address: hunter2",
            ":6: sinks.out.address: the sink cannot read",
        ),
        (
            "unruly",
            "type: stdout\n    vice: panics when checked",
            ":3: sinks.out: the sink has panicked",
        ),
    ] {
        let config = format!("{SOURCE}sinks:\n  out:\n    {settings}\n{ALL_TO_OUT}");
        let said = project(program, &config).run(&["check"]).await.failure(2);
        assert!(said.contains(expected) && !said.contains("hunter2"), "{said}");
    }
    // Without its secret, `check` cannot tell.
    let sink = "sinks: {out: {type: stdout, vice: a, share: 0.5, address: '${ABSENT}'}}\n";
    project("unruly", &format!("{SOURCE}{sink}{ALL_TO_OUT}")).run(&["check"]).await.text();

    let sink = "sinks: {out: {type: stdout, vice: a, ack: '${ACK}', offset: -1,
        proxy: {kind: socks, port: 1080, password: '${PASSWORD}'}}}\n";
    let with_references = project("unruly", &format!("{SOURCE}{sink}{ALL_TO_OUT}"));
    with_references.env("ACK", "disk").env("PASSWORD", "resolved").run(&["check"]).await.text();

    for (schema, expected) in [
        ("[]", "is no JSON object"),
        (r##"{"properties": {"a": {"$ref": "#"}}}"##, "contains itself"),
        (r#"{"properties": {"a": {"type": "array", "items": {}}}}"#, "no `type` for the key `a`"),
        (r#"{"properties": {"envelope": {"type": "string"}}}"#, "belongs to the gateway"),
        (r#"{"properties": {"a": {}}}"#, "gives no `type`"),
    ] {
        let said = project("unruly", "").env("SCHEMA", schema).run(&["--help"]).await.failure(101);
        assert_has(&said, &[expected]);
    }
}

#[tokio::test]
#[ignore = "builds a crate: use tests/run"]
async fn one_that_misbehaves_confirms_nothing_and_stops_no_other() {
    let config = |vice: &str| {
        format!(
            "{SOURCE}sinks: {{bad: {{type: stdout, vice: {vice}}}, out: {{type: file, path: out.jsonl}}}}
rules: [{{types: '*', to: [bad, out]}}]"
        )
    };
    for (vice, trouble) in [
        ("panics", "has panicked"),
        ("panics when built", "has panicked"),
        ("hangs", "gave no answer in 500ms"),
        ("blocks", "gave no answer in 500ms"),
        ("says too little", "wrong number of outcomes"),
        ("says too much", "wrong number of outcomes"),
    ] {
        let mut gateway = Gateway::start_in(project("unruly", &config(vice))).await;
        let delivered = async |gateway: &Gateway| {
            gateway.api("events?state=delivered&sink=bad").await["events"].as_array().unwrap().len()
        };
        gateway.burst(&["cus_1", "cus_2"].map(|key| body(customer(key)))).await;
        gateway.wait_for_trouble(trouble).await;
        gateway.accept(&body(customer("cus_1"))).await;
        gateway.lines(3).await;
        // Only one key brings that panic out.
        let innocent = usize::from(vice == "panics");
        wait_until("the other key", async || delivered(&gateway).await >= innocent).await;
        assert_eq!(delivered(&gateway).await, innocent, "{vice}");

        gateway.reload(&config("none")).await;
        gateway.settle().await;
        assert_eq!(delivered(&gateway).await, 3, "{vice}");
        gateway.signal("TERM").await;
        assert_eq!(gateway.exit_code().await, Some(0), "{vice}");
    }
}

#[tokio::test]
#[ignore = "builds a crate: use tests/run"]
async fn one_that_was_cut_short_is_built_anew_and_one_that_a_reload_replaces_is_let_go() {
    let config =
        |vice| format!("{SOURCE}sinks: {{out: {{type: stdout, vice: {vice}}}}}\n{ALL_TO_OUT}");
    let gateway = Gateway::start_in(project("unruly", &config("is late once"))).await;
    gateway.deliver(&body(customer("cus_1"))).await;
    gateway.reload(&config("none")).await;
    gateway.deliver(&body(customer("cus_1"))).await;
    wait_until("the old thread to end", async || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", gateway.pid())).unwrap();
        let names = threads.flat_map(|thread| std::fs::read_to_string(thread?.path().join("comm")));
        names.filter(|name| name == "sink\n").count() == 1
    })
    .await;
}
