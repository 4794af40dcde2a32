//! The three JetStream streams, and single exchanges with them. Their names are part of the stored format.

use std::sync::{Arc, Once};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::consumer::{PullConsumer, pull};
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::stream::{
    Config, DeleteMessageErrorKind, DiscardPolicy, RawMessageError, RawMessageErrorKind,
    RetentionPolicy, Stream,
};
use async_nats::jetstream::{self, ErrorCode};
use async_nats::{Client, Error, HeaderMap};
use bytes::Bytes;
use tokio::sync::Mutex;
use tokio::time::timeout;

use crate::server::jobs::store::{LONGEST_WAIT, Stored, Trouble};
use crate::server::settings::Work;

const QUEUE: &str = "SKLAR_JOBS";
const WORKERS: &str = "workers";
pub const TICKETS: &str = "sklar.jobs.tickets";
pub const RECORDS: &str = "sklar_records";
pub const OBJECTS: &str = "sklar_objects";

/// The timeout for one exchange with the server.
pub const PATIENCE: Duration = Duration::from_secs(3);

/// The errors of a stream, a server or an account that has no room.
const FULL: [ErrorCode; 4] = [
    ErrorCode::STREAM_STORE_FAILED,
    ErrorCode::INSUFFICIENT_RESOURCES,
    ErrorCode::STORAGE_RESOURCES_EXCEEDED,
    ErrorCode::ACCOUNT_RESOURCES_EXCEEDED,
];

/// The errors of a lost compare-and-set. A cluster gives the second while the winner's write is still under way.
const LOST: [ErrorCode; 2] =
    [ErrorCode::STREAM_WRONG_LAST_SEQUENCE, ErrorCode::STREAM_WRONG_LAST_SEQUENCE_CONSTANT];

pub struct JetStream {
    pub client: Client,
    context: jetstream::Context,
    /// Made when first needed, and again after any error, in case the server has lost them.
    streams: Mutex<Option<Arc<Streams>>>,
    template: Config,
    lease: Duration,
    /// The limit on the stream of objects, if one is set.
    max_bytes: Option<i64>,
    version_check: Once,
}

pub struct Streams {
    pub queue: Stream,
    pub workers: PullConsumer,
    pub records: Stream,
    pub objects: Stream,
}

impl JetStream {
    pub fn new(client: Client, settings: &Work) -> Self {
        let mut context = jetstream::new(client.clone());
        context.set_timeout(PATIENCE);
        Self {
            client,
            context,
            streams: Mutex::default(),
            template: Config {
                max_age: LONGEST_WAIT + settings.job_ttl(),
                num_replicas: settings.nats.nats_replicas,
                discard: DiscardPolicy::New,
                ..Config::default()
            },
            lease: settings.nats.nats_lease,
            max_bytes: settings
                .nats
                .nats_max_bytes
                .map(|size| size.as_u64().try_into().unwrap_or(i64::MAX)),
            version_check: Once::new(),
        }
    }

    fn is_old(&self) -> bool {
        !self.client.is_server_compatible(2, 10, 0)
    }

    fn warn_of_cluster(&self) {
        let is_cluster = self.template.num_replicas > 1;
        if is_cluster && self.max_bytes.is_none() {
            tracing::warn!(
                "set --nats-max-bytes: a NATS cluster that reaches its own limit on storage stops altogether"
            );
        }
        if is_cluster && self.is_old() {
            tracing::warn!(
                version = self.client.server_info().version,
                "--nats-replicas needs nats-server 2.10 or later: an older cluster can lose jobs when its leader dies"
            );
        }
    }

    /// The buckets are made as plain streams: the client's own way fails on servers before 2.10, and
    /// would allow reads from a replica that lags.
    async fn make_streams(&self) -> Result<Streams, Error> {
        self.version_check.call_once(|| self.warn_of_cluster());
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
        let queue = self.context.get_or_create_stream(queue).await?;
        let objects = self.context.get_or_create_stream(objects).await?;
        let config = objects.cached_info().config.clone();
        if let Some(max_bytes) = self.max_bytes.filter(|&wanted| wanted != config.max_bytes) {
            let refused = |error| format!("NATS refuses --nats-max-bytes: {error}");
            self.context.update_stream(Config { max_bytes, ..config }).await.map_err(refused)?;
        }
        Ok(Streams {
            workers: queue.get_or_create_consumer(WORKERS, workers).await?,
            records: self.context.get_or_create_stream(records).await?,
            objects,
            queue,
        })
    }

    /// Fails at once while there is no connection, and otherwise within `patience`.
    pub async fn using<T, F: Future<Output = Result<T, Error>>>(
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
            Ok(Err(error)) if has_code(&*error, &FULL) => return Err(Trouble::Full),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "NATS did not answer in time".into(),
        };
        if let Ok(mut streams) = self.streams.try_lock() {
            *streams = None;
        }
        Err(Trouble::Unavailable(error))
    }

    /// Returns the stored message's sequence number, or `None` if the headers ask for a compare-and-set that is lost.
    pub async fn publish(
        &self,
        subject: &str,
        headers: HeaderMap,
        payload: Bytes,
    ) -> Stored<Option<u64>> {
        let publish = |_| async {
            let sent = self.context.publish_with_headers(subject.to_owned(), headers, payload);
            match sent.await?.await {
                Err(error) if has_code(&error, &LOST) => Ok(None),
                acknowledgement => Ok(Some(acknowledgement?.sequence)),
            }
        };
        self.using(PATIENCE, publish).await
    }

    /// The subject's last message, from the stream's leader.
    pub async fn last(&self, stream: Pick, subject: &str) -> Stored<Option<StreamMessage>> {
        let read = |streams: Arc<Streams>| async move {
            found(stream(&streams).get_last_raw_message_by_subject(subject).await)
        };
        self.using(PATIENCE, read).await
    }

    /// The subject's first message after a sequence number. `STREAM.MSG.GET` needs no consumer, which would stay on
    /// the server and stall a cluster that has lost a member.
    pub async fn next(
        &self,
        stream: Pick,
        subject: &str,
        after: u64,
    ) -> Stored<Option<StreamMessage>> {
        let read = |streams: Arc<Streams>| async move {
            let request = stream(&streams).raw_message_builder().sequence(after + 1);
            found(request.next_by_subject(subject).send().await)
        };
        self.using(PATIENCE, read).await
    }

    /// Removes the subject's messages. This needs no room, unlike the marker that the client's buckets would write.
    pub async fn purge(&self, stream: Pick, subject: &str) -> Stored<()> {
        let purge = |streams: Arc<Streams>| async move {
            Ok(stream(&streams).purge().filter(subject).await.map(drop)?)
        };
        self.using(PATIENCE, purge).await
    }

    /// Like [`Self::purge`], for large messages. A server before 2.10 never counts purged bytes as free again.
    pub async fn free(&self, stream: Pick, subject: &str) -> Stored<()> {
        let mut sequence = 0;
        while self.is_old()
            && let Some(message) = self.next(stream, subject, sequence).await?
        {
            sequence = message.sequence;
            self.delete(stream, sequence).await?;
        }
        self.purge(stream, subject).await
    }

    /// A message that has gone already is no fault.
    pub async fn delete(&self, stream: Pick, sequence: u64) -> Stored<()> {
        let delete = |streams: Arc<Streams>| async move {
            match stream(&streams).delete_message(sequence).await {
                Err(error) if matches!(error.kind(), DeleteMessageErrorKind::JetStream(_)) => {
                    Ok(())
                }
                outcome => Ok(outcome.map(drop)?),
            }
        };
        self.using(PATIENCE, delete).await
    }
}

/// Chooses one of the streams.
pub type Pick = fn(&Streams) -> &Stream;

fn found(outcome: Result<StreamMessage, RawMessageError>) -> Result<Option<StreamMessage>, Error> {
    match outcome {
        Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        message => Ok(Some(message?)),
    }
}

fn has_code(error: &(dyn std::error::Error + 'static), codes: &[ErrorCode]) -> bool {
    let causes = std::iter::successors(Some(error), |error| error.source());
    let mut refusals = causes.filter_map(|cause| cause.downcast_ref::<jetstream::Error>());
    refusals.any(|refusal| codes.contains(&refusal.error_code()))
}

#[cfg(test)]
mod tests {
    use async_nats::jetstream::context::{PublishError, PublishErrorKind};
    use serde_json::json;

    use super::*;

    #[test]
    fn both_codes_of_a_lost_compare_and_set_are_known() {
        for (code, is_lost) in [(10071, true), (10164, true), (10077, false)] {
            let refusal = json!({"code": 400, "err_code": code, "description": ""});
            let refusal: jetstream::Error = serde_json::from_value(refusal).unwrap();
            let error = PublishError::with_source(PublishErrorKind::Other, refusal);
            assert_eq!((has_code(&error, &LOST), has_code(&error, &FULL)), (is_lost, !is_lost));
        }
    }
}
