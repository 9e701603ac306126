//! Fetching the rest of the lists that Stripe cuts short within an object. An object comes out with
//! each of its fetch's lists whole, or not at all.

use serde_json::value::RawValue;

use crate::base::Size;
use crate::store::Fetch;
use crate::stripe::objects::{List, ObjectUrl};
use crate::stripe::{ApiError, Request};

/// The most calls for one object, which at 100 items each is far more than an invoice may have.
const MAX_PAGES: usize = 50;
const MAX_OBJECT: Size = Size(4 << 20);

pub enum Progress {
    Whole(Box<RawValue>),
    /// The reply to the request goes to [`Completion::add`].
    CutShort(Completion, Box<Request>),
}

/// An object, and the list of it that is being fetched.
pub struct Completion {
    object: Box<RawValue>,
    path: String,
    list: List,
    spent: Spent,
}

#[derive(Clone, Copy)]
struct Spent {
    lists: usize,
    pages: usize,
    bytes: usize,
}

impl Completion {
    pub fn begin(fetch: &Fetch, object: Box<RawValue>) -> Result<Progress, ApiError> {
        let spent = Spent { lists: 0, pages: 0, bytes: object.get().len() };
        Self::next_list(fetch, object, spent)
    }

    pub fn add(
        mut self,
        fetch: &Fetch,
        reply: Result<Box<RawValue>, ApiError>,
    ) -> Result<Progress, ApiError> {
        let page = reply.and_then(|reply| List::read(&reply));
        let page = page.map_err(|error| about(&self.path, error))?;
        self.spent.bytes += page.data.iter().map(|item| item.get().len()).sum::<usize>();
        if self.spent.bytes > MAX_OBJECT.bytes() {
            return Err(self.refusal(format!("the object would be over {MAX_OBJECT}")));
        }
        self.list.data.extend(page.data);
        if page.has_more {
            return self.next_page(fetch);
        }
        let object = self.list.put_into(&self.object, &self.path);
        let object = object.map_err(|_| self.refusal("it has an unexpected shape".into()))?;
        Self::next_list(fetch, object, self.spent)
    }

    fn next_list(
        fetch: &Fetch,
        object: Box<RawValue>,
        mut spent: Spent,
    ) -> Result<Progress, ApiError> {
        for path in ObjectUrl::read(&fetch.url).lists_to_complete().skip(spent.lists) {
            spent.lists += 1;
            if let Some(mut list) = List::cut_short(&object, path).map_err(|e| about(path, e))? {
                list.scope(&object, path).map_err(|error| about(path, error))?;
                return Self { object, path: path.into(), list, spent }.next_page(fetch);
            }
        }
        Ok(Progress::Whole(object))
    }

    fn next_page(mut self, fetch: &Fetch) -> Result<Progress, ApiError> {
        self.spent.pages += 1;
        if self.spent.pages > MAX_PAGES {
            return Err(self.refusal(format!("the object's lists take over {MAX_PAGES} pages")));
        }
        let request = self.list.rest(ObjectUrl::read(&fetch.url), &self.path, fetch.account());
        let request = request.map_err(|error| about(&self.path, error))?;
        Ok(Progress::CutShort(self, request.into()))
    }

    fn refusal(&self, cause: String) -> ApiError {
        about(&self.path, ApiError::permanent(Some(200), cause))
    }
}

fn about(path: &str, error: ApiError) -> ApiError {
    ApiError {
        message: format!("cannot complete `{path}`: {}", error.message),
        // A 404 would be taken to mean that the object itself has been deleted.
        status: error.status.filter(|status| *status != 404),
        ..error
    }
}
