//! The admin port: health and metrics for anyone, and the API and console for those with a token.

mod access;
mod activity;
mod audit;
mod backfill;
mod console;
mod erase;
mod error;
mod events;
mod jobs;
mod lines;
mod metrics;
mod pauses;
mod recovery;
mod replay;
mod routes;
mod selection;
mod sent;
mod status;
mod step;
mod viewer;

pub use audit::{AuditList, AuditQuery};
pub use backfill::{BackfillLine, BackfillRequest, Backfills};
pub use erase::EraseRequest;
pub use events::EventList;
pub use jobs::{Job, JobControl, JobList};
pub use pauses::{PauseReply, PauseRequest, ResumeRequest};
pub use recovery::{RecoveryRequest, ReplayOptions};
pub use routes::AdminPort;
pub use selection::Selection;
pub use sent::SentMessage;
pub use status::{Health, Overview, SinkStatus, Status};
pub use step::{Operations, Position, StepReply};

use access::Caller;
use error::Error;
