//! Errors that the schema cannot see: those in what a value says, or between several keys.

use std::path::{Path, absolute};

use super::problem::Report;
use super::settings::{Ack, Config, Source, StoreKind};
use super::unexpanded::Unexpanded;
use super::{addresses, conditions};
use crate::base::{Fault, did_you_mean, is_within};
use crate::rules::{Field, Rule, Template, To};
use crate::sink::Described;
use crate::stripe::{Version, catalogue};

pub fn validate(config: &Config, report: &mut Report) {
    let mut validator = Validator { config, report };
    validator.listeners_and_store();
    validator.access();
    for (name, source) in &config.sources {
        validator.name(&format!("sources.{name}"), name);
        validator.source(&format!("sources.{name}"), source);
    }
    for (name, sink) in &config.sinks {
        validator.sink(name, sink.described());
    }
    for (index, rule) in config.rules.iter().enumerate() {
        validator.rule(&format!("rules[{index}]"), rule, &config.rules[..index]);
        addresses::validate(config, index, validator.report);
        conditions::validate(config, index, validator.report);
    }
    let (sinks, sources) =
        (Vec::from_iter(config.sinks.keys()), Vec::from_iter(config.sources.keys()));
    super::rule_tests::validate(&config.tests, &sinks, &sources, report);
    #[cfg(feature = "sqs")]
    super::queue_checks::validate(config, report);
}

struct Validator<'a> {
    config: &'a Config,
    report: &'a mut Report,
}

impl Validator<'_> {
    fn refuse(&mut self, wrong: bool, path: &str, cause: &str, advice: &str) {
        if wrong {
            self.report.error(path, Fault::new(cause, advice));
        }
    }

    /// Anyone who guesses the name of a variable would have the credential.
    fn credential(&mut self, path: &str) {
        if let Some(whole @ Unexpanded::Whole(_)) = self.report.unexpanded.get(path) {
            self.report.error(path, whole.fault());
        }
    }

    fn listeners_and_store(&mut self) {
        let Config { server, admin, store, .. } = self.config;
        self.refuse(
            server.listen == admin.listen && admin.listen.port() != 0,
            "admin.listen",
            "the same address as `server.listen`",
            "Give the admin listener a port of its own, which Stripe cannot reach.",
        );
        let postgres = store.kind == StoreKind::Postgres;
        self.refuse(
            postgres && store.url.is_none(),
            "store.url",
            "is missing",
            "Add the database's URL.",
        );
        self.refuse(
            !postgres && store.url.is_some() && !self.report.is_stand_in("store.type"),
            "store.url",
            "only PostgreSQL has a URL",
            "Add `type: postgres`, or use `path` for SQLite.",
        );
        #[cfg(feature = "postgres")]
        if postgres
            && store.url.is_some()
            && let Err(fault) = store.postgres_url()
        {
            self.report.error("store.url", fault);
        }
    }

    fn name(&mut self, path: &str, name: &str) {
        let plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '-');
        let sound = (1..=64).contains(&name.len()) && name.chars().all(plain);
        self.refuse(
            !sound,
            path,
            "not a usable name",
            "Use up to 64 letters, digits, `_` and `-`.",
        );
    }

    fn access(&mut self) {
        let Config { server, admin, .. } = self.config;
        self.refuse(
            server.allow_from.as_ref().is_some_and(Vec::is_empty),
            "server.allow_from",
            "is empty, so every webhook would be refused",
            "List Stripe's addresses, or remove the key.",
        );
        let tokens = Vec::from_iter(admin.all_tokens());
        for (index, (path, own)) in tokens.iter().enumerate() {
            let (name, token) = (format!("{path}.name"), format!("{path}.token"));
            let earlier = || tokens[..index].iter().map(|(_, earlier)| earlier);
            self.name(&name, &own.name);
            self.refuse(
            earlier().any(|earlier| earlier.name == own.name),
            &name,
            "another token has this name",
            "Give each its own, so that the audit log tells them apart. `admin.token` is named `admin`.",
        );
            self.credential(&token);
            self.refuse(
                !is_word(own.token.expose()),
                &token,
                "is blank, or holds a space or a character outside ASCII",
                "Use a long random word, or remove the key.",
            );
            self.refuse(
                earlier().any(|earlier| earlier.token == own.token),
                &token,
                "is the same as another token, and would have its name and role",
                "Make each with `openssl rand -hex 24`.",
            );
        }
    }

    fn source(&mut self, path: &str, source: &Source) {
        let at = |key: &str| format!("{path}.{key}");
        let is_stand_in = ["secrets", "sqs"].iter().any(|key| self.report.is_stand_in(&at(key)));
        self.refuse(
            source.secrets.is_empty() && source.queue_url().is_none() && !is_stand_in,
            &at("secrets"),
            "is missing",
            "Add the destination's signing secret (`whsec_…`), or read from a queue with `sqs`.",
        );
        for (index, secret) in source.secrets.iter().enumerate() {
            let (secret, at) = (secret.expose(), at(&format!("secrets[{index}]")));
            self.credential(&at);
            let advice = "Use the destination's signing secret, which starts with `whsec_`. \
                          `stripe listen` prints its own.";
            let is_key = ["sk_", "rk_", "pk_"].iter().any(|prefix| secret.starts_with(prefix));
            self.refuse(is_key, &at, "this is an API key, not a signing secret", advice);
            self.refuse(!is_word(secret), &at, "is blank, or holds white space", advice);
        }
        for (name, key) in [("api_key", &source.api_key), ("test_api_key", &source.test_api_key)] {
            self.credential(&at(name));
            let cause = match key.as_ref().map(|key| key.expose()) {
                Some(key) if !is_word(key) => "is blank, or holds white space",
                Some(key) if key.starts_with("whsec_") => {
                    "this is a signing secret, not an API key"
                }
                Some(key) if key.starts_with("pk_") => "a publishable key cannot read events",
                _ => continue,
            };
            self.refuse(true, &at(name), cause, "Use a key that starts with `rk_` or `sk_`.");
        }
        self.refuse(
            source.test_api_key.as_ref().is_some_and(|key| key.livemode() == Some(true)),
            &at("test_api_key"),
            "this is a live key",
            "Use a sandbox key here, and the live one as `api_key`.",
        );
        self.refuse(
            source.context.as_deref().is_some_and(|context| !is_word(context)),
            &at("context"),
            "is blank, or holds white space",
            "Write an account's id, such as `acct_1`.",
        );
        self.refuse(
            source.payload.is_empty(),
            &at("payload"),
            "is empty",
            "Write `thin`, `snapshot`, or both.",
        );
        let has_key = source.keys().next().is_some();
        self.refuse(
            has_key && !source.api_version.as_deref().is_some_and(is_word),
            &at("api_version"),
            "is required with an API key, so that no upgrade changes a payload",
            &format!(
                "Add `api_version: {}`, or the version you build on.",
                catalogue::api_version()
            ),
        );
        let base = url::Url::parse(&source.api_base).ok();
        self.refuse(
            !base.is_some_and(|base| {
                matches!(base.scheme(), "http" | "https") && base.query().is_none()
            }),
            &at("api_base"),
            "not an HTTP or HTTPS URL",
            "Write it like `https://api.stripe.com`.",
        );
        if source.reconcile.is_some() {
            let at = at("reconcile");
            self.refuse(self.lacks_key(path, source), &at, "needs an API key", "Add `api_key`.");
            self.refuse(
                self.config.server.ack == Ack::Delivered,
                &at,
                "needs `ack: stored` and a store that lasts, or it would republish history",
                "Remove `reconcile`, or set `server.ack: stored`.",
            );
        }
    }

    fn lacks_key(&self, path: &str, source: &Source) -> bool {
        source.keys().next().is_none() && !self.report.is_stand_in(&format!("{path}.api_key"))
    }

    fn sink(&mut self, name: &str, sink: &Described) {
        let path = format!("sinks.{name}");
        self.name(&path, name);
        if let Some((key, fault)) = &sink.unreadable {
            let at = if key.is_empty() { path.clone() } else { format!("{path}.{key}") };
            // A stand-in may be what it could not read.
            self.refuse(!self.report.has_stand_in(&at), &at, &fault.cause, &fault.advice);
            return self.report.mark_stand_in(&path);
        }
        self.report.errors_under(&path, sink.problems.clone());
        let unexpanded = Vec::from_iter(self.report.unexpanded.keys().cloned());
        for at in unexpanded.iter().filter(|at| is_within(at, &format!("{path}.secret"))) {
            self.credential(at);
        }
        self.refuse(
            sink.file.as_deref().is_some_and(|file| is_same_file(file, &self.config.store.path)),
            &format!("{path}.path"),
            "this is the store's file, which messages would corrupt",
            "Give the sink a file of its own.",
        );
        for field in sink.addressing.fields() {
            match &field.malformed {
                Some(fault) => self.report.error(&format!("{path}.{}", field.name), fault.clone()),
                None => self.template(&path, name, field, &field.template),
            }
        }
    }

    fn rule(&mut self, path: &str, rule: &Rule, earlier: &[Rule]) {
        let at = |key: &str| format!("{path}.{key}");
        self.refuse(
            earlier.iter().any(|earlier| earlier.name == rule.name),
            &at("name"),
            "an earlier rule has this name",
            "Rename one of them.",
        );
        self.refuse(
            rule.name.len() > 255 || rule.name.contains(char::is_control),
            &at("name"),
            "cannot go in a message header",
            "Use one line of up to 255 bytes.",
        );
        self.refuse(
            rule.to.is_empty() && !rule.stop,
            &at("to"),
            "the rule sends events nowhere",
            "Add `to: [SINK]`, or `stop: true` to keep them from later rules.",
        );
        self.refuse(
            rule.api_version.as_deref().is_some_and(|own| {
                !is_word(own) || own.contains('#') || Version::parse(own).is_none()
            }) && !self.report.is_stand_in(&at("api_version")),
            &at("api_version"),
            "not an API version",
            &format!("Write its date and its name, such as `{}`.", catalogue::api_version()),
        );
        for (index, to) in rule.to.iter().enumerate() {
            self.to(&at(&format!("to[{index}]")), to);
        }
        let sources = || self.config.sources.keys().map(String::as_str);
        for (key, patterns, choices) in [
            ("when.source", &rule.when.source, sources().collect()),
            ("when.payload", &rule.when.payload, vec!["thin", "snapshot"]),
        ] {
            for pattern in patterns.iter().filter(|_| !choices.is_empty()) {
                let advice = did_you_mean(&pattern.to_string(), choices.iter().copied());
                let known = choices.iter().any(|choice| pattern.matches(choice));
                let unsure = self.report.is_stand_in(&at(&format!("{key}[0]")));
                self.refuse(
                    !known && !unsure,
                    &at(key),
                    &format!("nothing matches `{pattern}`"),
                    &advice,
                );
            }
        }
        if rule.needs_api_key() {
            for (name, source) in &self.config.sources {
                self.refuse(
                    rule.applies_to_source(name) && self.lacks_key(&format!("sources.{name}"), source),
                    &at("hydrate"),
                    &format!("the source `{name}` has no API key to fetch with"),
                    &format!(
                        "Add `api_key: ${{STRIPE_API_KEY}}` and `api_version` under `sources.{name}`, \
                         or limit the rule with `when.source`."
                    ),
                );
            }
        }
    }

    fn to(&mut self, path: &str, to: &To) {
        if !self.report.knows_name(path, "sink", to.sink(), self.config.sinks.keys())
            || self.report.is_stand_in(&format!("sinks.{}", to.sink()))
        {
            return;
        }
        let addressing = &self.config.sinks[to.sink()].described().addressing;
        for (name, template) in to.overrides() {
            match addressing.fields().find(|field| field.name == name) {
                Some(field) => self.template(path, to.sink(), field, template),
                None => self.refuse(
                    true,
                    &format!("{path}.{name}"),
                    &format!("not a target field of the sink `{}`", to.sink()),
                    &did_you_mean(name, addressing.fields().map(|field| field.name)),
                ),
            }
        }
    }

    fn template(&mut self, path: &str, sink: &str, field: &Field, template: &Template) {
        if self.report.is_stand_in(&format!("{path}.{}", field.name)) {
            return;
        }
        let moved = ((field.server)(template) != (field.server)(&field.template))
            .then(|| Fault::new("is on another server than the sink's own", "Add a sink for it."));
        let is_sinks_known = !self.report.is_stand_in(&format!("sinks.{sink}.{}", field.name));
        if let Some(fault) = (field.fault)(template).or(moved.filter(|_| is_sinks_known)) {
            self.report.error(&format!("{path}.{}", field.name), fault);
        }
        let is_allowed = |c: char| (field.alphabet)(c) || field.punctuation.contains(c);
        if let Some(forbidden) =
            (template.fixed_text() + &template.literals()).chars().find(|c| !is_allowed(*c))
        {
            let cause = format!("the broker does not allow {forbidden:?} here");
            let advice = "Use letters, digits, `.`, `_` and `-`.";
            self.refuse(true, &format!("{path}.{}", field.name), &cause, advice);
        }
    }
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    absolute(one).is_ok_and(|one| absolute(other).is_ok_and(|other| one == other))
}

/// Text that can go in an HTTP header as one token.
fn is_word(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_graphic())
}
