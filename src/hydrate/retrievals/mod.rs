//! The ways to get a need its part. `single` fetches one URL for everyone who waits for it, and
//! `event_pages` and `object_pages` serve a backlog from lists.
//!
//! None does I/O or reads a clock. Each is handed an answer, and returns its next [`Step`].

mod absence;
mod complete;
mod context;
mod event_pages;
mod evidence;
mod experience;
mod object_pages;
mod single;
mod step;
mod streaks;

pub use context::{Context, Now, Source, SourceSettings};
pub use evidence::Evidence;
pub use step::{Answer, Contact, Step};

use super::errands::Found;
use crate::rules::Part;
use crate::store::{Front, Need};
use event_pages::EventListing;
use object_pages::ObjectListing;
use single::Single;

/// Enough of a subqueue's front to tell whether it is a backlog.
pub const PEEK: usize = 32;
/// How many needs to look at when planning a listing.
pub const BACKLOG_PEEK: usize = 1000;

pub enum Retrieval {
    Single(Single),
    Events(EventListing),
    Objects(ObjectListing),
}

impl Retrieval {
    /// Whether a listing may be worth planning for the backlog that these needs begin.
    pub fn may_list(needs: &[Need], cx: &Context) -> bool {
        needs.first().is_some_and(|first| match first.id.part {
            Part::Event => EventListing::is_worthwhile(needs, cx),
            Part::RelatedObject => ObjectListing::list_for(first, cx).is_some(),
        })
    }

    /// The retrieval for the front of a subqueue. If its first step is a call, that starts at once.
    pub fn start(front: Front, may_list: bool, cx: &mut Context) -> Option<(Self, Step)> {
        let Front { needs, sharers, stamp } = front;
        if may_list && Self::may_list(&needs, cx) {
            if let Some((listing, step)) = EventListing::start(&needs) {
                return Some((Self::Events(listing), step));
            } else if let Some((listing, step)) = ObjectListing::start(&needs, cx) {
                return Some((Self::Objects(listing), step));
            }
        }
        let (single, step) = Single::start(needs.into_iter().next()?, sharers, stamp.version, cx);
        Some((Self::Single(single), step))
    }

    /// The path of the one object that it reads, unless it is a listing.
    pub fn path(&self) -> Option<&str> {
        if let Self::Single(single) = self { Some(single.path()) } else { None }
    }

    /// Whether each of its calls is a read of its own, and so needs a stamp of its own.
    pub fn stamps_each_call(&self) -> bool {
        matches!(self, Self::Objects(_))
    }

    pub fn answered(&mut self, answer: Answer, cx: &mut Context) -> Step {
        match self {
            Self::Single(single) => single.answered(answer.reply, cx),
            Self::Events(listing) => listing.answered(answer, cx),
            Self::Objects(listing) => listing.answered(answer, cx),
        }
    }

    /// Gives nothing if it had no more to do.
    pub fn stored(&mut self, found: Found, cx: &mut Context) -> Option<Step> {
        match (self, found) {
            (Self::Single(single), Found::Needs(needs)) => single.described(needs, cx),
            (Self::Events(listing), Found::Served(count)) => Some(listing.served(count, cx)),
            (Self::Objects(listing), Found::Served(count)) => Some(listing.served(count, cx)),
            _ => None,
        }
    }
}
