//! Results that are costly to find again, kept by what they were made from.

use std::any::Any;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use lru::LruCache;

use super::Result;

/// The bytes that an entry takes beside its key and its content.
const OVERHEAD: usize = 200;

/// A store of bounded size, which drops what was used least recently. Whatever it keeps must be a pure function of its
/// key, so that no answer depends on what it happens to hold.
pub struct Cache {
    capacity: usize,
    entries: Mutex<Entries>,
    hits: AtomicU64,
    misses: AtomicU64,
}

struct Entries {
    by_key: LruCache<Vec<u8>, (Arc<dyn Any + Send + Sync>, usize)>,
    bytes: usize,
}

impl Cache {
    pub fn new(capacity: usize) -> Self {
        let entries = Mutex::new(Entries { by_key: LruCache::unbounded(), bytes: 0 });
        Self { capacity, entries, hits: AtomicU64::new(0), misses: AtomicU64::new(0) }
    }

    /// What is kept for this key and type, or else what `make` gives, with its size in bytes. No lock is held
    /// meanwhile, so two threads may both make it.
    pub fn get_or_make<T: Any + Send + Sync>(
        &self,
        mut key: Vec<u8>,
        make: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        key.extend(std::any::type_name::<T>().bytes());
        let entries = || self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        let kept =
            entries().by_key.get(&key).and_then(|(kept, _)| Arc::clone(kept).downcast().ok());
        if let Some(kept) = kept {
            self.hits.fetch_add(1, Relaxed);
            return Ok(kept);
        }
        self.misses.fetch_add(1, Relaxed);
        let (made, bytes) = make()?;
        let (made, bytes) = (Arc::new(made), bytes + key.len() + OVERHEAD);
        if bytes <= self.capacity {
            let mut entries = entries();
            let replaced = entries.by_key.put(key, (made.clone(), bytes));
            entries.bytes = entries.bytes + bytes - replaced.map_or(0, |(_, bytes)| bytes);
            while entries.bytes > self.capacity {
                entries.bytes -= entries.by_key.pop_lru().map_or(0, |(_, (_, bytes))| bytes);
            }
        }
        Ok(made)
    }

    /// A key that is made of these numbers, to the last bit.
    pub fn key(numbers: impl IntoIterator<Item = f64>) -> Vec<u8> {
        numbers.into_iter().flat_map(f64::to_le_bytes).collect()
    }

    pub fn hits(&self) -> u64 {
        self.hits.load(Relaxed)
    }

    pub fn misses(&self) -> u64 {
        self.misses.load(Relaxed)
    }

    pub fn bytes(&self) -> usize {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner).bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_goes_first_and_the_size_stays_bounded() {
        let cache = Cache::new(25_000);
        let get =
            |key: u8, made: u32| *cache.get_or_make(vec![key], || Ok((made, 10_000))).unwrap();
        assert_eq!(
            [get(1, 10), get(2, 20), get(1, 11), get(3, 30), get(1, 12), get(2, 21)],
            [10, 20, 10, 30, 10, 21]
        );
        assert_eq!([cache.hits(), cache.misses()], [2, 4]);
        assert!((20_000..=25_000).contains(&cache.bytes()));
    }
}
