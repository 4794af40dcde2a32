//! The times that paths pass through.

use std::iter::zip;

/// A graded first step has so many more pieces.
const PIECES: i32 = 10;

/// The times that payoffs look at, and the even steps between them.
#[derive(Clone)]
pub struct Dates {
    /// The rising times after today, each with the number of steps since the one before.
    events: Vec<(f64, usize)>,
    /// The least number of steps in a year, or in the life of a shorter trade. With 0, steps of any length are exact.
    rate: f64,
    /// Whether the first step is cut into pieces that double in length.
    pub is_graded: bool,
}

impl Dates {
    /// `events` and `expiries` are in rising order.
    pub fn new(events: &[f64], expiries: &[f64], rate: f64) -> Self {
        let events = events.iter().copied().filter(|&time| time > 0.0);
        let steps = |(start, end): (f64, f64)| {
            let life =
                expiries.get(expiries.partition_point(|&expiry| expiry < end)).unwrap_or(&end);
            (end, (rate * (end - start) / life.min(1.0) - 0.05).ceil().max(1.0) as usize)
        };
        Self {
            events: zip([0.0].into_iter().chain(events.clone()), events).map(steps).collect(),
            rate,
            is_graded: false,
        }
    }

    /// As many steps between the events after they have moved, so that paths keep their draws.
    pub fn moved_to(&self, events: &[f64], expiries: &[f64]) -> Self {
        let mut moved = Self::new(events, expiries, self.rate);
        if self.is_graded {
            moved = moved.graded();
        }
        if moved.events.len() == self.events.len() {
            zip(&mut moved.events, &self.events).for_each(|(new, old)| new.1 = old.1);
        }
        moved
    }

    /// The same dates with short steps at the start, where the local volatility of a model with jumps is singular.
    pub fn graded(mut self) -> Self {
        if let Some((end, steps)) = self.events.first_mut() {
            let half = 0.5 * *end / *steps as f64;
            self.events
                .splice(..0, (0..PIECES).rev().map(|halvings| (half / 2f64.powi(halvings), 1)));
        }
        Self { is_graded: true, ..self }
    }

    pub fn halved(&self) -> Self {
        Self {
            events: self.events.iter().map(|&(time, steps)| (time, 2 * steps)).collect(),
            ..*self
        }
    }

    pub fn is_exact(&self) -> bool {
        self.rate == 0.0
    }

    pub fn event_count(&self) -> usize {
        self.events.len()
    }

    pub fn steps(&self) -> usize {
        self.events.iter().map(|&(_, steps)| steps).sum()
    }

    /// Today, and the end of each step.
    pub fn times(&self) -> Vec<f64> {
        let mut times = vec![0.0];
        for &(end, steps) in &self.events {
            let start = times[times.len() - 1];
            times.extend(
                (1..steps)
                    .map(|step| start + (end - start) * step as f64 / steps as f64)
                    .chain([end]),
            );
        }
        times
    }
}
