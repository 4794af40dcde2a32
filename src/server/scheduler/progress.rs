//! How far some work has come, over all its attempts and parts.

use std::sync::{Arc, Mutex};

use super::lock;
use crate::base::Context;

/// From 0 to 1. It never falls.
#[derive(Clone, Default)]
pub struct Progress(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// The progress made by earlier attempts, or by the parts that are finished.
    reached: f64,
    attempt: Option<Context>,
    /// The parts under way, with their shares.
    parts: Vec<(f64, Progress)>,
}

impl Progress {
    pub fn get(&self) -> f64 {
        let state = lock(&self.0);
        let of_parts: f64 = state.parts.iter().map(|(share, part)| share * part.get()).sum();
        state.attempt.as_ref().map_or(0.0, Context::progress).max(state.reached + of_parts)
    }

    pub fn follow(&self, attempt: &Context) {
        let reached = self.get();
        *lock(&self.0) = State { reached, attempt: Some(attempt.clone()), parts: Vec::new() };
    }

    /// One of `count` equal parts.
    pub fn part(&self, count: usize) -> Self {
        let State { reached, parts, .. } = &mut *lock(&self.0);
        let part = Self::default();
        let finished = parts.extract_if(.., |(_, part)| part.get() >= 1.0);
        *reached += finished.map(|(share, _)| share).sum::<f64>();
        parts.push((1.0 / count as f64, part.clone()));
        part
    }

    pub fn finish(&self) {
        *lock(&self.0) = State { reached: 1.0, ..State::default() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_add_up_and_a_new_attempt_takes_nothing_back() {
        let (whole, attempt) = (Progress::default(), Context::default());
        whole.part(4).finish();
        let second = whole.part(4);
        second.follow(&attempt);
        attempt.advance(1, 2).unwrap();
        second.follow(&Context::default());
        assert_eq!(whole.get(), 0.375);
    }
}
