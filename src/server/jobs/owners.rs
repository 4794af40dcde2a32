//! Whose jobs are whose, and the list of a caller's jobs.

use futures_util::{StreamExt, TryStreamExt, stream};

use super::store::{LONGEST_WAIT, Stored, Trouble};
use super::{Jobs, MOST_SWAPS, Record};
use crate::server::keys::{Caller, KeyDigest, hex};

/// The most keys that a name remembers.
const MOST_KEYS: usize = 256;

/// One page of a list reads at most this many records, and this many at once.
const MOST_READS: usize = 10_000;
const READS_AT_ONCE: usize = 32;

/// Some of a caller's jobs, each with its id.
pub struct Page {
    pub jobs: Vec<(String, Record)>,
    /// The id after which the next page starts.
    pub next: Option<String>,
}

/// The entry with the digests of a name's keys, one after another.
fn keys_entry(name: &KeyDigest) -> String {
    format!("keys.{}", hex(name))
}

impl Jobs {
    /// Remembers a name's keys, so that the jobs which they made without a name outlast their rotation.
    /// A key that is among `current` and no longer has this name is forgotten.
    pub async fn remember_keys(&self, caller: &Caller, current: &[KeyDigest]) -> Stored<()> {
        let Some((name, keys)) = caller.name_and_keys() else { return Ok(()) };
        let key = keys_entry(name);
        for _ in 0..MOST_SWAPS {
            let entry = self.store.entry(&key).await?.unwrap_or_default();
            let former = entry.value.as_chunks().0.iter().filter(|old| !current.contains(old));
            let all = keys.iter().chain(former).take(MOST_KEYS).flatten().copied().collect();
            if self.store.swap(&key, all, entry.revision).await? {
                self.store.expire_after(&key, LONGEST_WAIT + self.time_to_live);
                return Ok(());
            }
        }
        Err(Trouble::Unavailable("the keys of a name keep changing".into()))
    }

    pub(super) async fn with_former_keys(&self, caller: &Caller) -> Stored<Caller> {
        let Some((name, _)) = caller.name_and_keys() else { return Ok(caller.clone()) };
        let entry = self.store.entry(&keys_entry(name)).await?.unwrap_or_default();
        Ok(caller.with_keys(entry.value.as_chunks().0))
    }

    /// The job, if it is the caller's.
    pub async fn find_own(&self, caller: &Caller, id: &str) -> Stored<Option<Record>> {
        let Some(record) = self.find(id).await? else { return Ok(None) };
        let owns = |caller: &Caller| caller.owns(id, record.owner.as_deref());
        Ok((owns(caller) || owns(&self.with_former_keys(caller).await?)).then_some(record))
    }

    /// Up to `limit` of the caller's jobs, from the newest that is older than `after`.
    pub async fn list(&self, caller: &Caller, limit: usize, after: Option<&str>) -> Stored<Page> {
        let caller = self.with_former_keys(caller).await?;
        let mut ids = self.store.ids().await?;
        ids.retain(|id| after.is_none_or(|after| id.as_str() < after));
        ids.sort_unstable_by(|first, second| second.cmp(first));
        let next = (ids.len() > MOST_READS).then(|| ids[MOST_READS - 1].clone());
        ids.truncate(MOST_READS);
        let read = async |id: String| {
            // A record of a later format is left out.
            let record = self.store.entry(&id).await?.and_then(|entry| Record::read(&entry.value));
            Stored::Ok((id, record))
        };
        let mut records = stream::iter(ids).map(read).buffered(READS_AT_ONCE);
        let mut jobs: Vec<(String, Record)> = Vec::new();
        while let Some((id, record)) = records.try_next().await? {
            let is_listed = |record: &Record| {
                !record.has_outlived(self.time_to_live) && caller.owns(&id, record.owner.as_deref())
            };
            let Some(record) = record.filter(is_listed) else { continue };
            if jobs.len() == limit {
                return Ok(Page { next: jobs.last().map(|(id, _)| id.clone()), jobs });
            }
            jobs.push((id, record));
        }
        Ok(Page { jobs, next })
    }
}
