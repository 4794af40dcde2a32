//! An amount of memory that requests share.

use std::sync::Arc;

use bytes::Bytes;
use bytesize::ByteSize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::api::Problem;
use crate::base::{Error, Fault};

/// Memory is counted in pages of this many bytes.
const PAGE: u64 = 1 << 16;

#[derive(Clone)]
pub struct Budget {
    free: Arc<Semaphore>,
    pages: u32,
    /// A share this small is not counted, so a small request never waits for memory.
    allowance: u64,
}

/// A part of a budget, until it is dropped.
pub struct Share {
    budget: Budget,
    pages: Option<OwnedSemaphorePermit>,
}

pub fn crowded() -> Problem {
    Problem::overloaded("Too many large bodies are on their way.")
}

impl Budget {
    pub fn new(bytes: u64, allowance: u64) -> Self {
        let pages = u32::try_from(bytes.div_ceil(PAGE)).unwrap_or(u32::MAX);
        Self { free: Arc::new(Semaphore::new(pages as usize)), pages, allowance }
    }

    pub fn used(&self) -> u64 {
        (u64::from(self.pages) - self.free.available_permits() as u64) * PAGE
    }

    pub fn empty_share(&self) -> Share {
        Share { budget: self.clone(), pages: None }
    }

    /// Reserves memory for a whole answer without waiting, or refuses.
    pub fn share_now(&self, bytes: u64) -> Result<Share, Problem> {
        if bytes > self.allowance.max(u64::from(self.pages) * PAGE) {
            let detail = format!(
                "has an answer that needs {} to send, which is more than `--body-memory`: ask for a job, whose result is streamed",
                ByteSize(bytes)
            );
            return Err(Error::TooLarge(Fault::new("", detail)).into());
        }
        let mut share = self.empty_share();
        if share.grow_to(bytes) { Ok(share) } else { Err(crowded()) }
    }

    /// Waits its turn for a share.
    pub async fn share(&self, bytes: u64) -> Share {
        let mut share = self.empty_share();
        if bytes > self.allowance {
            share.pages = self.free.clone().acquire_many_owned(self.pages_for(bytes)).await.ok();
        }
        share
    }

    /// The pages for this many bytes, capped at the whole budget so that any share can eventually be granted.
    fn pages_for(&self, bytes: u64) -> u32 {
        bytes.div_ceil(PAGE).min(self.pages.into()) as u32
    }
}

impl Share {
    /// Tries to grow the share to `bytes` without waiting, and returns whether it succeeded.
    pub fn grow_to(&mut self, bytes: u64) -> bool {
        let held = self.pages.as_ref().map_or(0, OwnedSemaphorePermit::num_permits) as u32;
        let more = self.budget.pages_for(bytes).saturating_sub(held);
        if bytes <= self.budget.allowance || more == 0 {
            return true;
        }
        let Ok(more) = self.budget.free.clone().try_acquire_many_owned(more) else { return false };
        match &mut self.pages {
            Some(pages) => pages.merge(more),
            none => *none = Some(more),
        }
        true
    }

    /// Bytes that keep this share for as long as any copy of them lives.
    pub fn covering(self, content: Vec<u8>) -> Bytes {
        struct Covered(Vec<u8>, #[expect(dead_code, reason = "kept for its drop")] Share);
        impl AsRef<[u8]> for Covered {
            fn as_ref(&self) -> &[u8] {
                &self.0
            }
        }
        Bytes::from_owner(Covered(content, self))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_budget_refuses_all_but_small_shares_until_its_bytes_are_dropped() {
        let budget = Budget::new(10 * PAGE, PAGE);
        let (mut first, mut second) = (budget.empty_share(), budget.empty_share());
        assert!(first.grow_to(4 * PAGE) && first.grow_to(10 * PAGE));
        let bytes = first.covering(vec![1]);
        assert!(second.grow_to(PAGE) && !second.grow_to(2 * PAGE));
        drop(bytes);
        assert!(second.grow_to(2 * PAGE));
        assert_eq!(budget.used(), 2 * PAGE);
    }
}
