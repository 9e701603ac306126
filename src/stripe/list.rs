//! Stripe's two lists of events, page by page.

use std::time::Duration;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::client::decode;
use super::{ApiError, ApiPath, Event, Payload, Request};
use crate::base::Time;

/// How long Stripe keeps an event.
pub const HISTORY: Duration = Duration::from_secs(30 * 86_400);
const MAX_TYPES: usize = 20;
const PAGE_SIZE: usize = 100;

/// The events to list. Both ends of the range are included.
#[derive(Clone)]
pub struct Query {
    pub payload: Payload,
    pub context: Option<String>,
    pub from: Time,
    pub to: Time,
    /// Exact names. With none, or more than Stripe takes, every type is listed.
    pub types: Vec<String>,
}

pub struct Page {
    /// Each event with its full JSON, in Stripe's order.
    pub events: Vec<(Event, Box<RawValue>)>,
    pub next: Option<Request>,
}

#[derive(Deserialize)]
struct Reply {
    data: Vec<Box<RawValue>>,
    next_page_url: Option<String>,
    #[serde(default)]
    has_more: bool,
}

impl Query {
    pub fn first_page(&self) -> Request {
        self.request(PAGE_SIZE, None)
    }

    /// The cheapest request that shows whether the list can be read.
    pub fn one_event(&self) -> Request {
        self.request(1, None)
    }

    /// What to try in turn while Stripe answers 400, as the v2 list's largest page is unpublished.
    pub fn smaller_first_pages(&self) -> impl Iterator<Item = Request> {
        [50, 20, 10].into_iter().map(|size| self.request(size, None))
    }

    /// Reads the reply to `request`, which is a first page or a page's `next`.
    pub fn page(&self, request: &Request, reply: &RawValue) -> Result<Page, ApiError> {
        let invalid =
            |cause: String| ApiError::permanent(Some(200), format!("Stripe's list: {cause}"));
        let reply: Reply = decode(reply)?;
        let events = (reply.data.into_iter())
            .map(|json| Event::parse(json.get().as_bytes()).map(|event| (event, json)))
            .collect::<Result<Vec<_>, _>>()
            .map_err(|error| invalid(error.to_string()))?;
        let next = match (reply.next_page_url, events.last()) {
            (Some(url), _) => {
                let path = ApiPath::parse(&url).map_err(|error| invalid(error.to_string()))?;
                Some(Request::page(path, self.context.clone()))
            }
            (None, Some((last, _))) if reply.has_more => {
                Some(self.request(PAGE_SIZE, Some(&last.id)))
            }
            (None, _) => None,
        };
        if next.as_ref().is_some_and(|next| next.path == request.path) {
            return Err(invalid("a page names itself as the next".into()));
        }
        Ok(Page { events, next })
    }

    fn request(&self, size: usize, after: Option<&str>) -> Request {
        let (path, write): (_, fn(Time) -> String) = match self.payload {
            Payload::Thin => ("/v2/core/events", |time| time.to_string()),
            Payload::Snapshot => ("/v1/events", |time| time.seconds().to_string()),
        };
        let mut query = vec![
            ("created[gte]".to_owned(), write(self.from)),
            ("created[lte]".to_owned(), write(self.to)),
            ("limit".to_owned(), size.to_string()),
        ];
        if self.types.len() <= MAX_TYPES {
            let types = self.types.iter().enumerate();
            query.extend(types.map(|(index, name)| (format!("types[{index}]"), name.clone())));
        }
        query.extend(after.map(|id| ("starting_after".to_owned(), id.to_owned())));
        Request::page(ApiPath::fixed(path, &query), self.context.clone())
    }
}
