//! The periods of a swap.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::base::{Checked, Field, Shown};

/// The allowed range of payments a year.
const FREQUENCIES: [f64; 2] = [0.01, 366.0];

/// A stub that is shorter than this, a week in years, joins the period beside it.
pub const SHORTEST_STUB: f64 = 0.02;

/// Periods that follow one another, in years from today. Time 0 is the start, and time k ends period k.
#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub struct Schedule {
    start: f64,
    periods: Periods,
}

#[derive(Clone, Debug, PartialEq, PartialOrd)]
enum Periods {
    /// Equal periods. The offsets are identical wherever the schedule starts, so schedules can share bond prices.
    Even {
        length: f64,
        count: u32,
    },
    Ending(Arc<[f64]>),
}

impl Schedule {
    pub fn even(start: f64, length: f64, count: usize) -> Self {
        Self { start, periods: Periods::Even { length, count: count as u32 } }
    }

    pub fn ending_at(start: f64, ends: Vec<f64>) -> Self {
        Self { start, periods: Periods::Ending(ends.into()) }
    }

    /// Equal periods from today. Reads `frequency` and the length called `name`, which are fields of the object `at`.
    pub fn check(length: Checked<f64>, name: &str, frequency: f64, at: &Field) -> Checked<Self> {
        let frequency = at.at("frequency").within(frequency, FREQUENCIES)?;
        let length = length?;
        let count = (length * frequency).round();
        at.at(name).require(
            count >= 1.0 && (length - count / frequency).abs() <= SHORTEST_STUB,
            format_args!(
                "must be a whole number of periods, at least one, but is {} of them",
                Shown::roughly(length * frequency)
            ),
        )?;
        Ok(Self::even(0.0, 1.0 / frequency, count as usize))
    }

    pub fn start(&self) -> f64 {
        self.start
    }

    pub fn end(&self) -> f64 {
        self.time(self.count())
    }

    pub fn count(&self) -> usize {
        match self.periods {
            Periods::Even { count, .. } => count as usize,
            Periods::Ending(ref ends) => ends.len(),
        }
    }

    pub fn time(&self, k: usize) -> f64 {
        match &self.periods {
            Periods::Even { length, .. } => self.start + k as f64 * length,
            Periods::Ending(ends) => k.checked_sub(1).map_or(self.start, |k| ends[k]),
        }
    }

    /// The start, and the end of each period.
    pub fn times(&self) -> impl Iterator<Item = f64> {
        (0..=self.count()).map(|k| self.time(k))
    }

    /// The schedule's times, measured from its start.
    pub fn offsets(&self) -> impl Iterator<Item = f64> {
        (0..=self.count()).map(|k| match self.periods {
            Periods::Even { length, .. } => k as f64 * length,
            Periods::Ending(_) => self.time(k) - self.start,
        })
    }

    /// The length of period `k`, counted from 1.
    pub fn accrual(&self, k: usize) -> f64 {
        match self.periods {
            Periods::Even { length, .. } => length,
            Periods::Ending(_) => self.time(k) - self.time(k - 1),
        }
    }

    /// The first period that ends after a time, or one more than the last.
    pub fn period_after(&self, time: f64) -> usize {
        1 + match &self.periods {
            Periods::Even { .. } => self.times().skip(1).take_while(|&end| end <= time).count(),
            Periods::Ending(ends) => ends.partition_point(|&end| end <= time),
        }
    }

    pub fn order(&self, other: &Self) -> Ordering {
        self.partial_cmp(other).unwrap_or(Ordering::Equal)
    }
}
