//! `thinbridge pause` and `resume`

use std::io::Write;

use anyhow::Result;

use super::{Exit, Global, admin_client, output};
use crate::admin::{PauseReply, PauseRequest, ResumeRequest};
use crate::base::printable;
use crate::store::Pause;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    request: PauseRequest,
    /// Do not ask first. Only a terminal is ever asked, and only under `ack: delivered`
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    admin: admin_client::Args,
}

#[derive(clap::Args)]
pub struct ResumeArgs {
    #[command(flatten)]
    request: ResumeRequest,
    #[command(flatten)]
    admin: admin_client::Args,
}

pub async fn pause(Args { mut request, yes, admin }: Args, global: &Global) -> Result<()> {
    let (client, is_dry_run) =
        (admin.connect(global)?, std::mem::replace(&mut request.dry_run, true));
    let mut reply: PauseReply = client.post("pause", &request).await?;
    for caution in &reply.cautions {
        writeln!(std::io::stderr(), "note: {}", printable(caution))?;
    }
    let asks = !reply.cautions.is_empty() && output::can_ask() && !(yes || global.json);
    if !is_dry_run {
        if asks && !output::confirm("Pause all the same?")? {
            say!("Nothing has changed.");
            return Err(Exit(1).into());
        }
        request.dry_run = false;
        reply = client.post("pause", &request).await?;
    }
    if global.json {
        return output::json(&reply);
    } else if is_dry_run {
        say!("It can be paused. Nothing has changed.");
    }
    for pause in &reply.pauses {
        say!("{}", printable(&format!("Paused {} {}.", pause.place(), end_of(pause))));
        say!("Events are still accepted and hydrated, and messages in flight may still arrive.");
    }
    Ok(())
}

pub async fn resume(ResumeArgs { request, admin }: ResumeArgs, global: &Global) -> Result<()> {
    let reply: PauseReply = admin.connect(global)?.post("resume", &request).await?;
    if global.json {
        return output::json(&reply);
    } else if reply.pauses.is_empty() {
        say!("There is no such pause to end. `thinbridge status` lists the pauses.");
    }
    for pause in &reply.pauses {
        say!("{}", printable(&format!("Resumed {} after {}.", pause.place(), pause.since.age())));
    }
    Ok(())
}

pub fn end_of(pause: &Pause) -> String {
    pause.until.map_or("until `thinbridge resume`".into(), |until| format!("until {until}"))
}
