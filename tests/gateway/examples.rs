//! The configs that the project ships, and the one in its README.

use std::path::Path;

use crate::support::*;

fn read(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

fn in_config_folder() -> Vec<String> {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config")).unwrap();
    let paths = files.map(|entry| entry.unwrap().path().to_str().unwrap().to_owned());
    paths.filter(|path| path.ends_with(".yaml")).map(|path| read(&path)).collect()
}

fn yaml_blocks(path: &str) -> Vec<String> {
    let block = |rest: &str| rest.split("```").next().unwrap().to_owned();
    read(path).split("```yaml\n").skip(1).map(block).collect()
}

fn in_readme() -> String {
    yaml_blocks("README.md").remove(0)
}

fn all() -> Vec<String> {
    [in_config_folder(), vec![in_readme(), read("deploy/compose/thinbridge.yaml")]].concat()
}

#[tokio::test]
async fn each_passes_a_strict_check_with_and_without_its_secrets() {
    assert_eq!(all().len(), 13);
    for text in all() {
        Project::new(&text).run(&["check", "--strict"]).await.text();
        let project = Project::new(&text)
            .env("STRIPE_WEBHOOK_SECRET", &format!("whsec_{}", "a1".repeat(16)))
            .env("STRIPE_API_KEY", "rk_test_dummy");
        project.run(&["check", "--strict"]).await.text();
    }
}

#[tokio::test]
async fn each_points_at_the_current_schema() {
    for text in in_config_folder() {
        assert!(text.starts_with("# yaml-language-server: $schema=schema.json\n"));
    }
    let schema = Project::new("").run(&["schema"]).await.text();
    assert!(read("config/schema.json") == schema, "run: thinbridge schema > config/schema.json");
}

/// Runs the rules that hydrate, each with standard output in place of its brokers.
#[tokio::test]
async fn stripe_answers_every_fetch_for_every_type_that_an_example_matches() {
    let mut tried = std::collections::HashSet::new();
    for text in all().iter().filter(|text| text.contains("hydrate:")) {
        let rules = text.split("\nrules:").nth(1).unwrap().split("\ntests:").next().unwrap();
        let is_about_sinks =
            |line: &&str| line.starts_with("    to:") || line.starts_with("      - ");
        let lines = rules.lines().skip(1).filter(|line| !is_about_sinks(line));
        let own_sink = |(n, line): (usize, &str)| {
            line.replace("  - name:", &format!("  - to: s{n}\n    name:"))
        };
        let rules = Vec::from_iter(lines.enumerate().map(own_sink)).join("\n");
        let sinks = String::from_iter(
            (0..rules.lines().count()).map(|n| format!("  s{n}: {{type: stdout}}\n")),
        );
        if !tried.insert(rules.clone()) {
            continue;
        }
        let stripe = Simulator::start().await.unwrap();
        let source = source_with_key(&stripe, "rate_limit: 90").replace("rk_test", "rk_live");
        let gateway = Gateway::start(&format!("{source}sinks:\n{sinks}rules:\n{rules}")).await;
        let emit = |name| stripe.emit(Happening::new(name, &unique("obj")).with("livemode", true));
        gateway.burst(&Vec::from_iter(known_types().map(emit))).await;
        gateway.settle().await;

        assert_eq!(gateway.api("status").await["healthy"], true, "{rules}");
        let calls = stripe.calls();
        let refused = calls.iter().find(|call| ![200, 429].contains(&call.status));
        assert!(calls.len() > 20 && refused.is_none(), "{refused:?} under\n{rules}");
    }
    assert_eq!(tried.len(), 3);
}

/// Each block of YAML on the page is a whole `sinks` section.
#[tokio::test]
async fn each_sink_in_the_manual_passes_a_strict_check() {
    let sections = yaml_blocks("docs/sinks.md");
    assert_eq!(sections.len(), 14);
    for sinks in sections {
        let name = sinks.lines().nth(1).unwrap().trim().split(':').next().unwrap();
        let config = format!("{SOURCE}{sinks}rules: [{{types: v1.invoice.*, to: {name}}}]");
        let said = Project::new(&config).run(&["check", "--strict"]).await;
        assert_eq!(said.code, 0, "{sinks}{}{}", said.stdout, said.stderr);
    }
}

/// Each recipe is a whole config, whose own `tests` hold it to what the page says.
#[tokio::test]
async fn each_recipe_passes_a_strict_check() {
    let recipes = yaml_blocks("docs/recipes.md");
    assert_eq!(recipes.len(), 4);
    for recipe in recipes {
        assert_has(
            &Project::new(&recipe).run(&["check", "--strict"]).await.text(),
            &["ok     test"],
        );
    }
}

#[tokio::test]
async fn the_readmes_redaction_leaves_no_email_address() {
    let project = Project::new(&in_readme());
    let object = json!({
        "id": "in_1", "customer_email": "a@example.com", "amount_paid": 7,
        "account": {"business_profile": {"support_email": "b@example.com"}},
        "charge": {"evidence": {"customer_email_address": "c@example.com"}, "email": "d@example.com"},
    });
    project.write("invoice.json", object.to_string());
    let args = ["explain", "v1.invoice.paid", "--body", "--object", "invoice.json"];
    let said = project.run(&args).await.text();
    assert!(said.contains(r#""amount_paid": 7"#) && !said.contains('@'), "{said}");
}
