//! What the benchmarks of a running server share.

#![allow(dead_code, reason = "each benchmark uses a part")]

#[path = "../../tests/cluster/harness.rs"]
mod harness;

use std::time::{Duration, Instant};

pub use harness::*;
use serde_json::Value;

/// An example's route, and its request with some fields replaced.
pub fn example(name: &str, changes: Value) -> (&str, Value) {
    let file = format!("{}/examples/{name}.json", env!("CARGO_MANIFEST_DIR"));
    let mut request: Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
    request.as_object_mut().unwrap().extend(changes.as_object().cloned().unwrap_or_default());
    (name.rsplit_once('/').unwrap().0, request)
}

pub fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    (work(), start.elapsed())
}
