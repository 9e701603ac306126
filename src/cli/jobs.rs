//! `thinbridge jobs`, and following a job that another command has started.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use reqwest::Method;

use super::admin_client::{self, AdminClient, path_segment};
use super::{Exit, Global, output};
use crate::admin::{Job, JobList};
use crate::base::{count, printable};
use crate::store::{JobState, JobType};

const ASK_EVERY: Duration = Duration::from_millis(250);
/// The job outlasts a restart of the gateway, and so does the wait for it.
const PATIENCE: Duration = Duration::from_secs(30);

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
        say!("There are no jobs. `thinbridge sync` and `replay --rate` start them.");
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

/// Tells of a job that has just been started, and unless `detach` is set, of its progress and its end.
pub async fn attend(
    client: &AdminClient,
    mut job: Job,
    detach: bool,
    global: &Global,
) -> Result<()> {
    if !global.json {
        say!("{}", printable(&format!("{} is running: {}.", job.id, purpose(&job))));
        job.notes.iter().for_each(|note| say!("{note}"));
    }
    if !detach {
        let id = job.id.clone();
        job = follow(client, job).await.with_context(|| {
            format!("lost sight of {id}, which goes on in the gateway. See `thinbridge jobs`")
        })?;
    }
    if global.json {
        output::json(&job)?;
    } else if !detach {
        print(&job);
    }
    if detach || job.state == JobState::Done && job.dead + job.left_out == 0 {
        Ok(())
    } else {
        Err(Exit(1).into())
    }
}

async fn follow(client: &AdminClient, mut job: Job) -> Result<Job> {
    let (spinner, mut heard_at) = (output::spinner(), Instant::now());
    let path = format!("jobs/{}", path_segment(&job.id));
    while job.state == JobState::Running {
        let waits = job.progress.waiting_for.as_ref().map(|cause| format!(". Waiting: {cause}"));
        spinner.set_message(printable(&(progress(&job) + &waits.unwrap_or_default())));
        tokio::time::sleep(ASK_EVERY).await;
        match client.json(client.request(Method::GET, &path)).await {
            Ok(latest) => (job, heard_at) = (latest, Instant::now()),
            Err(error) if heard_at.elapsed() > PATIENCE => return Err(error),
            Err(_) => {}
        }
    }
    spinner.finish_and_clear();
    Ok(job)
}

fn purpose(Job { r#type, request, .. }: &Job) -> String {
    let words = |pairs: &[(&str, &str)]| {
        let given = pairs
            .iter()
            .filter_map(|(word, name)| Some(format!("{word} {}", request[name].as_str()?)));
        Vec::from_iter(given).join(" ")
    };
    if *r#type == JobType::Sync {
        return words(&[
            ("sync", "kind"),
            ("since", "since"),
            ("from", "source"),
            ("through", "rule"),
        ]);
    }
    let how = if request["as_sent"] == true { "replay as sent" } else { "replay" };
    format!(
        "{how} {}",
        words(&[("of", "type"), ("through", "rule"), ("to", "sink"), ("at", "rate")])
    )
}

fn progress(job: &Job) -> String {
    let so_far =
        if job.state == JobState::Running && !job.progress.listed { " so far" } else { "" };
    let done = match job.r#type {
        JobType::Sync => {
            format!("{} in {}", count(job.events, "object"), count(job.progress.calls, "call"))
        }
        JobType::Replay => {
            format!("{} of {}", count(job.deliveries, "delivery"), count(job.events, "event"))
        }
    };
    format!("{done}{so_far}, {} pending, {} dead", job.pending, job.dead)
}

pub fn undecided(deliveries: u64) -> String {
    format!(
        "For {}, a rule's `if` decides afresh whether to send. `events list --state filtered` shows what \
         it has held back, and `replay --as-sent` repeats messages with no condition.",
        count(deliveries, "delivery")
    )
}

pub fn still_dead(deliveries: u64) -> String {
    format!(
        "These events still have {}, which a replay leaves dead. `retry` and `replay --move` settle \
         dead letters, and after a replay `discard --state dead` does.",
        count(deliveries, "dead letter")
    )
}

pub fn left_out(events: u64) -> String {
    format!(
        "Not sent again to a sink that has left the config: {}. A plain `replay --sink` sends them \
         to the sink that has taken over.",
        count(events, "event")
    )
}

/// How a job has ended.
fn print(job: &Job) {
    let verb = if job.state == JobState::Failed { "has" } else { "is" };
    say!("{} {verb} {}: {}.", job.id, job.state.name(), progress(job));
    job.progress.errors.iter().for_each(|error| say!("  {}", printable(error)));
    if job.undecided > 0 {
        say!("{}", undecided(job.undecided));
    }
    if job.still_dead > 0 {
        say!("{}", still_dead(job.still_dead));
    }
    if job.left_out > 0 {
        say!("{}", left_out(job.left_out));
    }
    if job.r#type == JobType::Sync && !job.progress.errors.is_empty() {
        say!("Check the key's access and the rule's `expand`, and run the sync again.");
    }
    if job.dead > 0 {
        say!("See why: thinbridge events list --state dead");
    }
}
