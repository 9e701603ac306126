//! `GET /api/v1/activity`: the counts for each minute of the last day.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use serde::Serialize;

use super::Error;
use crate::base::Time;
use crate::store::{History, Minute};

const DAY: Duration = Duration::from_secs(86_400);

#[derive(Serialize)]
pub struct ActivityReply {
    now: Time,
    /// Those in which nothing happened are left out.
    minutes: Vec<Minute>,
}

pub async fn get(State(history): State<History>) -> Result<Json<ActivityReply>, Error> {
    let now = Time::now();
    Ok(Json(ActivityReply { now, minutes: history.activity(now - DAY).await? }))
}
