//! The disk filling up, holding damage, and really being written to.

use super::*;

#[tokio::test]
#[ignore = "needs Linux, to mount a small file system: use tests/run"]
async fn a_full_disk_answers_503_and_recovers_without_a_restart() {
    let mount = "mkdir data && mount -t tmpfs -o size=64m tmpfs data && exec \"$@\"";
    let project =
        Project::new("").under(&["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]);
    let (gateway, traffic) = under_traffic_in(project, OUT).await;
    let filler = format!("/proc/{}/cwd/data/filler", gateway.pid());
    for _ in 0..rounds() {
        let error = std::fs::write(&filler, vec![1; 65 << 20]).unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::StorageFull);
        let refused =
            async || gateway.metric(r#"webhooks_total{source="main",result="unavailable"}"#).await;
        let before = refused().await;
        gateway.wait_for_trouble("disk is full").await;
        wait_until("requests to be refused", async || refused().await > before + 20.0).await;
        assert_eq!(gateway.get("/healthz").await.0, 200);
        std::fs::remove_file(&filler).unwrap();
        traffic.flow(30).await;
    }
    assert_eq!(audit(&gateway, traffic, &mut Broker::file()).await, 0);
}

#[tokio::test]
async fn unreadable_rows_become_dead_letters_and_the_rest_flows() {
    let mut gateway = Gateway::start_blocked(&plain_config(""), "out.jsonl").await;
    let damages = [
        "UPDATE bodies SET body = x'ff00fe' WHERE seq = ?",
        "UPDATE bodies SET body = '{\"torn' WHERE seq = ?",
        "UPDATE queue SET plan = x'ff', attempts = 'many' WHERE event = ?",
        "DELETE FROM bodies WHERE seq = ?",
    ];
    let mut sent = Vec::new();
    for _ in 0..=damages.len() {
        sent.push(gateway.accept(&body(customer("cus_1"))).await);
    }
    gateway.kill().await;
    let store = gateway.store();
    for (damage, id) in damages.iter().zip(&sent) {
        store.execute(&damage.replace('?', "(SELECT seq FROM events WHERE id = ?)"), [id]).unwrap();
    }
    drop(store);
    gateway.unblock("out.jsonl");

    gateway.restart().await;
    assert_eq!(received_ids(&Broker::file().settled(&gateway).await), sent[damages.len()..]);
    for id in &sent[..damages.len()] {
        assert_has(&gateway.cli(&["events", "show", id]).await.text(), &["dead", "unreadable"]);
    }
}

/// The store and the file sink are both on the disk, so an event is lost if either has not synced it.
#[tokio::test]
#[ignore = "needs root, to mount a disk image: use tests/run"]
async fn a_power_cut_under_load_loses_nothing_that_got_a_200() {
    let (disk, project) = (OwnServer::start("disk").await, Project::new(""));
    std::os::unix::fs::symlink(&disk.url, project.path("data")).unwrap();
    std::os::unix::fs::symlink("data/out.jsonl", project.path("out.jsonl")).unwrap();
    let sink = OUT.replace("out.jsonl", "data/out.jsonl");
    let (mut gateway, traffic) = under_traffic_in(project, &sink).await;
    traffic.stripe.set_latency(std::time::Duration::from_millis(60));
    let unsynced = gateway.project.path("data/unsynced");
    for _ in 0..4 * rounds() {
        traffic.flow(100).await;
        gateway.kill().await;
        traffic.aim([]);
        std::fs::write(&unsynced, "text").unwrap();
        disk.order("ctl", &[]).await;
        assert_eq!(gateway.project.read("data/unsynced"), "", "the cut lost nothing");
        gateway.restart().await;
        traffic.aim([&gateway]);
    }
    audit(&gateway, traffic, &mut Broker::file()).await;
}

/// SIGKILL leaves the page cache, so no crash test can show this.
#[tokio::test]
#[ignore = "needs strace: use tests/run"]
async fn the_fsync_comes_before_the_200_and_before_the_file_sink_confirms() {
    let calls = "trace=fsync,fdatasync,pwrite64,write,writev,sendto";
    // With -D the tracer is a grandchild, so the child is the gateway itself.
    let strace = ["strace", "-D", "-f", "-y", "-s", "5000", "-o", "trace", "-e", calls];
    let gateway = Gateway::start_in(Project::new(&plain_config("")).under(&strace)).await;
    let mut ids = Vec::new();
    for _ in 0..5 {
        ids.push(gateway.accept(&body(customer("cus_1"))).await);
        gateway.settle().await;
    }

    let trace = gateway.project.read("trace");
    let mut lines = trace.lines();
    for id in &ids {
        let find = |lines: &mut std::str::Lines, parts: &[&str]| {
            let (skipped, line) = lines
                .enumerate()
                .find(|(_, line)| parts.iter().all(|part| line.contains(part)))
                .unwrap();
            (skipped, line.to_owned())
        };
        // Where a sync of the file has returned, counted in lines from here.
        let synced = |mut lines: std::str::Lines, file| {
            let (start, line) = find(&mut lines, &["sync(", file]);
            let thread = format!("{} ", line.split(' ').next().unwrap());
            let resumed = || lines.position(|line| line.starts_with(&thread)).unwrap() + 1;
            start + line.contains("unfinished").then(resumed).unwrap_or(0)
        };
        find(&mut lines, &["pwrite64(", "-wal>", id]);
        assert!(
            synced(lines.clone(), "-wal>")
                < find(&mut lines.clone(), &["HTTP/1.1 200", "accepted"]).0
        );
        find(&mut lines, &["write(", "out.jsonl>", id]);
        // Chores write to the store too, at any moment.
        assert!(
            synced(lines.clone(), "out.jsonl>")
                < find(&mut lines.clone(), &["pwrite64(", "-wal>", "delivered"]).0
        );
    }
}
