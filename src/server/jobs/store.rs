//! The storage interface that jobs need.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;

use crate::api::Problem;

/// A job that has not finished after this long may be forgotten.
pub const LONGEST_WAIT: Duration = Duration::from_hours(24);

#[derive(Debug)]
pub enum Trouble {
    Full,
    /// The store cannot be reached. The text gives the cause, for the log.
    Unavailable(String),
}

pub type Stored<T> = Result<T, Trouble>;

impl From<Trouble> for Problem {
    fn from(trouble: Trouble) -> Self {
        match trouble {
            Trouble::Full => Self::overloaded("The store of jobs is full."),
            Trouble::Unavailable(cause) => {
                tracing::warn!(cause, "the store of jobs is unavailable");
                Self::unavailable(
                    "The store of jobs cannot be used just now. Ordinary requests still work.",
                )
            }
        }
    }
}

/// One part of one job, on the queue.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Ticket {
    pub id: String,
    pub place: usize,
}

impl Ticket {
    /// The name of one of the part's objects.
    pub fn object(&self, kind: &str) -> String {
        format!("{}/{}/{kind}", self.id, self.place)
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
    async fn put(&self, object: &str, content: &[u8]) -> Stored<()>;
    async fn get(&self, object: &str) -> Stored<Option<Bytes>>;
    async fn remove(&self, object: &str) -> Stored<()>;

    /// A job's record and its revision.
    async fn record(&self, id: &str) -> Stored<Option<(Bytes, u64)>>;
    /// Stores the record if it is still at `revision` (0 for a new record), and returns whether it did.
    async fn swap(&self, id: &str, record: Vec<u8>, revision: u64) -> Stored<bool>;
    /// Tells the store that a job's data can be dropped after this long.
    fn release(&self, id: &str, after: Duration);

    /// Queues a ticket for each part.
    async fn enqueue(&self, id: &str, parts: usize) -> Stored<()>;
    /// The next ticket, or `None` if the queue stays empty for a while.
    async fn next(&self) -> Stored<Option<(Ticket, Box<dyn Receipt>)>>;
    /// The number of tickets that are not done.
    async fn backlog(&self) -> Stored<u64>;

    /// Tells other processes at once that a job is cancelled. They would otherwise see it later in the record.
    async fn announce_cancel(&self, id: &str);
}
