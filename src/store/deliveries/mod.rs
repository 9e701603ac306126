//! What the handles share about deliveries: their names and states, and every change to them.
//!
//! A target's pending deliveries with one ordering key form a *line*, in the order of their places.
//! Only a line's first delivery, and those that directly follow it, are ever handed out.
//!
//! To be found, a delivery stands in one of its target's [`Queue`]s. One that turns out not to be
//! first in its line leaves the queue and is `behind`. When it becomes first, it joins the back of
//! the queue again. So keys take turns, and no read has to look past what cannot go.

pub mod addressing;
mod clock;
mod delivery;
mod fresh;
mod id;
mod new;
pub mod parts;
pub mod reads;
mod stage;
pub mod targets;
mod timeline;
pub mod transitions;

pub use clock::keep_clock;
pub use delivery::{Delivery, UNREADABLE, load, pending_after};
pub use fresh::Fresh;
pub use id::{DeliveryId, FetchQueue, KeyHash, NeedId, Queue, RowKey, ShardId, keys};
pub use new::NewDelivery;
pub use parts::StoredPart;
pub use reads::Read;
pub use stage::{Deliveries, Stage, State};
pub use timeline::{Occurrence, Timeline, TimelineEntry, note};
pub use transitions::{Attempt, Settlement};
