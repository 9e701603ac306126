//! Taking out of a reply what a viewer may not see: payloads, fetched parts, and the keys and names
//! that templates have made from payloads.

use crate::base::Fault;
use crate::shared::{Setup, Subject, Trouble};
use crate::store::{Backlog, EventRecord, Occurrence, Pause, Target};

pub const HIDDEN: &str = "(hidden)";
/// A broker's error can quote a target or a routing key in any form, so none of it is shown.
const HIDDEN_CAUSE: &str = "(hidden from viewers, as it may quote a name made from the payload)";

pub fn withhold(event: &mut EventRecord) {
    (event.payload, event.withheld) = (None, true);
    for delivery in &mut event.deliveries {
        (delivery.event, delivery.related_object) = (None, None);
        if delivery.key_from_body {
            hide(&mut delivery.key, HIDDEN);
        }
        if !delivery.target_from_body {
            continue;
        }
        hide(&mut delivery.target, HIDDEN);
        hide(&mut delivery.routing_key, HIDDEN);
        let trouble = delivery.held_by.as_mut().filter(|own| own.state != "paused");
        trouble.into_iter().for_each(|own| hide(&mut own.cause, HIDDEN_CAUSE));
        let entries = delivery.timeline.iter_mut();
        let of_the_sink = entries.filter(|entry| {
            ![Occurrence::FetchFailed, Occurrence::SteppedAside].contains(&entry.kind)
        });
        let causes = of_the_sink.map(|entry| &mut entry.cause).chain([&mut delivery.last_error]);
        causes.flatten().for_each(|cause| hide(cause, HIDDEN_CAUSE));
    }
}

fn hide(text: &mut String, instead: &str) {
    if !text.is_empty() {
        *text = instead.into();
    }
}

/// A trouble as a viewer sees it.
pub fn trouble(subject: &Subject, trouble: Trouble, setup: &Setup, backlog: &Backlog) -> Trouble {
    let advice = "Ask an operator to run `thinbridge status`.";
    if *subject == Subject::Config {
        // Its errors quote the file, where a mistake can have put a secret.
        return Trouble {
            fault: Fault::new("a changed config has been refused", advice),
            ..trouble
        };
    }
    let Some(target) = subject.target().filter(|target| !is_plain(target, setup, backlog)) else {
        return trouble;
    };
    let subject = Subject::Target(Target { sink: target.sink.clone(), name: HIDDEN.into() });
    let fault = Fault::new(HIDDEN_CAUSE, advice);
    Trouble { subject: subject.to_string(), fault, ..trouble }
}

pub fn pause(pause: Pause, setup: &Setup, backlog: &Backlog) -> Pause {
    let is_plain = is_plain(&pause.place(), setup, backlog);
    Pause { target: pause.target.map(|name| if is_plain { name } else { HIDDEN.into() }), ..pause }
}

/// A trouble can outlast its deliveries, and then only the config can vouch for its target.
fn is_plain(target: &Target, setup: &Setup, backlog: &Backlog) -> bool {
    match backlog.targets.iter().find(|stored| stored.target == *target) {
        Some(stored) => !stored.from_body,
        None => {
            setup.constant_targets.contains(target) && !setup.router.names_from_body(&target.sink)
        }
    }
}
