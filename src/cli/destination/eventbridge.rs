//! What is particular to an `amazon_eventbridge` destination.

use crate::base::Fault;
use crate::config::Source;
use crate::stripe::destination::Destination;

#[derive(clap::Args)]
#[group(id = "eventbridge")]
pub struct Args {
    /// The AWS account for a new EventBridge destination [default: that of the source's queue]
    #[arg(long, value_name = "ID", conflicts_with = "url")]
    aws_account: Option<String>,
    /// Its region [default: that of the source's queue]
    #[arg(long, value_name = "REGION", conflicts_with = "url")]
    aws_region: Option<String>,
}

impl Args {
    pub fn are_given(&self) -> bool {
        self.aws_account.is_some() || self.aws_region.is_some()
    }

    /// The account and the region for a new destination.
    #[cfg_attr(not(feature = "sqs"), expect(unused_variables))]
    pub fn home(&self, source: &Source) -> Result<[String; 2], Fault> {
        let [account, region]: [Option<String>; 2] = cfg_select! {
            feature = "sqs" => source.sqs.as_ref().map(|queue| queue.home()).unwrap_or_default(),
            _ => Default::default(),
        };
        let is_id = |id: &String| id.len() == 12 && id.chars().all(|c| c.is_ascii_digit());
        match (self.aws_account.clone().or(account), self.aws_region.clone().or(region)) {
            (Some(account), Some(region)) if is_id(&account) => Ok([account, region]),
            _ => Err(Fault::new(
                "a new EventBridge destination needs a 12-digit AWS account and a region",
                "Give --aws-account and --aws-region, or a `queue_url` that holds both.",
            )),
        }
    }

    /// Whether they ask for somewhere else than the destination sends to.
    pub fn differ_from(&self, destination: &Destination) -> bool {
        destination.amazon_eventbridge.as_ref().is_some_and(|own| {
            self.aws_account.as_ref().is_some_and(|account| *account != own.aws_account_id)
                || self.aws_region.as_deref().is_some_and(|region| region != own.region())
        })
    }
}

/// What is left to do in AWS before Stripe's events arrive there.
pub fn unfinished(destination: &Destination) -> Option<Fault> {
    let (id, source) = (&destination.id, destination.amazon_eventbridge.as_ref()?);
    let (name, region) = (source.name(), source.region());
    match source.aws_event_source_status.as_str() {
        "pending" => Some(Fault::new(
            format!(
                "{id} has no event bus yet, so its events are dropped, and after 7 days it expires"
            ),
            format!(
                "Run `aws events create-event-bus --region {region} --name {name} \
                 --event-source-name {name}`, and give that bus a rule that leads to the queue."
            ),
        )),
        "deleted" => Some(Fault::new(
            format!("the event source of {id} is gone from AWS"),
            "Run `thinbridge destination delete`, then `apply`, and then `backfill`.",
        )),
        _ => None,
    }
}
