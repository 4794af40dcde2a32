//! The memory that a pool of threads really uses, as the program's allocator reports it.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

/// A thread adds up this many bytes before it tells the meter, so most allocations touch no shared memory.
const BATCH: usize = 64 << 10;

thread_local! {
    static METER: OnceCell<Meter> = const { OnceCell::new() };
    static UNREPORTED: Cell<isize> = const { Cell::new(0) };
}

/// The bytes that its threads have allocated and not freed since the last restart.
#[derive(Clone, Default)]
pub struct Meter(Arc<AtomicIsize>);

impl Meter {
    /// Makes this the meter of the calling thread, for the rest of the thread's life.
    pub fn attach(&self) {
        METER.with(|meter| drop(meter.set(self.clone())));
    }

    /// Sets the calling thread's meter to zero, at the start of a calculation.
    pub fn restart() {
        Self::with(|bytes| bytes.store(0, Relaxed));
    }

    /// The reading of the calling thread's meter, or zero if it has none.
    #[inline]
    pub fn read() -> u64 {
        Self::with(|bytes| bytes.load(Relaxed)).unwrap_or(0).max(0) as u64
    }

    /// Counts memory that is allocated, or freed if negative. This neither allocates nor panics.
    #[inline]
    pub fn count(bytes: isize) {
        let unreported = UNREPORTED.get().wrapping_add(bytes);
        if unreported.unsigned_abs() < BATCH {
            return UNREPORTED.set(unreported);
        }
        UNREPORTED.set(0);
        Self::with(|total| total.fetch_add(unreported, Relaxed));
    }

    #[inline]
    fn with<T>(act: impl FnOnce(&AtomicIsize) -> T) -> Option<T> {
        METER.try_with(|meter| meter.get().map(|meter| act(&meter.0))).ok()?
    }
}
