//! `thinbridge init`, and the way from it to a first event in each kind of broker.

use crate::support::*;

fn empty_folder() -> Project {
    let project = Project::new("");
    std::fs::remove_file(project.path("thinbridge.yaml")).unwrap();
    project
}

#[tokio::test]
async fn every_type_of_sink_has_a_starter_that_passes_a_strict_check() {
    for sink in &sink_types().await {
        for (flags, calls) in [(&[][..], 0), (&["--hydrate"], 2)] {
            let project = empty_folder();
            project.run(&[&["init", "--sink", sink], flags].concat()).await.text();
            assert_has(&project.run(&["check", "--strict"]).await.text(), &["ok     test"]);
            let explained = project.run(&["explain", "v1.invoice.paid", "--json"]).await.json();
            let delivery = &explained["deliveries"][0];
            assert_eq!(delivery["sink"], *sink);
            assert_eq!(delivery["api_calls"].as_array().unwrap().len(), calls);
        }
    }
}

#[tokio::test]
async fn what_a_starter_comments_out_can_be_uncommented() {
    let project = empty_folder().env("KAFKA_PASSWORD", "dummy");
    project.run(&["init", "--sink", "kafka"]).await.text();
    let starter = project.read("thinbridge.yaml");
    let lines = starter.lines().map(|line| match line.trim_start().strip_prefix("# ") {
        Some(text) if text.starts_with(|c: char| c.is_lowercase() || " -".contains(c)) => {
            line.replacen("# ", "", usize::from(line.starts_with(' ')))
        }
        _ => line.to_owned(),
    });
    project.write("thinbridge.yaml", Vec::from_iter(lines).join("\n"));
    let said = project.run(&["check", "--strict"]).await.text();
    assert_has(&said, &["sources.main.secrets[1]: cannot read main.whsec", "api_key"]);
    let said = project.run(&["explain", "v1.invoice.paid"]).await.text();
    assert_has(&said, &["GET /v1/invoices/", "**.*email*"]);
}

#[tokio::test]
async fn it_never_overwrites_and_names_a_path_that_it_cannot_write() {
    let project = Project::new("mine");
    std::os::unix::fs::symlink("nowhere.yaml", project.path("link.yaml")).unwrap();
    for args in [&["init"][..], &["init", "--config", "link.yaml"]] {
        assert_has(&project.run(args).await.failure(1), &["exists already", "--config"]);
    }
    assert_eq!(project.read("thinbridge.yaml"), "mine");
    assert!(!project.path("nowhere.yaml").exists());
    let said = project.run(&["init", "--config", "absent/new.yaml"]).await.failure(1);
    assert_has(&said, &["cannot write absent/new.yaml"]);
    assert_has(&project.run(&["init", "--sink", "kafak"]).await.failure(2), &["'kafka'"]);

    let report = project.run(&["init", "--json", "--config", "new.yaml"]).await.json();
    assert_eq!(report, json!({"file": "new.yaml", "sink": "stdout", "hydrate": false}));
}

#[tokio::test]
#[ignore = "needs `script` from util-linux: use tests/run"]
async fn a_terminal_is_asked_until_it_gives_known_answers() {
    let project = empty_folder();
    let ended = on_a_terminal(project.command(&[]), "init", "kafka\n\x04").await.failure(1);
    assert!(ended.contains("nothing was written") && !project.path("thinbridge.yaml").exists());

    let answers = "rabitmq\n RabbitMQ \nmaybe\ny\n";
    let said = on_a_terminal(project.command(&[]), "init", answers).await.text();
    assert_has(&said, &["Where should events go?", "Did you mean `rabbitmq`?", "Type `y` or `n`"]);
    assert_has(&project.read("thinbridge.yaml"), &["type: rabbitmq", "\n    hydrate: "]);
}

#[tokio::test]
async fn the_demo_and_a_missing_config_point_to_it() {
    let project = empty_folder();
    assert_has(&project.run(&["run"]).await.failure(2), &["`thinbridge init`"]);
    assert_has(&project.run(&["demo"]).await.text(), &["thinbridge init"]);
}

/// The Stripe CLI would use the exported read-only key in place of its own login.
#[tokio::test]
async fn each_stripe_command_that_it_prints_hides_the_api_key() {
    let said = empty_folder().run(&["init", "--hydrate"]).await.text();
    assert_eq!(said.matches("stripe listen").count(), 2);
    assert_eq!(said.matches("env -u STRIPE_API_KEY stripe listen").count(), 2);
}

/// Types `init`, and then the commands that it prints, with `own` values in place of its examples.
async fn five_commands(init: &str, own: &[(&str, &str)]) -> (Terminal, String) {
    let mut terminal = Terminal::open().await;
    let advice = terminal.run(&format!("thinbridge init {init}")).await;
    let script = advice.split("\n\n").nth(2).unwrap().to_owned();
    let script = own.iter().fold(script, |script, (example, own)| {
        assert_has(&script, &[example]);
        script.replace(example, own)
    });
    assert_eq!(commands(&script).len(), 4, "{advice}");
    let mut printed = String::new();
    for command in commands(&script) {
        // `check` and `send` give up after 3 s, which a busy machine can outlast.
        let again = if command.ends_with('&') { String::new() } else { format!(" || {command}") };
        printed += &terminal.run(&(command + &again)).await;
    }
    let id = printed.split_once("200 accepted: v1.customer.created ").unwrap().1;
    terminal.wait_for("thinbridge events list --state delivered", "evt_").await;
    (terminal, id.lines().next().unwrap().to_owned())
}

#[tokio::test]
async fn five_commands_lead_to_an_event_in_a_file_whatever_the_configs_name() {
    let (terminal, id) = five_commands(r#"--sink file --config "it's mine.yaml""#, &[]).await;
    assert_eq!(id_of(&terminal.project.read("events.jsonl")), id);
}

#[tokio::test]
#[ignore = "needs every broker: use tests/run"]
async fn five_commands_lead_to_an_event_in_each_broker() {
    let [kafka, amqp, aws] =
        ["TEST_KAFKA_BROKERS", "TEST_AMQP_URL", "TEST_EVENTBRIDGE_ENDPOINT"].map(service);
    let (nats, redis) = (OwnServer::start("nats").await, OwnServer::start("redis").await);

    // What `init` says to prepare.
    let queue = Broker::unbound_rabbitmq(&amqp);
    queue.bind_to_exchange("amq.topic", "v1.#").await;
    let jetstream = broker::streams::jetstream(&nats.url).await;
    broker::streams::create_stream(&jetstream, "STRIPE", json!({"subjects": ["stripe.>"]})).await;
    let (handler, bus) = (Broker::http().await, Broker::eventbridge().await);
    let (sqs, sns) = (Broker::sqs(".fifo").created().await, Broker::sns("").created().await);

    let at_emulator = |own: String| format!("{own} AWS_ENDPOINT_URL={aws}");
    let cases = [
        ("kafka", "localhost:9092", kafka.clone(), Broker::kafka(&kafka, "stripe.events", &[])),
        ("rabbitmq", "amqp://guest:guest@localhost:5672/%2f", amqp, queue),
        (
            "nats",
            "nats://localhost:4222",
            nats.url.clone(),
            Broker::nats(&nats.url).named("STRIPE"),
        ),
        (
            "redis",
            "redis://localhost:6379",
            redis.url.clone(),
            Broker::redis(&redis.url).named("stripe"),
        ),
        ("http", "http://localhost:3000/stripe", handler.handler().url.clone(), handler),
        ("eventbridge", "default", at_emulator(bus.name.clone()), bus),
        (
            "sqs",
            "https://sqs.REGION.amazonaws.com/ACCOUNT/QUEUE",
            broker::aws::queue_url(&sqs.name),
            sqs,
        ),
        (
            "sns",
            "arn:aws:sns:REGION:ACCOUNT:TOPIC",
            at_emulator(broker::aws::arn("sns", &sns.name)),
            sns,
        ),
    ];
    for (sink, example, own, mut broker) in cases {
        let (_terminal, id) = five_commands(&format!("--sink {sink}"), &[(example, &own)]).await;
        assert!(received_ids(&broker.read_back().await).contains(&id), "{sink}");
    }
}
