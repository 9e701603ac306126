//! What every type of sink has to do. Only the built-in ones can implement the hidden methods.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::{Address, Capacity, Confirm, Message, Outcome, Starter};
use crate::base::Fault;
use crate::rules::TemplateSetting;

/// A type of sink, and the settings that a config gives one of that type.
///
/// The settings are read from the keys beside the sink's `type`, after every `${…}` in them has been
/// resolved. `thinbridge check` needs no secrets, and puts the text `unset` in place of a missing
/// one. So keep text in `String` fields, and judge it in [`problems`](Self::problems).
///
/// These methods must return quickly, and must not touch the network.
pub trait SinkSettings: DeserializeOwned + Send + Sync + 'static {
    /// The sink's `type` in a config.
    const TYPE: &'static str;

    /// Whether a [`probe`](Sink::probe) fails when the sink may not write. If it does not,
    /// `check --connect` says that this was not tried.
    const PROBES_PERMISSION: bool = false;

    /// The JSON Schema of the settings, as text. What `schemars` derives will do.
    ///
    /// Every value in it needs one `type`, or a `oneOf` of words or of objects that one key tells
    /// apart. A config is held to those, and to `properties`, `required`, `additionalProperties`,
    /// `items`, `enum`, `minimum` and `maximum`. An integer has 32 bits unless those two say more.
    fn schema() -> String;

    /// What `thinbridge init` writes for this type. Without one, `init` does not offer it.
    fn starter() -> Option<Starter> {
        None
    }

    /// The setting that names the topic, queue or the like. Each target has a backlog of its own,
    /// and fails by itself. Without this, the sink has one target, whose name is empty.
    fn target(&self) -> Option<TemplateSetting> {
        None
    }

    /// The setting that gives each message its [`routing_key`](Message::routing_key). If a config
    /// may leave it out, give a default such as `{type}`, so that a rule can still set it.
    fn routing_key(&self) -> Option<TemplateSetting> {
        None
    }

    /// Whether the sink is of use only with a fetched related object. A rule that fetches none is
    /// then an error in the config. Some events have none even so, and still reach the sink.
    fn needs_object(&self) -> bool {
        false
    }

    /// What is wrong with the settings. Each fault comes with its key, such as `url` or `tls.ca_file`,
    /// and is shown with that key's line. It must not quote a value, which may be a secret.
    fn problems(&self) -> Vec<(String, Fault)> {
        Vec::new()
    }

    /// What is allowed, but probably a mistake, in the same form.
    fn warnings(&self) -> Vec<(String, Fault)> {
        Vec::new()
    }

    /// The certificates, keys and credentials that it reads. When one changes, the sink is built anew.
    fn credential_files(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    /// How much the sink is given at once.
    fn capacity(&self) -> Capacity;

    /// Makes the sink, without connecting, so that the gateway can start while the broker is down.
    /// A reload that changes the settings makes another.
    fn build(&self) -> impl Sink;

    /// The local file that it writes.
    #[doc(hidden)]
    fn file(&self, _: BuiltIn) -> Option<&Path> {
        None
    }
}

/// A connection to one broker. Implement its methods as `async fn`.
///
/// A sink connects when it needs to, and never retries: the gateway keeps the order, retries, and
/// makes dead letters. Several calls may be under way at once, but no two carry messages with the same
/// target and key.
///
/// Each sink has a thread of its own, with a Tokio 1 runtime. A call confirms nothing if it panics,
/// passes its [time limit](Capacity::time_limit), or returns the wrong number of outcomes. After a
/// panic or the time limit, the call is dropped and the sink is built anew, so that no call meets a
/// connection that another has left half used.
pub trait Sink: Send + Sync + 'static {
    /// Tries a target without publishing. It is called before the target's first message, for as
    /// long as the target fails, and by `check --connect`. Fail it with [`retry`](crate::Failure::retry)
    /// or [`blocked`](crate::Failure::blocked). Any other failure is shown only by `check --connect`.
    fn probe(&self, target: &str) -> impl Future<Output = Outcome> + Send;

    /// Publishes at least one message, and returns one outcome for each, in their order.
    fn publish(
        &self,
        target: &str,
        messages: &[Message],
    ) -> impl Future<Output = Vec<Outcome<Confirm>>> + Send;

    /// Gives `check --connect` its warnings about a target whose probe has passed, such as that the
    /// broker keeps messages only in memory. `routing_keys` has an example from each rule.
    fn review(
        &self,
        target: &str,
        routing_keys: &[String],
    ) -> impl Future<Output = Outcome<Vec<Fault>>> + Send {
        let _ = (target, routing_keys);
        async { Ok(Vec::new()) }
    }

    /// For a sink that publishes differently in each mode.
    #[doc(hidden)]
    fn publish_in(
        &self,
        _: Mode,
        target: &str,
        messages: &[Message],
    ) -> impl Future<Output = Vec<Outcome<Confirm>>> + Send {
        self.publish(target, messages)
    }

    /// Names the part of the target that a message goes to, and that fails together.
    #[doc(hidden)]
    fn shard(&self, _target: &str, _address: Address) -> String {
        String::new()
    }

    /// What the broker has lately given as its reason for being slow.
    #[doc(hidden)]
    fn slowdown(&self, _: BuiltIn) -> Option<Fault> {
        None
    }
}

/// No other crate can name this, and so none can implement a method that takes it.
pub struct BuiltIn;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Bulk,
    /// One message that has failed before, or that tests a failing shard. It must share nothing by
    /// which it could fail another, or be failed by one.
    Alone,
}
