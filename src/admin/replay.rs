//! `POST /api/v1/replay`, in its three forms: afresh, as sent, and in place of unsent deliveries.

use std::sync::Arc;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde_json::json;

use super::audit::{Verb, chosen};
use super::jobs::{JobControl, NewJob};
use super::recovery::{RecoveryRequest, RecoveryStep, ReplayOptions};
use super::selection::for_viewers;
use super::step::{Bounds, EVENTS_PER_COMMIT, Operations};
use super::{Caller, Error};
use crate::base::did_you_mean;
use crate::ingress::replay::{PacedReplay, Rate, ReplayReach, as_sent};
use crate::shared::Setup;
use crate::store::State::{Dead, Delivered, Filtered, Pending, Unrouted};
use crate::store::{Deliveries, Filter, Move, Scope};

pub async fn post(
    State((operations, jobs)): State<(Arc<Operations>, Arc<JobControl>)>,
    caller: Extension<Caller>,
    body: Result<Json<RecoveryRequest>, JsonRejection>,
) -> Result<Response, Error> {
    let (Json(request), Operations { actions, history, signals, .. }) = (body?, &*operations);
    let (setup, options) = (operations.setup.get(), &request.options);
    let filter = filter(&request)?;
    request.require_choice()?;
    let reach = Some(reach(&request, &setup)?).filter(|_| !options.as_sent);
    if let Some(rate) = options.rate.filter(|_| !request.position.dry_run) {
        return start_job(&operations, &jobs, &caller, &request, (filter, reach, rate)).await;
    }

    let mut step =
        RecoveryStep::begin(&operations, &caller, Verb::Replay, &request, filter).await?;
    for events in step.found.events.chunks(EVENTS_PER_COMMIT) {
        let (actor, deliveries) = (step.audited.actor.clone(), step.deliveries.clone());
        let change = match &reach {
            None => {
                let scope = Scope { events: events.into(), deliveries };
                actions.replay(as_sent(scope, &setup), actor).await
            }
            Some(reach) if options.r#move => {
                let how = Move { old: deliveries, successor: options.to.clone() };
                actions.replace(reach.routes(&setup, history, events).await?, how, actor).await
            }
            Some(reach) => {
                actions.replay(reach.routes(&setup, history, events).await?, actor).await
            }
        };
        step.audited.add(change?, signals);
    }
    Ok(step.reply(&operations).await?.into_response())
}

fn filter(request: &RecoveryRequest) -> Result<Filter, Error> {
    let ReplayOptions { r#move: moves, as_sent, rate, .. } = request.options;
    if moves && (as_sent || rate.is_some()) {
        return Err(Error::bad_request("`move` goes with neither `as_sent` nor `rate`"));
    } else if moves {
        return request.in_states(&[Dead, Pending]);
    } else if as_sent {
        return request.in_states(&[Delivered]);
    }
    // The sink and the rule say where to replay to, which these events may never have gone to.
    let mut filter = request.filter()?;
    let Deliveries { states, sink, target, rule, .. } = &mut filter.deliveries;
    if target.is_none() && matches!(states[..], [] | [Unrouted]) {
        (*sink, *rule) = (None, None);
    }
    Ok(filter)
}

fn reach(request: &RecoveryRequest, setup: &Setup) -> Result<ReplayReach, Error> {
    let (ReplayOptions { r#move: moves, to, as_sent, .. }, selection) =
        (&request.options, &request.selection);
    if to.is_some() && !(*moves && selection.sink.is_some()) {
        return Err(Error::bad_request(
            "`to` needs `move`, and the `sink` that it takes over from",
        ));
    }
    let (sinks, sink) = (&setup.config.sinks, to.clone().or(selection.sink.clone()));
    if let Some(sink) = sink.as_ref().filter(|sink| !sinks.contains_key(*sink)) {
        let advice = if *moves && to.is_none() {
            "Name the sink that takes over from it with `--to`.".into()
        } else {
            did_you_mean(sink, sinks.keys().map(String::as_str))
        };
        return Err(Error::bad_request(format!(
            "there is no sink named {sink:?} to replay to. {advice}"
        )));
    }
    // A move takes whichever rule now sends the event there.
    let (rules, rule) =
        (&setup.config.rules, selection.rule.clone().filter(|_| !moves && !as_sent));
    if let Some(rule) = rule.as_ref().filter(|rule| rules.iter().all(|own| own.name != **rule)) {
        let advice = did_you_mean(rule, rules.iter().map(|own| own.name.as_str()));
        return Err(Error::bad_request(format!(
            "there is no rule named {rule:?} to replay through. {advice}"
        )));
    }
    Ok(ReplayReach { sink, rule, only_where_filtered: selection.state == Some(Filtered) })
}

async fn start_job(
    Operations { actions, history, setup, .. }: &Operations,
    jobs: &JobControl,
    caller: &Caller,
    request: &RecoveryRequest,
    (mut filter, reach, rate): (Filter, Option<ReplayReach>, Rate),
) -> Result<Response, Error> {
    request.selection.check_names(&setup.get(), history).await?;
    let bounds @ Bounds { after, through, .. } = request.position.bounds(actions).await?;
    bounds.narrow(&mut filter.deliveries);
    let shown = chosen(for_viewers(&setup.get(), history, json!(request)).await?);
    let order = PacedReplay {
        shown: shown.clone(),
        filter,
        through,
        reach,
        rate,
        limit: request.position.limit(),
    };
    Ok(jobs.start(caller, shown, NewJob::Replay(order.into(), after)).await?.into_response())
}
