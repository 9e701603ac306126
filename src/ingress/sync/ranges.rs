//! The parts of a list that have yet to be read.
//!
//! A page takes a second or so, and a list is read from newer objects to older ones. To read several
//! pages at once, what is left of a range is halved whenever there is room for another. The halves
//! share no second, and each is paged by cursor, so it does not matter how many objects share one.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::stripe::listable::{Page, PageQuery};
use crate::stripe::objects::FULL_PAGE;

/// How many ranges are worth having. It is as many calls as a key makes for guests at once.
pub const AT_ONCE: usize = 12;
/// No object is older than 2011, which spares the halving of the years before.
const STRIPES_START: i64 = 1_293_840_000;
/// A half costs a page that is not full, so a range is left whole unless it seems to have this many.
const PAGES_WORTH_HALVING: i64 = 4;
/// How often a range may lose all of its cursors with no progress in between.
const MAX_RESTARTS: u32 = 10;
const MAX_SHRINKS: u32 = 4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Range {
    /// Empty for the source's own.
    pub account: String,
    list: usize,
    from: Option<i64>,
    to: Option<i64>,
    cursors: Vec<String>,
    restarts: u32,
    /// How often the size of its pages has been halved.
    shrinks: u32,
    /// The number of the call that is under way for it.
    #[serde(skip)]
    pub call: Option<u64>,
    /// Its failures in a row, and when to try again.
    #[serde(skip)]
    pub failing: Option<(u32, Instant)>,
}

impl Range {
    pub fn whole(account: &str, list: usize, from: Option<i64>) -> Self {
        Self { account: account.into(), list, from, ..Self::default() }
    }

    pub fn next_page(&self) -> PageQuery<'_> {
        let Self { list, from, to, .. } = *self;
        let (after, limit) = (self.cursors.last().map(String::as_str), FULL_PAGE >> self.shrinks);
        PageQuery { list, from, to, after, limit }
    }

    /// Asks for smaller pages from now on. Says whether it could.
    pub fn shrink(&mut self) -> bool {
        let can = self.shrinks < MAX_SHRINKS;
        self.shrinks += u32::from(can);
        can
    }

    /// For when Stripe no longer knows the cursor. It goes back to an earlier one, and in the end to
    /// the start of the second that it had reached. Says whether there was anywhere to go back to.
    pub fn step_back(&mut self) -> bool {
        let had_cursor = self.cursors.pop().is_some();
        self.restarts += u32::from(self.cursors.is_empty());
        had_cursor && self.restarts <= MAX_RESTARTS
    }

    /// Goes on past a page that is not the last. With `may_halve`, it may give up its older half.
    pub fn advance(&mut self, page: &Page, is_dated: bool, may_halve: bool) -> Option<Self> {
        self.cursors.clone_from(&page.cursors);
        let created = || page.objects.iter().filter_map(|(identity, _)| identity.created);
        // A list that is not in this order is left to its cursors.
        let is_in_order =
            is_dated && created().count() == page.objects.len() && created().rev().is_sorted();
        let (newest, oldest) =
            created().next().zip(created().next_back()).filter(|_| is_in_order)?;
        if self.to.replace(oldest) != Some(oldest) {
            self.restarts = 0;
        }
        let left = oldest - self.from.unwrap_or(0).max(STRIPES_START);
        if !may_halve || left < PAGES_WORTH_HALVING * (newest - oldest + 1) {
            return None;
        }
        let middle = oldest - left / 2;
        let older = Self {
            to: Some(middle - 1),
            shrinks: self.shrinks,
            ..Self::whole(&self.account, self.list, self.from)
        };
        self.from = Some(middle);
        Some(older)
    }
}
