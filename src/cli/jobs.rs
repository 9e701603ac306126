//! `thinbridge jobs`

use anyhow::Result;
use reqwest::Method;

use super::admin_client::{self, AdminClient, path_segment};
use super::{Global, output};
use crate::admin::{Job, JobList};
use crate::base::{count, printable};
use crate::store::JobState;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    admin: admin_client::Args,
}

#[derive(clap::Subcommand)]
enum Command {
    /// End a job. The deliveries that it has made already are still sent
    Cancel {
        /// The job's id
        id: String,
    },
}

pub async fn run(args: Args, global: &Global) -> Result<()> {
    let client = args.admin.connect(global)?;
    if let Some(Command::Cancel { id }) = args.command {
        let job: Job = client.post(&format!("jobs/{}/cancel", path_segment(&id)), &()).await?;
        if global.json {
            return output::json(&job);
        }
        print(&job);
        return Ok(());
    }
    let list: JobList = client.json(client.request(Method::GET, "jobs")).await?;
    if global.json {
        return output::json(&list);
    } else if list.jobs.is_empty() {
        say!("There are no jobs. `thinbridge sync` starts one.");
        return Ok(());
    }
    let rows = list.jobs.iter().map(|job| {
        let started = format!("{} ago", job.started_at.age());
        [job.id.clone(), purpose(job), job.state.name().into(), started, progress(job)]
    });
    output::table(["JOB", "WHAT", "STATE", "STARTED", "PROGRESS"], rows);
    for Job { id, progress, .. } in &list.jobs {
        progress
            .waiting_for
            .iter()
            .for_each(|cause| say!("\n{id} is waiting: {}", printable(cause)));
        progress.errors.iter().for_each(|error| say!("\n{id}: {}", printable(error)));
    }
    Ok(())
}

pub async fn get(client: &AdminClient, id: &str) -> Result<Job> {
    client.json(client.request(Method::GET, &format!("jobs/{}", path_segment(id)))).await
}

pub fn purpose(Job { request, .. }: &Job) -> String {
    let since = request.since.map(|since| format!(" since {since}")).unwrap_or_default();
    format!("sync {}{since} from {} through {}", request.kind, request.source, request.rule)
}

pub fn progress(job: &Job) -> String {
    let so_far =
        if job.state == JobState::Running && !job.progress.listed { " so far" } else { "" };
    let (objects, calls) = (count(job.events, "object"), count(job.progress.calls, "call"));
    format!("{objects} in {calls}{so_far}, {} pending, {} dead", job.pending, job.dead)
}

/// How a job has ended.
pub fn print(job: &Job) {
    let verb = if job.state == JobState::Failed { "has" } else { "is" };
    say!("{} {verb} {}: {}.", job.id, job.state.name(), progress(job));
    job.progress.errors.iter().for_each(|error| say!("  {}", printable(error)));
    if !job.progress.errors.is_empty() {
        say!("Check the key's access and the rule's `expand`, and run the sync again.");
    }
    if job.dead > 0 {
        say!("See why: thinbridge events list --state dead");
    }
}
