//! Work that outlives its request. The rules are the same wherever a [`Store`] keeps it.

mod in_process;
mod nats;
mod owners;
mod record;
mod result;
mod store;
mod submission;
pub mod worker;

use std::collections::HashSet;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::sync::{Mutex, RwLock, broadcast};
use tokio::time::sleep;
use uuid::Uuid;

use super::scheduler::{Scheduler, Slots};
use super::settings::Work;
use crate::api::Status;
use in_process::InProcess;
use nats::Nats;
pub use record::Record;
pub use result::Content;
pub use store::{Chunks, chunks_of, patiently};
use store::{Store, Stored, Ticket, Trouble};
pub use submission::{Idempotency, Submission};

/// A batch is cut into this many parts at most, for workers to share.
const MOST_PARTS: usize = 64;

/// The most attempts to update a record. One writer wins each round, so this is enough for all the parts of a job.
const MOST_SWAPS: usize = 10 * MOST_PARTS;

/// The most objects of one job that are transferred at once.
const TRANSFERS: usize = 8;

/// How often expired jobs are looked for, and the most records that are read each time.
const SWEEP_INTERVAL: Duration = Duration::from_secs(2);
const MOST_SWEPT: usize = 10_000;

pub struct Jobs {
    store: Box<dyn Store>,
    /// Whether other processes can see the store.
    pub is_shared: bool,
    time_to_live: Duration,
    most_tickets: usize,
    /// The tickets that this process is working on.
    in_hand: Mutex<HashSet<Ticket>>,
    /// Jobs whose submission was refused midway, and which the store was not there to free.
    half_stored: Mutex<Vec<(String, Record)>>,
    cancels: broadcast::Sender<String>,
    pub slots: Slots,
    /// Held by the one task that waits for a slot, to take a ticket of this process's own queue.
    next_in_line: Slots,
    /// Submissions with the same `Idempotency-Key` take the same lock.
    turns: [Mutex<()>; 32],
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
            half_stored: Mutex::default(),
            cancels: broadcast::Sender::new(256),
            slots: Slots::new(settings.jobs.job_slots.unwrap_or_else(Scheduler::long_jobs)),
            next_in_line: Slots::new(1),
            turns: Default::default(),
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

    /// Ids rise with time.
    fn new_id() -> String {
        Uuid::now_v7().simple().to_string()
    }

    pub fn is_id(text: &str) -> bool {
        text.len() == 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
    }

    /// How many parts a batch may have.
    pub fn most_parts(&self) -> usize {
        MOST_PARTS.min(self.most_tickets)
    }

    async fn find(&self, id: &str) -> Stored<Option<Record>> {
        let found = if Self::is_id(id) { self.read(id).await? } else { None };
        Ok(found.map(|(record, _)| record).filter(|record| !record.has_outlived(self.time_to_live)))
    }

    async fn read(&self, id: &str) -> Stored<Option<(Record, u64)>> {
        // NATS's own tools delete an entry by leaving it empty.
        let entry = self.store.entry(id).await?.filter(|entry| !entry.value.is_empty());
        let Some(entry) = entry else { return Ok(None) };
        let unknown =
            || Trouble::Unavailable(format!("job {id} is in a format of a later release"));
        Ok(Some((Record::read(&entry.value).ok_or_else(unknown)?, entry.revision)))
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
                    self.store.expire_after(id, self.time_to_live);
                }
                if has_finished && record.status() != Status::Succeeded {
                    // What cannot be discarded now is freed with the record.
                    let _ = self.discard_work(id, &record).await;
                }
                return Ok(Some((record, outcome)));
            }
        }
        Err(Trouble::Unavailable(format!("job {id} keeps changing")))
    }

    /// A job that has finished stays as it is.
    pub async fn cancel(&self, id: &str) -> Stored<Option<Record>> {
        let updated = self.update(id, |record| record.cancelled |= !record.is_finished()).await?;
        Ok(updated.map(|(record, ())| record))
    }

    /// Stops the work on a job, and removes its tickets, bodies and results.
    async fn discard_work(&self, id: &str, record: &Record) -> Stored<()> {
        let mut objects: Vec<String> = record.results().into_iter().map(|(name, _)| name).collect();
        if record.status() != Status::Succeeded {
            // Sending fails only if no job is running here.
            let _ = self.cancels.send(id.into());
            self.store.withdraw(id).await?;
        }
        let places = 0..record.parts.len();
        objects.extend(places.map(|place| Ticket { id: id.into(), place }.request()));
        let remove = async |object: String| self.store.remove(&object).await;
        stream::iter(objects).map(remove).buffer_unordered(TRANSFERS).try_collect().await
    }

    /// Removes a job in any state. This needs no room in the store. Returns the job's last state, if it could be set.
    pub async fn free(&self, id: &str, record: &Record) -> Stored<Option<Record>> {
        // Once the job has finished, no worker can add a result to it.
        let finished = match self.cancel(id).await {
            Err(Trouble::Full) => None,
            outcome => outcome?,
        };
        self.discard_work(id, finished.as_ref().unwrap_or(record)).await?;
        self.store.forget(id).await.map(|()| finished)
    }

    /// Frees a job that its caller was never given, now or once the store is back.
    async fn abandon(&self, id: String, record: Record) {
        if self.free(&id, &record).await.is_err() {
            let mut waiting = self.half_stored.lock().await;
            if waiting.len() < MOST_SWEPT {
                waiting.push((id, record));
            }
        }
    }

    /// Frees each job once its time to live has passed. A shared store would keep it a day longer.
    pub async fn keep_sweeping(&self) {
        let mut revision = 0;
        loop {
            // After an outage, the next round goes on from the same place.
            let _ = self.sweep(&mut revision).await;
            sleep(SWEEP_INTERVAL).await;
        }
    }

    /// Reads records in the order of their last change. An unfinished one will come again, and after a finished one
    /// that has not expired, none has.
    async fn sweep(&self, revision: &mut u64) -> Stored<()> {
        let half_stored = std::mem::take(&mut *self.half_stored.lock().await);
        for (id, record) in half_stored {
            self.abandon(id, record).await;
        }
        for _ in 0..MOST_SWEPT {
            let Some(entry) = self.store.written_after(*revision).await? else { break };
            match Record::read(&entry.value).filter(Record::is_finished) {
                Some(record) if record.has_outlived(self.time_to_live) => {
                    self.free(&entry.key, &record).await?;
                }
                Some(_) => break,
                None => {}
            }
            *revision = entry.revision;
        }
        Ok(())
    }

    pub async fn backlog(&self) -> Option<u64> {
        self.store.backlog().await.ok()
    }
}
