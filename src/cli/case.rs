//! What `explain` is asked about: an event and its object, from the command line or from the store.

use std::path::Path;

use anyhow::{Context, Result, bail};
use serde_json::value::RawValue;

use super::Usage;
use super::admin_client::AdminClient;
use super::sample::{self, Sample};
use crate::config::Config;
use crate::hydrate::Fetched;
use crate::store::{DeliveryRecord, EventRecord};
use crate::stripe::Event;

pub struct Case {
    pub source: String,
    pub sample: Sample,
    pub object: Option<String>,
    pub is_deleted: bool,
    /// What has become of an event that is stored.
    pub history: Option<String>,
}

impl Case {
    /// `object` goes into an event that is made up.
    pub fn given(
        args: &sample::Args,
        object: Option<&Path>,
        config: &Config,
    ) -> Result<Self, Usage> {
        let object = object
            .filter(|path| !sample::means_deleted(path))
            .map(sample::read_object)
            .transpose()?;
        let (source, sample) = (args.source(config)?.to_owned(), args.sample(object.as_deref())?);
        Ok(Self { source, sample, object, is_deleted: false, history: None })
    }

    /// It comes with the parts that were last fetched for it.
    pub async fn stored(
        client: &AdminClient,
        id: &str,
        args: &sample::Args,
        config: &Config,
    ) -> Result<Self> {
        let mut copies = client.event(id).await?.events.into_iter();
        let record = copies.find(|own| args.named_source().is_none_or(|named| named == own.source));
        let record = record.context("that source does not have the event")?;
        let Some(body) = record.payload.as_ref().map(|json| json.get().to_owned()) else {
            bail!(
                "its payload {}",
                if record.erased { "has been erased" } else { "is hidden from viewers" }
            );
        };
        let event = Event::from_store(&body, record.context.clone())
            .context("its payload is unreadable")?;
        let json = |part: &Fetched| part.object.map(|object| object.get().to_owned());
        let (full, object) = (
            last_fetched(&record, |own| &own.event),
            last_fetched(&record, |own| &own.related_object),
        );
        let fate = match &record.unrouted_because {
            Some(why) => format!("unrouted, because {why}"),
            None => record.state.name().into(),
        };
        Ok(Self {
            source: sample::source(config, Some(&record.source))?.to_owned(),
            sample: Sample {
                body,
                event,
                received_at: record.received_at,
                full: full.as_ref().and_then(json),
            },
            is_deleted: object.as_ref().is_some_and(Fetched::is_gone),
            object: object.as_ref().filter(|own| !own.is_gone()).and_then(json),
            history: Some(format!(
                "That is what this config would do with it. In the gateway it is {fate}."
            )),
        })
    }

    /// Takes a file's object in place of a stored event's own, or the word for a deleted one.
    pub fn read_object(&mut self, path: &Path) -> Result<(), Usage> {
        self.is_deleted = sample::means_deleted(path);
        if self.is_deleted {
            self.object = None;
        } else if self.history.is_some() {
            self.object = Some(sample::read_object(path)?);
        }
        Ok(())
    }
}

/// The latest of an event's parts of one kind that has an object, or says that there is none.
fn last_fetched(
    record: &EventRecord,
    part: fn(&DeliveryRecord) -> &Option<Box<RawValue>>,
) -> Option<Fetched<'_>> {
    let read = |own| serde_json::from_str::<Fetched>(part(own).as_ref()?.get()).ok();
    record
        .deliveries
        .iter()
        .rev()
        .filter_map(read)
        .find(|own| own.object.is_some() || own.is_gone())
}
