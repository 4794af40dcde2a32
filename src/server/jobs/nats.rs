//! Jobs on NATS JetStream: tickets on a work queue, records in a key-value store, and bodies and
//! results in an object store. These names and the form of a ticket are part of the stored format.

use std::sync::Arc;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::consumer::{PullConsumer, pull};
use async_nats::jetstream::kv::{self, Operation, UpdateErrorKind};
use async_nats::jetstream::object_store::{GetErrorKind, ObjectStore};
use async_nats::jetstream::stream::{Config, DiscardPolicy, RetentionPolicy};
use async_nats::jetstream::{self, AckKind, ErrorCode, Message};
use async_nats::{Client, Error};
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::io::AsyncReadExt;
use tokio::sync::{Mutex, broadcast};
use tokio::time::timeout;

use super::nats_client::connect;
use super::store::{LONGEST_WAIT, Receipt, Reply, Store, Stored, Ticket, Trouble};
use crate::server::settings::Work;

const QUEUE: &str = "SKLAR_JOBS";
const WORKERS: &str = "workers";
const RECORDS: &str = "sklar_records";
const OBJECTS: &str = "sklar_objects";
const TICKETS: &str = "sklar.jobs.tickets";
const CANCELS: &str = "sklar.jobs.cancels";

/// The timeouts for one exchange with the server, and for a whole object or all the tickets of a job.
const PATIENCE: Duration = Duration::from_secs(3);
const PATIENCE_FOR_OBJECTS: Duration = Duration::from_secs(30);

/// How long one request for a ticket stays open.
const POLL: Duration = Duration::from_secs(2);

pub struct Nats {
    client: Client,
    jetstream: jetstream::Context,
    /// Made when first needed, and again after any error, in case the server has lost them.
    streams: Mutex<Option<Arc<Streams>>>,
    template: Config,
    lease: Duration,
}

struct Streams {
    queue: PullConsumer,
    records: kv::Store,
    objects: ObjectStore,
}

impl Nats {
    /// The ids of jobs that any process cancels go to `cancels`.
    pub async fn open(
        urls: &str,
        settings: &Work,
        cancels: broadcast::Sender<String>,
    ) -> Result<Self, String> {
        let client = connect(urls, &settings.nats).await?;
        let listener = client.clone();
        tokio::spawn(async move {
            let Ok(mut messages) = listener.subscribe(CANCELS).await else { return };
            while let Some(message) = messages.next().await {
                // Sending fails only if no job is running here.
                let _ = cancels.send(String::from_utf8_lossy(&message.payload).into());
            }
        });
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(PATIENCE);
        Ok(Self {
            client,
            jetstream,
            streams: Mutex::default(),
            template: Config {
                max_age: LONGEST_WAIT + settings.job_ttl(),
                num_replicas: settings.nats.nats_replicas,
                discard: DiscardPolicy::New,
                ..Config::default()
            },
            lease: settings.nats.nats_lease,
        })
    }

    /// The buckets are made as plain streams: the client's own way fails on servers before 2.10, and
    /// would allow reads from a replica that lags.
    async fn make_streams(&self) -> Result<Streams, Error> {
        let stream = |name: String, subjects: &[String]| Config {
            name,
            subjects: subjects.into(),
            ..self.template.clone()
        };
        let queue = Config {
            retention: RetentionPolicy::WorkQueue,
            ..stream(QUEUE.into(), &[TICKETS.into()])
        };
        let records = Config {
            max_messages_per_subject: 1,
            allow_rollup: true,
            deny_delete: true,
            ..stream(format!("KV_{RECORDS}"), &[format!("$KV.{RECORDS}.>")])
        };
        let subjects = ["C", "M"].map(|kind| format!("$O.{OBJECTS}.{kind}.>"));
        let objects = Config { allow_rollup: true, ..stream(format!("OBJ_{OBJECTS}"), &subjects) };
        let workers = pull::Config {
            durable_name: Some(WORKERS.into()),
            ack_wait: self.lease,
            max_ack_pending: -1,
            max_waiting: 10_000,
            ..pull::Config::default()
        };
        let queue = self.jetstream.get_or_create_stream(queue).await?;
        self.jetstream.get_or_create_stream(records).await?;
        self.jetstream.get_or_create_stream(objects).await?;
        Ok(Streams {
            queue: queue.get_or_create_consumer(WORKERS, workers).await?,
            records: self.jetstream.get_key_value(RECORDS).await?,
            objects: self.jetstream.get_object_store(OBJECTS).await?,
        })
    }

    /// Fails at once while there is no connection, and otherwise within `patience`.
    async fn using<T, F: Future<Output = Result<T, Error>>>(
        &self,
        patience: Duration,
        work: impl FnOnce(Arc<Streams>) -> F,
    ) -> Stored<T> {
        if self.client.connection_state() != State::Connected {
            return Err(Trouble::Unavailable("not connected to NATS".into()));
        }
        let attempt = async {
            let mut known = self.streams.lock().await;
            let streams = match known.clone() {
                Some(streams) => streams,
                None => known.insert(Arc::new(self.make_streams().await?)).clone(),
            };
            drop(known);
            work(streams).await
        };
        let error = match timeout(patience, attempt).await {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) if is_full(&*error) => return Err(Trouble::Full),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "NATS did not answer in time".into(),
        };
        if let Ok(mut streams) = self.streams.try_lock() {
            *streams = None;
        }
        Err(Trouble::Unavailable(error))
    }
}

fn is_full(error: &(dyn std::error::Error + 'static)) -> bool {
    const FULL: [ErrorCode; 3] = [
        ErrorCode::STREAM_STORE_FAILED,
        ErrorCode::INSUFFICIENT_RESOURCES,
        ErrorCode::ACCOUNT_RESOURCES_EXCEEDED,
    ];
    let causes = std::iter::successors(Some(error), |error| error.source());
    let mut refusals = causes.filter_map(|cause| cause.downcast_ref::<jetstream::Error>());
    refusals.any(|refusal| FULL.contains(&refusal.error_code()))
}

#[async_trait]
impl Store for Nats {
    async fn put(&self, object: &str, mut content: &[u8]) -> Stored<()> {
        let put = |streams: Arc<Streams>| async move {
            Ok(streams.objects.put(object, &mut content).await.map(drop)?)
        };
        self.using(PATIENCE_FOR_OBJECTS, put).await
    }

    async fn get(&self, object: &str) -> Stored<Option<Bytes>> {
        let get = |streams: Arc<Streams>| async move {
            let mut reader = match streams.objects.get(object).await {
                Err(error) if error.kind() == GetErrorKind::NotFound => return Ok(None),
                reader => reader?,
            };
            let mut content = Vec::with_capacity(reader.info.size);
            // The reader would wait for ever for the first chunk of an empty object.
            if reader.info.size > 0 {
                reader.read_to_end(&mut content).await?;
            }
            Ok(Some(content.into()))
        };
        self.using(PATIENCE_FOR_OBJECTS, get).await
    }

    async fn remove(&self, object: &str) -> Stored<()> {
        self.using(PATIENCE, |streams| async move { Ok(streams.objects.delete(object).await?) })
            .await
    }

    async fn record(&self, id: &str) -> Stored<Option<(Bytes, u64)>> {
        let entry =
            self.using(PATIENCE, |streams| async move { Ok(streams.records.entry(id).await?) });
        let entry = entry.await?.filter(|entry| entry.operation == Operation::Put);
        Ok(entry.map(|entry| (entry.value, entry.revision)))
    }

    async fn swap(&self, id: &str, record: Vec<u8>, revision: u64) -> Stored<bool> {
        let swap = |streams: Arc<Streams>| async move {
            match streams.records.update(id, record.into(), revision).await {
                Err(error) if error.kind() == UpdateErrorKind::WrongLastRevision => Ok(false),
                outcome => Ok(outcome.map(|_| true)?),
            }
        };
        self.using(PATIENCE, swap).await
    }

    /// The streams drop what is old by themselves.
    fn release(&self, _: &str, _: Duration) {}

    async fn enqueue(&self, id: &str, parts: usize) -> Stored<()> {
        let publish = |_| async move {
            for place in 0..parts {
                self.jetstream.publish(TICKETS, format!("{id}/{place}").into()).await?.await?;
            }
            Ok(())
        };
        self.using(PATIENCE_FOR_OBJECTS, publish).await
    }

    async fn next(&self) -> Stored<Option<(Ticket, Box<dyn Receipt>)>> {
        let pull = |streams: Arc<Streams>| async move {
            let mut batch = streams.queue.batch().max_messages(1).expires(POLL).messages().await?;
            batch.next().await.transpose()
        };
        let Some(message) = self.using(POLL + PATIENCE, pull).await? else { return Ok(None) };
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

    async fn backlog(&self) -> Stored<u64> {
        let info =
            self.using(PATIENCE, |streams| async move { Ok(streams.queue.get_info().await?) });
        info.await.map(|info| info.num_pending + info.num_ack_pending as u64)
    }

    async fn announce_cancel(&self, id: &str) {
        let _ = timeout(PATIENCE, self.client.publish(CANCELS, id.to_owned().into())).await;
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
