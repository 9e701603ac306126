//! The configuration: its types, and the steps from a YAML file to a value that can be trusted.
//!
//! `yaml` reads the file, `environment` layers variables over it, `shape` holds the result against
//! the schema while `reference` resolves `${}`, and `validate` checks what spans several keys.
//! Each step patches over what it reports, so that one run finds every problem. `lint` then warns
//! of what is allowed and probably not meant.

mod access;
mod addresses;
mod encoding;
mod environment;
mod lint;
mod load;
mod problem;
#[cfg(feature = "sqs")]
mod queue;
#[cfg(feature = "sqs")]
mod queue_checks;
mod reference;
mod rule_tests;
mod schema;
mod settings;
mod shape;
mod sharing;
#[cfg(feature = "postgres")]
mod store_url;
mod unexpanded;
mod validate;
mod yaml;

pub use access::{ListenerTls, Role};
pub use addresses::templates;
pub use encoding::decode;
pub use load::{Loaded, built_in, load, load_admin};
pub use problem::{Problem, Problems};
#[cfg(feature = "sqs")]
pub use queue::QueueSettings;
pub use reference::Secrets;
pub use rule_tests::{Expectation, Test, TestEvent, TestObject};
pub use schema::published as json_schema;
pub use settings::{Ack, Config, Server, Source, StoreKind, StoreSettings};

#[cfg(not(feature = "postgres"))]
impl StoreSettings {
    pub fn is_same_database(&self, _: &Self) -> bool {
        false
    }

    pub fn tls_files(&self) -> Vec<std::path::PathBuf> {
        Vec::new()
    }
}
