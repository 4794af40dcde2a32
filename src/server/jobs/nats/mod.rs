//! Jobs on NATS JetStream: tickets on a work queue, entries in a key-value store, and bodies and
//! results in an object store. The form of a ticket is part of the stored format.

mod client;
mod objects;
mod streams;

use std::sync::Arc;
use std::time::Duration;

use async_nats::header::NATS_EXPECTED_LAST_SUBJECT_SEQUENCE;
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::{AckKind, Message};
use async_nats::{Error, HeaderMap};
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use tokio::sync::broadcast;
use tokio::time::timeout;

use super::store::{Chunks, Entry, Receipt, Reply, Store, Stored, Ticket, Trouble};
use crate::server::settings::Work;
use streams::{JetStream, PATIENCE, Pick, RECORDS, Streams, TICKETS};

const CANCELS: &str = "sklar.jobs.cancels";
const QUEUE: Pick = |streams| &streams.queue;
const ENTRIES: Pick = |streams| &streams.records;

/// How long one request for a ticket stays open.
const POLL: Duration = Duration::from_secs(2);

/// The timeout for the list of all ids.
const PATIENCE_FOR_IDS: Duration = Duration::from_secs(30);

pub struct Nats(Arc<JetStream>);

fn subject(key: &str) -> String {
    format!("$KV.{RECORDS}.{key}")
}

fn key_of(subject: &str) -> String {
    subject.splitn(3, '.').last().unwrap_or_default().into()
}

fn entry_of(message: StreamMessage) -> Entry {
    Entry { key: key_of(&message.subject), value: message.payload, revision: message.sequence }
}

/// The key of the sequence numbers of a job's tickets, by which they can be taken off the queue.
fn tickets_key(id: &str) -> String {
    format!("{id}.tickets")
}

impl Nats {
    /// The ids of jobs that any process cancels go to `cancels`.
    pub async fn open(
        urls: &str,
        settings: &Work,
        cancels: broadcast::Sender<String>,
    ) -> Result<Self, String> {
        let client = client::connect(urls, &settings.nats).await?;
        let listener = client.clone();
        tokio::spawn(async move {
            let Ok(mut messages) = listener.subscribe(CANCELS).await else { return };
            while let Some(message) = messages.next().await {
                // Sending fails only if no job is running here.
                let _ = cancels.send(String::from_utf8_lossy(&message.payload).into());
            }
        });
        Ok(Self(Arc::new(JetStream::new(client, settings))))
    }

    /// Publishes a small message, which may use the room that objects must leave free.
    async fn publish(
        &self,
        subject: &str,
        headers: HeaderMap,
        payload: Bytes,
    ) -> Stored<Option<u64>> {
        match self.0.publish(subject, headers.clone(), payload.clone()).await {
            Err(Trouble::Full) => {
                objects::spend_reserve(&self.0).await?;
                self.0.publish(subject, headers, payload).await
            }
            outcome => outcome,
        }
    }
}

#[async_trait]
impl Store for Nats {
    async fn put(&self, object: &str, content: Bytes) -> Stored<()> {
        objects::put(&self.0, object, content).await
    }

    async fn get(&self, object: &str) -> Stored<Option<Chunks>> {
        objects::get(&self.0, object).await
    }

    async fn remove(&self, object: &str) -> Stored<()> {
        objects::remove(&self.0, object).await
    }

    async fn require_room(&self) -> Stored<()> {
        objects::keep_reserve(&self.0).await
    }

    async fn entry(&self, key: &str) -> Stored<Option<Entry>> {
        Ok(self.0.last(ENTRIES, &subject(key)).await?.map(entry_of))
    }

    async fn swap(&self, key: &str, value: Vec<u8>, revision: u64) -> Stored<bool> {
        let mut headers = HeaderMap::new();
        headers.insert(NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, revision.to_string());
        Ok(self.publish(&subject(key), headers, value.into()).await?.is_some())
    }

    async fn forget(&self, id: &str) -> Stored<()> {
        objects::remove_chunks_of(&self.0, id).await?;
        self.0.purge(ENTRIES, &subject(&tickets_key(id))).await?;
        self.0.purge(ENTRIES, &subject(id)).await
    }

    async fn ids(&self) -> Stored<Vec<String>> {
        let list = |streams: Arc<Streams>| async move {
            let subjects = streams.records.info_with_subjects(subject("*")).await?;
            Ok(subjects.map_ok(|(subject, _)| key_of(&subject)).try_collect().await?)
        };
        self.0.using(PATIENCE_FOR_IDS, list).await
    }

    async fn written_after(&self, revision: u64) -> Stored<Option<Entry>> {
        Ok(self.0.next(ENTRIES, &subject("*"), revision).await?.map(entry_of))
    }

    async fn enqueue(&self, id: &str, parts: usize) -> Stored<()> {
        let mut sequences = Vec::new();
        for place in 0..parts {
            let ticket = format!("{id}/{place}").into();
            sequences.extend(self.publish(TICKETS, HeaderMap::new(), ticket).await?);
        }
        // Without this entry, the tickets of a cancelled job stay until a worker discards them.
        let sequences = serde_json::to_vec(&sequences).unwrap_or_default();
        let _ = self.swap(&tickets_key(id), sequences, 0).await;
        Ok(())
    }

    async fn next(&self) -> Stored<Option<(Ticket, Box<dyn Receipt>)>> {
        let pull = |streams: Arc<Streams>| async move {
            let batch = streams.workers.batch().max_messages(1).expires(POLL);
            batch.messages().await?.next().await.transpose()
        };
        let Some(message) = self.0.using(POLL + PATIENCE, pull).await? else { return Ok(None) };
        let ticket = str::from_utf8(&message.payload).ok().and_then(|text| {
            let (id, place) = text.split_once('/')?;
            Some(Ticket { id: id.into(), place: place.parse().ok()? })
        });
        if ticket.is_none() {
            tracing::warn!("dropped a message on the queue that is no ticket");
            message.reply(Reply::Done).await;
        }
        Ok(ticket.map(|ticket| (ticket, Box::new(message) as _)))
    }

    async fn withdraw(&self, id: &str) -> Stored<()> {
        let _ = timeout(PATIENCE, self.0.client.publish(CANCELS, id.to_owned().into())).await;
        let Some(entry) = self.entry(&tickets_key(id)).await? else { return Ok(()) };
        for sequence in serde_json::from_slice::<Vec<u64>>(&entry.value).unwrap_or_default() {
            // The ticket may be done, and if the queue was made anew, its number may belong to another job's.
            let ticket = self.0.next(QUEUE, TICKETS, sequence.saturating_sub(1)).await?;
            if let Some(ticket) = ticket.filter(|ticket| ticket.payload.starts_with(id.as_bytes()))
            {
                self.0.delete(QUEUE, ticket.sequence).await?;
            }
        }
        Ok(())
    }

    async fn backlog(&self) -> Stored<u64> {
        let count = |streams: Arc<Streams>| async move {
            Ok(streams.queue.get_info().await?.state.messages)
        };
        self.0.using(PATIENCE, count).await
    }
}

#[async_trait]
impl Receipt for Message {
    async fn reply(&self, reply: Reply) {
        let kind = match reply {
            Reply::Working => AckKind::Progress,
            Reply::Done => AckKind::Ack,
            Reply::Returned(delay) => AckKind::Nak(Some(delay).filter(|delay| !delay.is_zero())),
        };
        let send = async {
            self.ack_with(kind).await?;
            // The process may be about to end.
            Ok::<_, Error>(self.context.client().flush().await?)
        };
        let _ = timeout(PATIENCE, send).await;
    }
}
