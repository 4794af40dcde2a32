//! Jobs in this process's memory. A restart drops them.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::Bytes;

use super::store::{LONGEST_WAIT, Receipt, Reply, Store, Stored, Ticket, Trouble};
use crate::server::lock;

/// The memory that a record or an object takes in addition to its content.
const OVERHEAD: usize = 256;

pub struct InProcess {
    state: Arc<Mutex<State>>,
    most_bytes: usize,
}

#[derive(Default)]
struct State {
    jobs: HashMap<String, Job>,
    expiries: BTreeSet<(Instant, String)>,
    bytes: usize,
    queue: VecDeque<Ticket>,
    /// The tickets that workers hold.
    out: usize,
}

struct Job {
    /// The record is the entry named by the id alone.
    entries: HashMap<String, Bytes>,
    revision: u64,
    expiry: Instant,
}

fn id_of(name: &str) -> &str {
    name.split('/').next().unwrap_or(name)
}

fn weight(content: &[u8]) -> usize {
    content.len() + OVERHEAD
}

impl State {
    fn get(&self, name: &str) -> Option<Bytes> {
        self.jobs.get(id_of(name))?.entries.get(name).cloned()
    }

    fn insert(&mut self, name: &str, content: Bytes) -> &mut Job {
        let job = self.jobs.entry(id_of(name).into()).or_insert_with_key(|id| {
            let expiry = Instant::now() + LONGEST_WAIT;
            self.expiries.insert((expiry, id.clone()));
            Job { entries: HashMap::new(), revision: 0, expiry }
        });
        self.bytes += weight(&content);
        self.bytes -= job.entries.insert(name.into(), content).map_or(0, |old| weight(&old));
        job
    }

    fn forget_expired(&mut self) {
        while self.expiries.first().is_some_and(|(expiry, _)| *expiry <= Instant::now()) {
            let job = self.expiries.pop_first().and_then(|(_, id)| self.jobs.remove(&id));
            let entries = job.iter().flat_map(|job| job.entries.values());
            self.bytes -= entries.map(|content| weight(content)).sum::<usize>();
        }
    }
}

impl InProcess {
    pub fn new(most_bytes: usize) -> Self {
        Self { state: Arc::default(), most_bytes }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.state);
        state.forget_expired();
        state
    }
}

#[async_trait]
impl Store for InProcess {
    async fn put(&self, object: &str, content: &[u8]) -> Stored<()> {
        let content = Bytes::copy_from_slice(content);
        let mut state = self.state();
        if state.bytes + weight(&content) > self.most_bytes {
            return Err(Trouble::Full);
        }
        state.insert(object, content);
        Ok(())
    }

    async fn get(&self, object: &str) -> Stored<Option<Bytes>> {
        Ok(self.state().get(object))
    }

    async fn remove(&self, object: &str) -> Stored<()> {
        let mut state = self.state();
        let old = state.jobs.get_mut(id_of(object)).and_then(|job| job.entries.remove(object));
        state.bytes -= old.map_or(0, |old| weight(&old));
        Ok(())
    }

    async fn record(&self, id: &str) -> Stored<Option<(Bytes, u64)>> {
        let state = self.state();
        Ok(state.get(id).zip(state.jobs.get(id).map(|job| job.revision)))
    }

    /// A record is stored even when there is no room, or a job could not say that it has failed.
    async fn swap(&self, id: &str, record: Vec<u8>, revision: u64) -> Stored<bool> {
        let mut state = self.state();
        let is_current = state.jobs.get(id).map_or(0, |job| job.revision) == revision;
        if is_current {
            state.insert(id, record.into()).revision += 1;
        }
        Ok(is_current)
    }

    fn release(&self, id: &str, after: Duration) {
        let State { jobs, expiries, .. } = &mut *self.state();
        if let Some(job) = jobs.get_mut(id) {
            expiries.remove(&(job.expiry, id.into()));
            job.expiry = Instant::now() + after;
            expiries.insert((job.expiry, id.into()));
        }
    }

    async fn enqueue(&self, id: &str, parts: usize) -> Stored<()> {
        self.state().queue.extend((0..parts).map(|place| Ticket { id: id.into(), place }));
        Ok(())
    }

    async fn next(&self) -> Stored<Option<(Ticket, Box<dyn Receipt>)>> {
        let mut state = self.state();
        let Some(ticket) = state.queue.pop_front() else { return Ok(None) };
        state.out += 1;
        Ok(Some((ticket, Box::new(Loan(self.state.clone())))))
    }

    async fn backlog(&self) -> Stored<u64> {
        let state = self.state();
        Ok((state.queue.len() + state.out) as u64)
    }

    async fn announce_cancel(&self, _: &str) {}
}

/// A ticket is delivered once, since there is no other process to take it.
struct Loan(Arc<Mutex<State>>);

#[async_trait]
impl Receipt for Loan {
    async fn reply(&self, _: Reply) {}
}

impl Drop for Loan {
    fn drop(&mut self) {
        lock(&self.0).out -= 1;
    }
}
