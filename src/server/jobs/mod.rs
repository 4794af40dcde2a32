//! Work that outlives its request. The rules are the same wherever a [`Store`] keeps it.

mod in_process;
mod nats;
mod nats_client;
mod record;
mod store;
pub mod worker;

use std::collections::HashSet;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::{Mutex, RwLock, broadcast};
use uuid::Uuid;

use super::budget::Budget;
use super::scheduler::{Scheduler, Slots};
use super::settings::Work;
use crate::api::{self, JobView, Problem, Status, batch};
use in_process::InProcess;
use nats::Nats;
use record::Part;
pub use record::Record;
use store::{Store, Stored, Ticket, Trouble};

/// A batch is cut into this many parts at most, for workers to share.
const MOST_PARTS: usize = 64;

/// The most attempts to update a record. One writer wins each round, so this is enough for all the parts of a job.
const MOST_SWAPS: usize = 10 * MOST_PARTS;

/// The most objects of one job that are transferred at once.
const TRANSFERS: usize = 8;

pub struct Jobs {
    store: Box<dyn Store>,
    /// Whether other processes can see the store.
    pub is_shared: bool,
    time_to_live: Duration,
    most_tickets: usize,
    /// The tickets that this process is working on.
    in_hand: Mutex<HashSet<Ticket>>,
    cancels: broadcast::Sender<String>,
    pub slots: Slots,
    /// A part on its last delivery runs alone, so that another part's crash cannot make it fail.
    company: RwLock<()>,
}

impl Jobs {
    pub fn in_process(settings: &Work) -> Self {
        let bytes = usize::try_from(settings.jobs.job_memory.as_u64()).unwrap_or(usize::MAX);
        Self {
            store: Box::new(InProcess::new(bytes)),
            is_shared: false,
            time_to_live: settings.job_ttl(),
            most_tickets: settings.jobs.job_queue,
            in_hand: Mutex::default(),
            cancels: broadcast::Sender::new(256),
            slots: Slots::new(settings.jobs.job_slots.unwrap_or_else(Scheduler::long_jobs)),
            company: RwLock::default(),
        }
    }

    pub async fn open(settings: &Work) -> Result<Self, String> {
        let jobs = Self::in_process(settings);
        match &settings.nats.urls {
            Some(urls) if urls.0.trim().is_empty() => Err("--nats is set, but has no URL".into()),
            Some(urls) => {
                let store = Box::new(Nats::open(&urls.0, settings, jobs.cancels.clone()).await?);
                Ok(Self { store, is_shared: true, ..jobs })
            }
            None if settings.jobs.job_slots == Some(0) => {
                Err("--job-slots 0 needs --nats, or nothing would run the jobs".into())
            }
            None => Ok(jobs),
        }
    }

    pub fn new_id() -> String {
        Uuid::new_v4().simple().to_string()
    }

    /// How many parts a batch may have.
    pub fn most_parts(&self) -> usize {
        MOST_PARTS.min(self.most_tickets)
    }

    /// Stores the bodies, then the record, then the tickets: a worker never finds a job half there.
    pub async fn submit(&self, id: &str, record: &Record, bodies: Vec<Bytes>) -> Stored<()> {
        let parts = bodies.len();
        if self.store.backlog().await? as usize + parts > self.most_tickets {
            return Err(Trouble::Full);
        }
        let object = |place| Ticket { id: id.into(), place }.object("request");
        let put = async |(place, body): (usize, Bytes)| self.store.put(&object(place), &body).await;
        let stored = async {
            let bodies = stream::iter(bodies.into_iter().enumerate());
            bodies.map(put).buffer_unordered(TRANSFERS).try_collect::<()>().await?;
            self.store.swap(id, record.write(), 0).await?;
            self.store.enqueue(id, parts).await
        };
        let outcome = stored.await;
        // The caller is told that the submission failed, so cancel and remove any part that was stored.
        if outcome.is_err() && self.cancel(id).await.is_ok() {
            let remove = async |place| drop(self.store.remove(&object(place)).await);
            stream::iter(0..parts).for_each_concurrent(TRANSFERS, remove).await;
            self.store.release(id, Duration::ZERO);
        }
        outcome
    }

    pub async fn find(&self, id: &str) -> Stored<Option<Record>> {
        let is_id = id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        let found = if is_id { self.read(id).await? } else { None };
        Ok(found.map(|(record, _)| record).filter(|record| !record.has_outlived(self.time_to_live)))
    }

    async fn read(&self, id: &str) -> Stored<Option<(Record, u64)>> {
        let Some((bytes, revision)) = self.store.record(id).await? else { return Ok(None) };
        let unknown =
            || Trouble::Unavailable(format!("job {id} is in a format of a later release"));
        Ok(Some((Record::read(&bytes).ok_or_else(unknown)?, revision)))
    }

    /// Applies `change` to the latest record, again if another writer came between.
    async fn update<T>(
        &self,
        id: &str,
        change: impl Fn(&mut Record) -> T,
    ) -> Stored<Option<(Record, T)>> {
        for _ in 0..MOST_SWAPS {
            let Some((old, revision)) = self.read(id).await? else { return Ok(None) };
            let mut record = old.clone();
            let outcome = change(&mut record);
            let has_finished = record.note_finish();
            if record == old || self.store.swap(id, record.write(), revision).await? {
                if has_finished {
                    self.store.release(id, self.time_to_live);
                }
                return Ok(Some((record, outcome)));
            }
        }
        Err(Trouble::Unavailable(format!("job {id} keeps changing")))
    }

    /// A job that has finished stays as it is.
    pub async fn cancel(&self, id: &str) -> Stored<Option<Record>> {
        let updated = self.update(id, |record| record.cancelled |= !record.is_finished()).await?;
        // Sending fails only if no job is running here.
        let _ = self.cancels.send(id.into());
        self.store.announce_cancel(id).await;
        Ok(updated.map(|(record, ())| record))
    }

    pub async fn backlog(&self) -> Option<u64> {
        self.store.backlog().await.ok()
    }

    /// The job as a caller sees it. A result takes its memory from `budget`.
    pub async fn view(&self, id: &str, record: &Record, budget: &Budget) -> Result<Bytes, Problem> {
        let status = record.status();
        let problem = record.problem().filter(|_| status == Status::Failed);
        let view = JobView { id, status, progress: record.progress(), result: None, problem };
        if status != Status::Succeeded {
            return Ok(view.write(None).into());
        }
        let results: Vec<(String, u64)> = (record.parts.iter())
            .filter_map(|part| match part {
                Part::Succeeded { object, bytes } => Some((object.clone(), *bytes)),
                _ => None,
            })
            .collect();
        // The parts and their sum are in memory together.
        let share = budget.share_now(results.iter().map(|(_, bytes)| 2 * bytes).sum())?;
        let get = async |(object, _): (String, u64)| {
            self.store.get(&object).await?.ok_or_else(|| api::no_such_job(id))
        };
        let results: Vec<Bytes> =
            stream::iter(results).map(get).buffered(TRANSFERS).try_collect().await?;
        let result = if record.path == batch::NAME { batch::joined(&results) } else { results };
        Ok(share.covering(view.write(Some(&result))))
    }
}
