//! Jobs in this process's memory. A restart drops them.

use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, stream};

use super::store::{
    Chunks, Entry, LONGEST_WAIT, Receipt, Reply, Store, Stored, Ticket, Trouble, chunks_of,
};
use crate::server::lock;

/// The memory that an entry or an object takes in addition to its content.
const OVERHEAD: usize = 256;

pub struct InProcess {
    state: Arc<Mutex<State>>,
    most_bytes: usize,
}

#[derive(Default)]
struct State {
    groups: HashMap<String, Group>,
    expiries: BTreeSet<(Instant, String)>,
    bytes: usize,
    /// Ids rise with time, so the first ticket is the oldest.
    queue: BTreeSet<Ticket>,
    /// The tickets that workers hold.
    taken: BTreeSet<Ticket>,
}

/// An entry and its objects, which expire together.
struct Group {
    /// The entry itself is named by its key alone.
    contents: HashMap<String, Bytes>,
    revision: u64,
    expiry: Instant,
    /// The key of another entry that expires with this one.
    follower: Option<String>,
}

fn key_of(name: &str) -> &str {
    name.split('/').next().unwrap_or(name)
}

fn weight(content: &Bytes) -> usize {
    content.len() + OVERHEAD
}

fn tickets_of(id: &str) -> RangeInclusive<Ticket> {
    Ticket { id: id.into(), place: 0 }..=Ticket { id: id.into(), place: usize::MAX }
}

impl State {
    fn get(&self, name: &str) -> Option<Bytes> {
        self.groups.get(key_of(name))?.contents.get(name).cloned()
    }

    fn insert(&mut self, name: &str, content: Bytes) -> &mut Group {
        let group = self.groups.entry(key_of(name).into()).or_insert_with_key(|key| {
            let expiry = Instant::now() + LONGEST_WAIT;
            self.expiries.insert((expiry, key.clone()));
            Group { contents: HashMap::new(), revision: 0, expiry, follower: None }
        });
        self.bytes += weight(&content);
        self.bytes -= group.contents.insert(name.into(), content).as_ref().map_or(0, weight);
        group
    }

    fn forget(&mut self, key: &str) {
        let Some(group) = self.groups.remove(key) else { return };
        self.expiries.remove(&(group.expiry, key.into()));
        self.bytes -= group.contents.values().map(weight).sum::<usize>();
        group.follower.inspect(|follower| self.forget(follower));
    }

    fn forget_expired(&mut self) {
        while let Some((expiry, key)) = self.expiries.first()
            && *expiry <= Instant::now()
        {
            self.forget(&key.clone());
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
    async fn put(&self, object: &str, content: Bytes) -> Stored<()> {
        let mut state = self.state();
        if state.bytes + weight(&content) > self.most_bytes {
            return Err(Trouble::Full);
        }
        state.insert(object, content);
        Ok(())
    }

    async fn get(&self, object: &str) -> Stored<Option<Chunks>> {
        Ok(self.state().get(object).map(|content| stream::iter(chunks_of(content)).map(Ok).boxed()))
    }

    async fn remove(&self, object: &str) -> Stored<()> {
        let mut state = self.state();
        let Some(group) = state.groups.get_mut(key_of(object)) else { return Ok(()) };
        let old = group.contents.remove(object);
        if group.contents.is_empty() {
            state.forget(key_of(object));
        }
        state.bytes -= old.as_ref().map_or(0, weight);
        Ok(())
    }

    async fn entry(&self, key: &str) -> Stored<Option<Entry>> {
        let state = self.state();
        let entry = |value| Entry { key: key.into(), value, revision: state.groups[key].revision };
        Ok(state.get(key).map(entry))
    }

    /// An entry is stored even when there is no room, or a job could not say that it has failed.
    async fn swap(&self, key: &str, value: Vec<u8>, revision: u64) -> Stored<bool> {
        let mut state = self.state();
        let is_current = state.groups.get(key).map_or(0, |group| group.revision) == revision;
        if is_current {
            state.insert(key, value.into()).revision += 1;
        }
        Ok(is_current)
    }

    async fn forget(&self, id: &str) -> Stored<()> {
        self.state().forget(id);
        Ok(())
    }

    async fn ids(&self) -> Stored<Vec<String>> {
        Ok(self.state().groups.keys().filter(|key| !key.contains('.')).cloned().collect())
    }

    fn expire_after(&self, key: &str, time: Duration) {
        let State { groups, expiries, .. } = &mut *self.state();
        if let Some(group) = groups.get_mut(key) {
            expiries.remove(&(group.expiry, key.into()));
            group.expiry = Instant::now() + time;
            expiries.insert((group.expiry, key.into()));
        }
    }

    fn expire_with(&self, key: &str, id: &str) {
        let State { groups, expiries, .. } = &mut *self.state();
        if let [Some(entry), Some(job)] = groups.get_disjoint_mut([key, id]) {
            expiries.remove(&(entry.expiry, key.into()));
            job.follower = Some(key.into());
        }
    }

    async fn enqueue(&self, id: &str, parts: usize) -> Stored<()> {
        self.state().queue.extend((0..parts).map(|place| Ticket { id: id.into(), place }));
        Ok(())
    }

    async fn next(&self) -> Stored<Option<(Ticket, Box<dyn Receipt>)>> {
        let mut state = self.state();
        let Some(ticket) = state.queue.pop_first() else { return Ok(None) };
        state.taken.insert(ticket.clone());
        Ok(Some((ticket.clone(), Box::new(Loan { state: self.state.clone(), ticket }))))
    }

    async fn withdraw(&self, id: &str) -> Stored<()> {
        let State { queue, taken, .. } = &mut *self.state();
        for tickets in [queue, taken] {
            tickets.extract_if(tickets_of(id), |_| true).for_each(drop);
        }
        Ok(())
    }

    async fn backlog(&self) -> Stored<u64> {
        let state = self.state();
        Ok((state.queue.len() + state.taken.len()) as u64)
    }
}

/// A ticket is delivered once, since there is no other process to take it.
struct Loan {
    state: Arc<Mutex<State>>,
    ticket: Ticket,
}

#[async_trait]
impl Receipt for Loan {
    async fn reply(&self, _: Reply) {}
}

impl Drop for Loan {
    fn drop(&mut self) {
        lock(&self.state).taken.remove(&self.ticket);
    }
}
