//! Rendering stored deliveries, and passing them to the sink.

use std::sync::Arc;

use super::final_plan::complete_plan;
use super::guard::guarded_async;
use super::render::{Unsendable, render};
use super::scheduler::{Label, Ticket, Verdict};
use crate::base::{Fault, Time};
use crate::rules::Plan;
use crate::shared::{Setup, Trouble};
use crate::sink::{Address, Failure, Message, Mode, Nature};
use crate::store::{Delivery, DeliveryId, ShardId, Target};

pub enum Parcel {
    Delivery(Box<Delivery>),
    /// A delivery whose source, named here, has left the config.
    Orphan(String),
}

pub struct Sent {
    pub ticket: Ticket,
    pub verdict: Verdict,
    pub message: Option<Made>,
}

/// A message that has been passed to the sink.
pub struct Made {
    pub message: Message,
    pub queued_at: Time,
    /// The plan that made it, if that is not the one in the store.
    pub final_plan: Option<Box<(DeliveryId, Plan)>>,
}

pub fn label(setup: &Setup, target: &Target, delivery: Delivery) -> (Label, Parcel) {
    let has_source = setup.config.sources.contains_key(&delivery.source);
    let shard = match setup.outlets.get(&target.sink) {
        Some(outlet) if has_source => {
            let Delivery { key, routing_key, event_type, .. } = &delivery;
            outlet.sink.shard(&target.name, Address { key, routing_key, event_type })
        }
        // A removed source's deliveries wait and resume together, as a shard's do.
        _ => format!("\0{}", delivery.source),
    };
    let label = Label::new(&delivery, ShardId::of(&shard));
    (
        label,
        if has_source {
            Parcel::Delivery(delivery.into())
        } else {
            Parcel::Orphan(delivery.source)
        },
    )
}

pub async fn publish(
    setup: Arc<Setup>,
    target: Arc<Target>,
    mut parcels: Vec<(Ticket, Parcel)>,
    mode: Mode,
) -> Vec<Sent> {
    // A batch is made key by key. A person who reads a file expects the order of arrival.
    parcels.sort_by_key(|(_, parcel)| match parcel {
        Parcel::Delivery(delivery) => Some(delivery.id),
        Parcel::Orphan(_) => None,
    });
    let count = parcels.len();
    let (mut sent, mut tickets, mut messages) =
        (Vec::with_capacity(count), Vec::with_capacity(count), Vec::with_capacity(count));
    for (ticket, parcel) in parcels {
        let verdict = match parcel {
            Parcel::Orphan(source) => Verdict::Sent(Err(removed_source(source))),
            Parcel::Delivery(mut delivery) => {
                let (queued_at, mut final_plan) = (delivery.queued_at, None);
                let made = guarded_async(async {
                    if complete_plan(&setup, &target, &mut delivery).await {
                        final_plan = Some(Box::new((delivery.id, delivery.plan.clone())));
                    }
                    render(&target, *delivery)
                });
                match made.await.flatten() {
                    Err(Unsendable { reason, refetch }) => Verdict::Unsendable { reason, refetch },
                    Ok(message) => {
                        tickets.push((ticket, queued_at, final_plan));
                        messages.push(message);
                        continue;
                    }
                }
            }
        };
        sent.push(Sent { ticket, verdict, message: None });
    }
    let outcomes = match setup.outlets.get(&target.sink) {
        Some(outlet) if !messages.is_empty() => {
            outlet.sink.publish(&target.name, &messages, mode).await
        }
        _ => vec![Err(removed_sink()); messages.len()],
    };
    for (((ticket, queued_at, final_plan), message), outcome) in
        tickets.into_iter().zip(messages).zip(outcomes)
    {
        let message = Some(Made { message, queued_at, final_plan });
        sent.push(Sent { ticket, verdict: Verdict::Sent(outcome), message });
    }
    sent
}

pub fn removed_sink() -> Failure {
    let advice = "Put it back, or move its deliveries with `replay --move --sink OLD --to NEW`.";
    Failure::blocked("the sink is no longer in the config", advice)
}

fn removed_source(source: String) -> Failure {
    let cause = format!("this source is no longer in the config: {source}");
    Nature::Orphaned(source).because(Fault { cause, ..Trouble::removed_source() })
}
