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
/// What to try in turn while Stripe answers 400, as the v2 list's largest page is unpublished.
const SMALLER_PAGES: &[usize] = &[50, 20, 10];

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

/// Goes through a query's pages. The caller makes each request, and hands it the reply.
pub struct Pager {
    query: Query,
    request: Request,
    smaller: &'static [usize],
}

impl Pager {
    /// Starts at the page that `request` names, or else at the first.
    pub fn new(query: Query, request: Option<Request>) -> Self {
        let smaller = if request.is_none() { SMALLER_PAGES } else { &[] };
        Self { request: request.unwrap_or_else(|| query.request(PAGE_SIZE, None)), query, smaller }
    }

    pub fn request(&self) -> Request {
        self.request.clone()
    }

    /// Gives nothing if the page has to be asked for again, in a smaller size.
    pub fn read(
        &mut self,
        reply: Result<Box<RawValue>, ApiError>,
    ) -> Result<Option<Page>, ApiError> {
        match reply {
            Ok(reply) => {
                let page = self.query.page(&self.request, &reply)?;
                (self.request, self.smaller) = (page.next.clone().unwrap_or(self.request()), &[]);
                Ok(Some(page))
            }
            Err(error) if error.status == Some(400) => {
                let size = self.smaller.split_off_first().ok_or(error)?;
                self.request = self.query.request(*size, None);
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}

impl Query {
    /// The cheapest request that shows whether the list can be read.
    pub fn one_event(&self) -> Request {
        self.request(1, None)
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
