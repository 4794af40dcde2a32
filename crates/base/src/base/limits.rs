//! What one request may ask for, and who grants it.

use std::time::Duration;

use super::Cache;
use super::pointer::Pointer;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Quotes count as trades.
    pub trades: usize,
    pub observations: usize,
    pub assets: usize,
    pub bytes: u64,
    /// Work that clearly cannot be done in this time, on this many threads, is refused.
    pub time: Option<Duration>,
    pub threads: usize,
}

/// With no server, only memory is limited.
impl Default for Limits {
    fn default() -> Self {
        Self {
            trades: usize::MAX,
            observations: usize::MAX,
            assets: usize::MAX,
            bytes: 2 << 30,
            time: None,
            threads: 1,
        }
    }
}

impl Limits {
    /// The most items of a list with this name, and the flag that sets it.
    pub fn of_list(&self, name: &str) -> Option<(usize, &'static str)> {
        match name {
            "trades" | "quotes" => Some((self.trades, "--max-trades")),
            "observations" => Some((self.observations, "--max-observations")),
            "assets" => Some((self.assets, "--max-assets")),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Need {
    /// The estimated time on one thread.
    Seconds(f64),
    /// The total memory needed.
    Bytes(u64),
}

/// Lends a calculation its threads and memory. A host that refuses a need restarts the calculation later.
pub trait Host: Send + Sync {
    fn grants(&self, need: Need) -> bool;

    /// Where results are kept for later requests.
    fn cache(&self) -> Option<&Cache> {
        None
    }
}

/// A low estimate of some work, so that only what cannot finish is refused.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// The time on one thread.
    pub seconds: f64,
    /// The field that the caller should lower to reduce the work.
    pub pointer: Pointer,
}

impl Cost {
    pub fn times(self, count: f64) -> Self {
        Self { seconds: count * self.seconds, ..self }
    }
}
