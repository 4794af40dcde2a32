//! The storage interface that jobs need.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::BoxStream;
use tokio::time::{Instant, sleep};

use crate::api::Problem;

/// A job that has not finished after this long may be forgotten.
pub const LONGEST_WAIT: Duration = Duration::from_hours(24);

/// Objects are written and read in pieces of this size, which is NATS's own default.
pub const CHUNK_BYTES: usize = 128 << 10;

/// An unavailable store is tried again after each pause, for up to this long.
pub const PAUSE: Duration = Duration::from_millis(500);
const LONGEST_OUTAGE: Duration = Duration::from_mins(10);

#[derive(Debug)]
pub enum Trouble {
    /// The store has no room.
    Full,
    /// Too many parts are unfinished.
    QueueFull,
    /// The store cannot be reached. The text gives the cause, for the log.
    Unavailable(String),
}

pub type Stored<T> = Result<T, Trouble>;

/// An object's content, in order.
pub type Chunks = BoxStream<'static, Stored<Bytes>>;

impl From<Trouble> for Problem {
    fn from(trouble: Trouble) -> Self {
        match trouble {
            Trouble::Full => Self::overloaded(
                "The store of jobs is full. `DELETE /v1/jobs/{id}?free=true` frees a finished job.",
            ),
            Trouble::QueueFull => Self::overloaded("The queue of jobs is full (`--job-queue`)."),
            Trouble::Unavailable(cause) => {
                tracing::warn!(cause, "the store of jobs is unavailable");
                Self::unavailable(
                    "The store of jobs cannot be used just now. Ordinary requests still work.",
                )
            }
        }
    }
}

/// Waits for a store that is unavailable.
pub async fn patiently<T, F: Future<Output = Stored<T>>>(attempt: impl Fn() -> F) -> Stored<T> {
    retried(LONGEST_OUTAGE, attempt).await
}

pub async fn retried<T, F: Future<Output = Stored<T>>>(
    longest: Duration,
    attempt: impl Fn() -> F,
) -> Stored<T> {
    let end = Instant::now() + longest;
    loop {
        match attempt().await {
            Err(Trouble::Unavailable(_)) if Instant::now() < end => sleep(PAUSE).await,
            outcome => return outcome,
        }
    }
}

pub fn chunks_of(mut content: Bytes) -> impl Iterator<Item = Bytes> {
    std::iter::from_fn(move || {
        (!content.is_empty()).then(|| content.split_to(content.len().min(CHUNK_BYTES)))
    })
}

/// A small value under a key. A job's record has its id as the key, and every other key has a dot.
#[derive(Default)]
pub struct Entry {
    pub key: String,
    pub value: Bytes,
    pub revision: u64,
}

/// One part of one job, on the queue.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket {
    pub id: String,
    pub place: usize,
}

impl Ticket {
    /// The name of one of the part's objects.
    pub fn object(&self, kind: &str) -> String {
        format!("{}/{}/{kind}", self.id, self.place)
    }

    /// The name of the part's body.
    pub fn request(&self) -> String {
        self.object("request")
    }
}

/// What a worker tells the queue about a ticket.
#[derive(Clone, Copy)]
pub enum Reply {
    Working,
    Done,
    /// Another worker should take it, after this long.
    Returned(Duration),
}

#[async_trait]
pub trait Receipt: Send + Sync {
    /// A lost reply only means that the ticket is delivered again.
    async fn reply(&self, reply: Reply);
}

#[async_trait]
pub trait Store: Send + Sync {
    /// An object's name starts with its job's id and a slash.
    async fn put(&self, object: &str, content: Bytes) -> Stored<()>;
    async fn get(&self, object: &str) -> Stored<Option<Chunks>>;
    async fn remove(&self, object: &str) -> Stored<()>;
    /// Fails if entries are being written into the last of the room.
    async fn require_room(&self) -> Stored<()> {
        Ok(())
    }

    async fn entry(&self, key: &str) -> Stored<Option<Entry>>;
    /// Stores the value if the entry is still at `revision` (0 for a new entry), and returns whether it did.
    async fn swap(&self, key: &str, value: Vec<u8>, revision: u64) -> Stored<bool>;
    /// Removes a job's record.
    async fn forget(&self, id: &str) -> Stored<()>;
    /// The ids of all jobs, in any order.
    async fn ids(&self) -> Stored<Vec<String>>;

    /// Drops an entry and its objects after this time, in a store that can.
    fn expire_after(&self, _key: &str, _time: Duration) {}
    /// Drops an entry when a job is dropped, in a store that can.
    fn expire_with(&self, _key: &str, _id: &str) {}
    /// The first record that was written after a revision, in a store that cannot drop each job on time.
    async fn written_after(&self, _revision: u64) -> Stored<Option<Entry>> {
        Ok(None)
    }

    /// Queues a ticket for each part.
    async fn enqueue(&self, id: &str, parts: usize) -> Stored<()>;
    /// The next ticket, or `None` if the queue stays empty for a while.
    async fn next(&self) -> Stored<Option<(Ticket, Box<dyn Receipt>)>>;
    /// Takes a job's tickets off the queue, and tells other processes to stop work on them.
    async fn withdraw(&self, id: &str) -> Stored<()>;
    /// The number of tickets that are not done.
    async fn backlog(&self) -> Stored<u64>;
}
