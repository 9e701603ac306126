//! Which events a request is about. The same names serve as query, JSON and command-line flags.

use serde::{Deserialize, Serialize};

use super::Error;
use crate::base::Time;
use crate::store::{Deliveries, Filter, State};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, clap::Args)]
pub struct Selection {
    /// Events with a delivery in this state, or that are unrouted
    #[arg(long, value_enum)]
    pub state: Option<State>,
    /// Events of this type; `*` matches any run of characters
    #[arg(long, value_name = "PATTERN")]
    pub r#type: Option<String>,
    /// Only this sink
    #[arg(long, value_name = "NAME")]
    pub sink: Option<String>,
    /// Only this topic, exchange or bus
    #[arg(long, value_name = "NAME")]
    pub target: Option<String>,
    /// Only this source
    #[arg(long, value_name = "NAME")]
    pub source: Option<String>,
    /// Events about the object with this id
    #[arg(long, value_name = "ID")]
    pub object: Option<String>,
    /// Events received since then: an age such as 2h, a date, or an RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    pub since: Option<String>,
}

impl Selection {
    pub(super) fn filter(&self, ids: Vec<String>) -> Result<Filter, Error> {
        let since = self.since.as_deref().map(Time::parse_moment).transpose();
        Ok(Filter {
            ids,
            deliveries: Deliveries {
                states: self.state.into_iter().collect(),
                sink: self.sink.clone(),
                target: self.target.clone(),
            },
            source: self.source.clone(),
            event_type: self.r#type.clone(),
            object: self.object.clone(),
            since: since.map_err(Error::bad_request)?,
        })
    }
}
