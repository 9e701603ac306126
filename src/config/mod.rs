//! The configuration: its types, and the steps from a YAML file to a value that can be trusted.
//!
//! `yaml` reads the file, `environment` layers variables over it, `shape` holds the result against
//! the schema while `reference` resolves `${}`, and `validate` checks what spans several keys.
//! Each step mends what it reports, so that one run finds every problem.

mod environment;
mod lint;
mod load;
mod problem;
mod reference;
mod schema;
mod settings;
mod shape;
mod validate;
mod yaml;

pub use load::{Loaded, Secrets, built_in, decode, load, load_admin};
pub use problem::{Problem, Problems};
pub use schema::published as json_schema;
pub use settings::{Ack, Config, Envelope, Source, StoreKind, StoreSettings, Test, TestEvent};
