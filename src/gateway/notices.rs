//! Posting this process's troubles in the store, and learning there how old they really are.

use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::time::sleep;

use crate::shared::{POSTED_EVERY, Posting, Troubles};
use crate::store::Notices;

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// How long a process may take to come upon a trouble that it has taken over from another.
const HANDOVER: Duration = Duration::from_secs(60);
/// How long the gateway may have been stopped, for an outage to count as the same one.
const LONGEST_STOP: Duration = Duration::from_secs(3600);

pub async fn run(notices: Notices, troubles: Troubles) -> Result<()> {
    let started = Instant::now();
    let (mut posted, mut posted_at) = ((Vec::new(), LONGEST_STOP), started);
    loop {
        sleep(LOOK_EVERY).await;
        let max_age = if started.elapsed() < HANDOVER { LONGEST_STOP } else { HANDOVER };
        let state = (Vec::from_iter(troubles.all().into_keys()), max_age);
        if state != posted || !state.0.is_empty() && posted_at.elapsed() > POSTED_EVERY {
            posted_at = Instant::now();
            match exchange(&notices, &troubles, max_age).await {
                Ok(()) => posted = state,
                // Those who cannot work without the store report it.
                Err(_) => sleep(POSTED_EVERY).await,
            }
        }
    }
}

async fn exchange(notices: &Notices, troubles: &Troubles, max_age: Duration) -> Result<()> {
    let others = notices.of_others().await?;
    for Posting { subject, trouble } in
        others.iter().filter(|own| own.age < max_age).filter_map(Posting::read)
    {
        troubles.backdate(&subject, trouble.since);
    }
    if notices.is_shared() {
        notices.erased_ids().await?.iter().for_each(|id| troubles.erase(id));
    }
    let own = troubles.all().into_iter().filter_map(|(subject, own)| Posting::write(subject, own));
    notices.post(own.collect(), max_age).await
}
