//! Giving what has been fetched to the deliveries that wait for it.

use anyhow::Result;

use super::Fetched;
use crate::shared::Signals;
use crate::store::{Cutoff, Fetch, Fetches, NeedId};

/// No one commit may grow long enough to stall intake.
const BYTES_PER_COMMIT: usize = 1 << 20;
pub const NEEDS_PER_COMMIT: usize = 500;

#[derive(Clone)]
pub struct Handover {
    pub fetches: Fetches,
    pub signals: Signals,
}

impl Handover {
    /// Gives each group of needs its part.
    pub async fn fulfil(&self, parts: &[(&[NeedId], Fetched<'_>)]) -> Result<()> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        for (needs, part) in parts {
            let part = part.stored()?;
            for need in *needs {
                if bytes >= BYTES_PER_COMMIT || batch.len() >= NEEDS_PER_COMMIT {
                    self.fetches.fulfil(std::mem::take(&mut batch)).await?;
                    self.signals.survey.notify_one();
                    bytes = 0;
                }
                batch.push((*need, part.clone()));
            }
            bytes += part.json.len();
        }
        if !batch.is_empty() {
            self.fetches.fulfil(batch).await?;
            self.signals.survey.notify_one();
        }
        Ok(())
    }

    /// Gives what a page holds to whoever waited for it at `cutoff`. Returns how many items had a taker.
    pub async fn serve_page(
        &self,
        items: Vec<(Fetch, Fetched<'_>)>,
        cutoff: Cutoff,
        max_sharers: usize,
    ) -> Result<usize> {
        let (fetches, found): (Vec<_>, Vec<_>) = items.into_iter().unzip();
        let takers = self.fetches.waited_for(fetches, cutoff, max_sharers).await?;
        let parts = takers.iter().map(Vec::as_slice).zip(found);
        let parts = Vec::from_iter(parts.filter(|(needs, _)| !needs.is_empty()));
        self.fulfil(&parts).await.and(Ok(parts.len()))
    }
}
