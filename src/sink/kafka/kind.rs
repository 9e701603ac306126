//! What the config is told of a Kafka sink: its fields, its mistakes, and how to build it.

use std::path::PathBuf;

use super::Kafka;
use super::auth::Auth;
use super::settings::{FILES, RIVALS, Settings, USE_MSK, property_problem};
use crate::base::Fault;
use crate::rules::TemplateSetting;
use crate::sink::{Capacity, Sink, SinkSettings, Starter, schema_of};

impl SinkSettings for Settings {
    const TYPE: &str = "kafka";

    fn schema() -> String {
        schema_of::<Self>()
    }

    fn starter() -> Option<Starter> {
        Some(
            Starter::new(&[
                "brokers: ${KAFKA_BROKERS:-localhost:9092}",
                "topic: stripe.events",
                "# properties: # Any of librdkafka's, such as these for TLS and SASL.",
                "#   security.protocol: SASL_SSL",
                "#   sasl.mechanism: SCRAM-SHA-512",
                "#   sasl.username: thinbridge",
                "#   sasl.password: ${KAFKA_PASSWORD}",
            ])
            .variables(&["KAFKA_BROKERS=localhost:9092"])
            .prepare("Create the topic `stripe.events`, unless your cluster does so by itself."),
        )
    }

    fn target(&self) -> Option<TemplateSetting> {
        let alphabet = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
        Some(TemplateSetting::of("topic", &self.topic, alphabet))
    }

    fn problems(&self) -> Vec<(String, Fault)> {
        let properties = self.properties.iter().filter_map(|(name, value)| {
            let fault =
                self.conflict_with_auth(name).or_else(|| property_problem(name, value.expose()));
            Some((format!("properties.{name}"), fault?))
        });
        let mut problems: Vec<_> = properties.collect();
        problems.extend(self.auth.iter().flat_map(Auth::problems).map(under_auth));
        if problems.is_empty() && !self.properties.is_empty() {
            problems.extend(self.try_producer().err().map(|fault| ("properties".into(), fault)));
        }
        problems
    }

    fn warnings(&self) -> Vec<(String, Fault)> {
        let of_auth = self.auth.iter().flat_map(|auth| auth.warnings(&self.brokers));
        let mut warnings = Vec::from_iter(of_auth.map(under_auth));
        for (index, broker) in self.brokers.iter().enumerate() {
            let scheme = broker.split_once("://").map(|(scheme, _)| scheme.to_lowercase());
            if broker.trim().is_empty() || scheme.is_some_and(|scheme| scheme != self.protocol()) {
                let advice = "Write `HOST:PORT`. TLS and SASL are set by `security.protocol`.";
                warnings.push((
                    format!("brokers[{index}]"),
                    Fault::new("not a broker's address", advice),
                ));
            }
        }
        let is_for_iam = |broker: &String| broker.ends_with(".amazonaws.com:9098");
        if self.auth.is_none() && self.brokers.iter().any(is_for_iam) {
            warnings.push(("brokers".into(), Fault::new("MSK wants IAM on this port", USE_MSK)));
        }
        for (name, value) in &self.properties {
            let (cause, advice) = match (name.as_str(), value.expose()) {
                ("bootstrap.servers" | "metadata.broker.list", _) => {
                    ("overrides `brokers`", "Keep only `brokers`.")
                }
                ("sasl.mechanism" | "sasl.mechanisms", "OAUTHBEARER") => {
                    ("has no way to get a token", "Remove it, and set the sink's `auth`.")
                }
                _ => continue,
            };
            warnings.push((format!("properties.{name}"), Fault::new(cause, advice)));
        }
        let prefixed =
            self.properties.keys().filter_map(|name| Some([name, name.strip_prefix("topic.")?]));
        for [one, other] in RIVALS.into_iter().chain(prefixed) {
            let values = self.properties.get(one).zip(self.properties.get(other));
            if values.is_some_and(|(one, other)| one != other) {
                let cause = format!("is set beside `{other}`, and only one of them applies");
                let fault = Fault::new(cause, "Remove one of the two.");
                warnings.push((format!("properties.{one}"), fault));
            }
        }
        for (prefix, what) in [("sasl", "does not authenticate"), ("ssl", "is not encrypted")] {
            let is_set = self.properties.keys().any(|name| name.starts_with(&format!("{prefix}.")));
            if is_set && !self.protocol().contains(prefix) {
                let cause =
                    format!("the `{prefix}.*` properties have no effect, so the producer {what}");
                let advice = "Set `security.protocol` to `SSL`, `SASL_SSL` or `SASL_PLAINTEXT`.";
                warnings.push(("properties".into(), Fault::new(cause, advice)));
            }
        }
        warnings
    }

    fn credential_files(&self) -> Vec<PathBuf> {
        FILES.iter().filter_map(|name| Some(self.properties.get(*name)?.expose().into())).collect()
    }

    fn capacity(&self) -> Capacity {
        Capacity::one_by_one(1000)
    }

    fn build(&self) -> impl Sink {
        Kafka::new(self.clone())
    }
}

fn under_auth((key, fault): (String, Fault)) -> (String, Fault) {
    (format!("auth.{key}"), fault)
}
