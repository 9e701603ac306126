//! The configs that the project ships, and the configs and links in its manual.

use crate::support::*;

fn files_in(folder: &str, ending: &str) -> Vec<String> {
    let files = std::fs::read_dir(format!("{}/{folder}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let paths = files.map(|entry| format!("{folder}/{}", entry.unwrap().file_name().display()));
    let found = Vec::from_iter(paths.filter(|path| path.ends_with(ending)));
    assert!(!found.is_empty(), "{folder} has no {ending}");
    found
}

fn in_config_folder() -> Vec<String> {
    files_in("config", ".yaml").iter().map(|path| repository_file(path)).collect()
}

fn yaml_blocks(path: &str) -> Vec<String> {
    let page = repository_file(path);
    let blocks = code_blocks(&page).into_iter();
    blocks.filter_map(|(language, text)| (language == "yaml").then_some(text)).collect()
}

fn in_readme() -> String {
    yaml_blocks("README.md").remove(0)
}

fn all() -> Vec<String> {
    [in_config_folder(), vec![in_readme(), repository_file("deploy/compose/thinbridge.yaml")]]
        .concat()
}

#[tokio::test]
async fn each_passes_a_strict_check_with_and_without_its_secrets() {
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
    assert!(
        repository_file("config/schema.json") == schema,
        "run: thinbridge schema > config/schema.json"
    );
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

        let calls = stripe.calls();
        let refused = calls.iter().find(|call| ![200, 429].contains(&call.status));
        assert!(calls.len() > 20 && refused.is_none(), "{refused:?} under\n{rules}");
        gateway.wait_until_healthy().await;
    }
    assert!(!tried.is_empty());
}

/// Each block of YAML on these pages is a whole `sinks` section.
#[tokio::test]
async fn each_type_of_sink_is_in_the_manual_and_each_example_passes_a_strict_check() {
    let pages = ["docs/sinks.md", "docs/table.md"];
    let (text, sections) = (pages.map(repository_file).concat(), pages.map(yaml_blocks).concat());
    assert!(!sections.is_empty());
    for name in sink_types().await {
        assert_has(&text, &[&format!("type: {name}")]);
    }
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
    assert!(!recipes.is_empty());
    for recipe in recipes {
        assert_has(
            &Project::new(&recipe).run(&["check", "--strict"]).await.text(),
            &["ok     test"],
        );
    }
}

#[tokio::test]
async fn the_readmes_config_makes_its_second_message_from_its_first() {
    let readme = repository_file("README.md");
    let json = code_blocks(&readme).into_iter().filter(|(language, _)| *language == "json");
    let [(_, before), (_, after)] = &Vec::from_iter(json)[..] else { panic!("not two messages") };
    let (project, after) = (Project::new(&in_readme()), parse(after));
    project.write("event.json", before);
    project.write("invoice.json", fetched(&after).to_string());
    let args = ["explain", "event.json", "--body", "--object", "invoice.json", "--json"];
    let mut delivery = project.run(&args).await.json()["deliveries"][0].take();
    for at in ["/hydration/related_object/fetched_at", "/hydration/related_object/version"] {
        *delivery["body"].pointer_mut(at).unwrap() = after.pointer(at).unwrap().clone();
    }
    assert_eq!((&delivery["body"], &delivery["key"]), (&after, &json!("cus_1")));
}

#[tokio::test]
async fn the_readmes_config_sends_no_personal_data() {
    let project = Project::new(&in_readme());
    let object = json!({
        "id": "in_1", "customer_email": "a@example.com", "amount_paid": 7,
        "customer_name": "@", "customer_phone": "@", "customer_shipping": {"address": {"line1": "@"}},
        "account": {"business_profile": {"support_email": "b@example.com"}},
        "charge": {"evidence": {"customer_email_address": "c@example.com"}, "email": "d@example.com"},
    });
    project.write("invoice.json", object.to_string());
    let args = ["explain", "v1.invoice.paid", "--body", "--object", "invoice.json"];
    let said = project.run(&args).await.text();
    assert!(said.contains(r#""amount_paid": 7"#) && !said.contains('@'), "{said}");
}

/// Each block is one or more whole sections. It is checked with whichever others it needs.
#[tokio::test]
async fn each_example_on_a_reference_page_is_valid() {
    let source =
        "sources: {main: {secrets: '${SECRET}', api_key: '${KEY}', api_version: '${VERSION}'}}";
    let pages =
        ["configuration", "content", "object-keys", "runbook", "security", "sqs-source", "stripe"];
    let blocks = pages.map(|page| yaml_blocks(&format!("docs/{page}.md"))).concat();
    assert!(blocks.len() > 15);
    for block in blocks {
        let has = |section: &str| block.lines().any(|line| line.starts_with(section));
        let sinks = "sinks:
  stream: {type: kafka, brokers: 'localhost:9092', topic: stripe}
  jobs: {type: rabbitmq, url: '${URL}', exchange: stripe}
  audit: {type: file, path: events.jsonl}";
        let others = [
            ("sources:", source),
            ("sinks:", sinks),
            ("rules:", "rules: [{types: '*', stop: true}]"),
        ];
        let others = others.into_iter().filter(|(section, _)| !has(section));
        let config = others.fold(block.clone(), |config, (_, text)| format!("{config}{text}\n"));
        let said = Project::new(&config).run(&["check"]).await;
        assert_eq!(said.code, 0, "{config}{}{}", said.stdout, said.stderr);
    }
}

#[test]
fn each_link_in_the_manual_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| -> String {
        let kept = heading.trim_start_matches('#').trim().chars();
        let kept = kept.filter(|c| c.is_alphanumeric() || " -_".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    let mut broken = Vec::new();
    for page in files_in("docs", ".md").into_iter().chain(["./README.md".into()]) {
        let (text, folder) = (repository_file(&page), page.split_once('/').unwrap().0);
        let links = text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let file = if file.is_empty() { page.clone() } else { format!("{folder}/{file}") };
            let exists = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(&file).exists();
            let is_there = |line: &str| line.starts_with('#') && anchor(line) == heading;
            if !exists || !heading.is_empty() && !repository_file(&file).lines().any(is_there) {
                broken.push(format!("{page}: {link}"));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
