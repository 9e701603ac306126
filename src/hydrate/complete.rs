//! Fetching the rest of the lists that Stripe cuts short within an object.

use serde_json::value::RawValue;

use super::{Api, Priority};
use crate::base::{Holding, Size};
use crate::store::Fetch;
use crate::stripe::ApiError;
use crate::stripe::objects::{List, ObjectUrl};

/// The most calls for one object, which at 100 items each is far more than an invoice may have.
const MAX_PAGES: usize = 50;
const MAX_OBJECT: Size = Size(4 << 20);

/// Whether an object is already as a fetch wants it.
pub fn is_whole(object: &RawValue, url: ObjectUrl) -> bool {
    url.lists_to_complete().all(|path| matches!(List::cut_short(object, path), Ok(None)))
}

/// The object with each of the fetch's lists whole, or an error. It never gives part of a list.
pub async fn whole(
    api: &Api,
    fetch: &Fetch,
    mut object: Box<RawValue>,
    priority: Priority,
    memory: &mut Holding,
) -> Result<Box<RawValue>, ApiError> {
    let mut job = Job { api, fetch, priority, memory, pages: 0, bytes: object.get().len() };
    for path in ObjectUrl::read(&fetch.url).lists_to_complete() {
        object = job.complete(object, path).await.map_err(|error| ApiError {
            message: format!("cannot complete `{path}`: {}", error.message),
            // A 404 would be taken to mean that the object itself has been deleted.
            status: error.status.filter(|status| *status != 404),
            ..error
        })?;
    }
    Ok(object)
}

struct Job<'a> {
    api: &'a Api,
    fetch: &'a Fetch,
    priority: Priority,
    memory: &'a mut Holding,
    pages: usize,
    bytes: usize,
}

impl Job<'_> {
    async fn complete(
        &mut self,
        object: Box<RawValue>,
        path: &str,
    ) -> Result<Box<RawValue>, ApiError> {
        let refuse = |cause: String| ApiError::permanent(Some(200), cause);
        let Some(mut list) = List::cut_short(&object, path)? else { return Ok(object) };
        list.scope(&object, path)?;
        while list.has_more {
            self.pages += 1;
            if self.pages > MAX_PAGES {
                return Err(refuse(format!("the object's lists take over {MAX_PAGES} pages")));
            }
            let request =
                list.rest(ObjectUrl::read(&self.fetch.url), path, self.fetch.account())?;
            let turn = self.api.turn(&request.path, self.priority).await;
            let page = List::read(&self.api.send(turn, &request, self.memory).await?)?;
            self.bytes += page.data.iter().map(|item| item.get().len()).sum::<usize>();
            if self.bytes > MAX_OBJECT.bytes() {
                return Err(refuse(format!("the object would be over {MAX_OBJECT}")));
            }
            list.data.extend(page.data);
            list.has_more = page.has_more;
        }
        list.put_into(&object, path).map_err(|_| refuse("it has an unexpected shape".into()))
    }
}
