//! The tutorial and the README's quick start, typed into a shell as they are printed.
//!
//! Only addresses and the topic's name are replaced. The simulator stands in for Stripe, and a
//! script for the Stripe CLI.

use crate::support::*;

/// Like the real one, it prefers `STRIPE_API_KEY` to its login, and cannot listen with a key that is
/// read-only. It forwards `event.json`, which the test has had the simulator make.
const STRIPE_CLI: &str = r#"#!/bin/sh
[ -z "$STRIPE_API_KEY" ] || { echo "this key is not authorized"; exit 1; }
secret=whsec_0123456789abcdef0123456789abcdef
case "$*" in
"listen --print-secret") echo $secret ;;
"listen --all-thin --forward-to "*) echo "$4" > forward-to; exec sleep 600 ;;
"customers create "*)
    STRIPE_WEBHOOK_SECRET=$secret thinbridge send event.json --url "http://$(cat forward-to)" ;;
*) echo "unknown command"; exit 1 ;;
esac
"#;

struct Reader {
    terminal: Terminal,
    stripe: Simulator,
    topic: String,
    /// Each command so far, with what it printed.
    transcript: Vec<(String, String)>,
}

impl Reader {
    async fn new() -> Self {
        let (mut terminal, stripe) = (Terminal::open().await, Simulator::start().await.unwrap());
        let (topic, api) = (unique("tutorial"), stripe.url());
        terminal.install("stripe", STRIPE_CLI);
        terminal.run(&format!("export THINBRIDGE_SOURCES__MAIN__API_BASE={api}")).await;
        terminal.run(&format!("export THINBRIDGE_SINKS__KAFKA__TOPIC={topic}")).await;
        Self { terminal, stripe, topic, transcript: Vec::new() }
    }

    async fn follow(&mut self, text: &str) {
        for (language, block) in code_blocks(text) {
            match language {
                "yaml" => self.edit_config(&block).await,
                "sh" => {
                    for command in commands(&block) {
                        let printed = self.type_in(&command).await;
                        self.transcript.push((command, printed));
                    }
                }
                other => panic!("a block of {other:?} would go untested"),
            }
        }
    }

    /// A block is a new config, the whole of the current one, or new rules for it.
    async fn edit_config(&mut self, block: &str) {
        let project = &self.terminal.project;
        let current = project.read("thinbridge.yaml");
        if current.is_empty() {
            project.write("thinbridge.yaml", block);
        } else if block.starts_with("rules:") {
            let (start, end) =
                (current.find("rules:\n").unwrap(), current.find("tests:\n").unwrap());
            project.write("thinbridge.yaml", [&current[..start], block, &current[end..]].concat());
            self.terminal.wait_for("cat gateway.log", "config reloaded").await;
        } else {
            assert_eq!(without_comments(&current), without_comments(block));
        }
    }

    /// Runs a command, and waits as a reader would before the next.
    async fn type_in(&mut self, command: &str) -> String {
        let command = command
            .replace("localhost:9092", &service("TEST_KAFKA_BROKERS"))
            .replace("localhost:8080", &self.terminal.webhooks)
            .replace("stripe.events", &self.topic);
        let printed = if command.ends_with("destination ping") {
            let webhooks = self.terminal.webhooks.clone();
            tokio::join!(self.terminal.run(&command), deliver_ping(&self.stripe, &webhooks)).0
        } else if command.starts_with("thinbridge check") {
            // It gives Kafka 3 s, which a busy machine can outlast.
            self.terminal.run(&format!("{command} || {command}")).await
        } else {
            self.terminal.run(&command).await
        };
        if command.contains("--forward-to") {
            self.terminal.wait_for("cat forward-to", "/webhooks/main").await;
        } else if command.starts_with("thinbridge run") {
            self.terminal.wait_for("thinbridge status", "healthy").await;
        } else if ["create", "send", "replay", "backfill"].iter().any(|verb| command.contains(verb))
        {
            self.terminal.wait_for("thinbridge events list --state pending", "No events").await;
        }
        printed
    }

    /// What the last command with this text in it printed.
    fn printed_by(&self, text: &str) -> &str {
        &self.transcript.iter().rfind(|(command, _)| command.contains(text)).unwrap().1
    }

    async fn messages(&self) -> Vec<Received> {
        Broker::kafka(&service("TEST_KAFKA_BROKERS"), &self.topic, &[]).read_back().await
    }
}

fn without_comments(yaml: &str) -> Vec<&str> {
    let lines = yaml.lines().map(|line| line.split('#').next().unwrap().trim_end());
    lines.filter(|line| !line.is_empty()).collect()
}

/// Stands in for the load balancer, since the simulator posts only to loopback addresses.
async fn deliver_ping(stripe: &Simulator, webhooks: &str) {
    let has_pinged = async || stripe.calls().iter().any(|call| call.path().ends_with("/ping"));
    wait_until("the ping", has_pinged).await;
    let list = http().get(format!("{}/v2/core/events", stripe.url())).bearer_auth("sk_live_dummy");
    let list = list.header("stripe-version", "2026-12-16.endive").send().await.unwrap();
    let ping = list.json::<Value>().await.unwrap()["data"][0].to_string();
    let secret = stripe.destinations()[0]["webhook_endpoint"]["signing_secret"].clone();
    let signature = sign(secret.as_str().unwrap(), ping.as_bytes());
    let post = http().post(format!("http://{webhooks}/webhooks/main"));
    let answer = post.header("stripe-signature", signature).body(ping).send().await.unwrap();
    assert_eq!(answer.status(), 200);
}

#[tokio::test]
#[ignore = "needs Kafka and kcat: use tests/run"]
async fn the_sandbox_part_publishes_a_customer_and_then_the_same_without_its_email() {
    let mut reader = Reader::new().await;
    let event = reader.stripe.emit(Happening::new("v1.customer.created", "cus_1"));
    reader.terminal.project.write("event.json", &event);
    reader.follow(&section("docs/tutorial.md", "In a sandbox")).await;

    let messages = reader.messages().await;
    assert_eq!(received_ids(&messages), [id_of(&event), id_of(&event)]);
    let customers = Vec::from_iter(messages.iter().map(|own| fetched(&parse(&own.body)).clone()));
    assert_eq!(customers[0]["email"], "buyer@example.com");
    assert_eq!((&customers[1]["id"], customers[1].get("email")), (&json!("cus_1"), None));
    assert_has(reader.printed_by("events list"), &[&id_of(&event), "delivered"]);
    assert_has(reader.printed_by("kcat"), &[&messages[0].body, &messages[1].body]);
    reader.terminal.wait_for("cat gateway.log", "stopped").await;
}

#[tokio::test]
#[ignore = "needs Kafka: use tests/run"]
async fn the_production_part_makes_a_destination_that_works_and_backfills() {
    let mut reader = Reader::new().await;
    let earlier = invoice("in_1", json!({})).with("livemode", true);
    let earlier = reader.stripe.emit(earlier.ago(std::time::Duration::from_secs(600)));
    reader.follow(&section("docs/tutorial.md", "In production")).await;

    let destination = reader.stripe.destinations().remove(0);
    assert_eq!(destination["webhook_endpoint"]["url"], "https://stripe.example.com/webhooks/main");
    assert!(destination["enabled_events"].as_array().unwrap().contains(&json!("v1.invoice.paid")));
    // The config lists the secret's file just as `apply` says to.
    let entry = "    secrets:\n      - ${file:main.whsec}";
    assert_has(reader.printed_by("destination apply"), &[entry]);
    assert_has(&reader.terminal.project.read("thinbridge.yaml"), &[entry]);
    // The key of step 2 can read all that the rules fetch.
    let types = destination["enabled_events"].as_array().unwrap().iter();
    assert!(types.map(Value::to_string).all(|name| name.matches('.').count() == 2));
    assert_has(reader.printed_by("status"), &["healthy"]);
    assert_eq!(received_ids(&reader.messages().await), [id_of(&earlier)]);
}

#[tokio::test]
#[ignore = "needs Kafka: use tests/run"]
async fn the_readmes_five_commands_publish_an_event() {
    let mut reader = Reader::new().await;
    reader.follow(&section("README.md", "Send an event to your broker")).await;
    assert_eq!(reader.transcript.len(), 5);
    let sent = received_ids(&reader.messages().await);
    assert_has(reader.printed_by("send"), &[&sent[0]]);
}
