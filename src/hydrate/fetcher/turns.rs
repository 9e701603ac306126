//! Which kind of work goes next. Live events come first, and the rest have a small share.

use crate::store::FetchQueue;
use crate::stripe::ApiError;

/// In order of priority.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Live,
    LiveRetry,
    Hurried,
    /// Finds out whether an area that answers with errors works again.
    Probe,
    Background,
    BackgroundRetry,
    /// The same as a probe, for an area that does not answer.
    SilentProbe,
}

pub const CLASSES: usize = 7;

impl Class {
    /// For a need in this queue, given why its area is failing, if it is.
    pub fn of(queue: FetchQueue, failure: Option<&ApiError>) -> Self {
        match (queue, failure) {
            (_, Some(ApiError { status: None, .. })) => Self::SilentProbe,
            (_, Some(_)) => Self::Probe,
            (FetchQueue::Live, None) => Self::Live,
            (FetchQueue::LiveRetries, None) => Self::LiveRetry,
            (FetchQueue::Hurried, None) => Self::Hurried,
            (FetchQueue::Background, None) => Self::Background,
            (FetchQueue::BackgroundRetries, None) => Self::BackgroundRetry,
        }
    }

    pub fn is_probe(self) -> bool {
        matches!(self, Self::Probe | Self::SilentProbe)
    }

    /// How many may run at once, so that those that hang leave room for live events.
    pub fn most_retrievals(self) -> usize {
        match self {
            Self::Live => usize::MAX,
            Self::Hurried | Self::Background => 5,
            Self::LiveRetry => 4,
            Self::Probe | Self::SilentProbe => 2,
            Self::BackgroundRetry => 1,
        }
    }

    /// How many turns it lets others have before it takes one itself.
    fn patience(self) -> u32 {
        match self {
            Self::Live => u32::MAX,
            Self::LiveRetry | Self::Hurried => 3,
            Self::Probe | Self::Background => 9,
            Self::BackgroundRetry | Self::SilentProbe => 19,
        }
    }
}

/// For each class, how many turns it has been passed over for since its last.
#[derive(Default)]
pub struct Turns([u32; CLASSES]);

impl Turns {
    /// Chooses among the first that is ready of each class, given in order of priority.
    pub fn choose<T>(&mut self, mut ready: Vec<(Class, T)>) -> Option<(Class, T)> {
        let is_due = |(class, _): &(Class, T)| self.0[*class as usize] >= class.patience();
        let position = ready.iter().position(is_due).or((!ready.is_empty()).then_some(0))?;
        let chosen = ready.remove(position);
        self.0[chosen.0 as usize] = 0;
        ready.iter().for_each(|(class, _)| self.0[*class as usize] += 1);
        Some(chosen)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn background_work_gets_one_turn_in_ten_beside_live_events() {
        let mut turns = Turns::default();
        let chosen = (0..100).map(|_| turns.choose(vec![(Class::Live, 0), (Class::Background, 1)]));
        assert_eq!(chosen.map(|chosen| chosen.unwrap().1).sum::<u32>(), 10);
    }
}
