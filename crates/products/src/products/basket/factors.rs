//! The common factor and a stock's idiosyncratic factor, as quantiles at evenly spaced normal scores.

use crate::base::{Context, Result};
use crate::math::normal;
use crate::math::simd::{Block, Column};
use crate::models::Distribution;

/// The normal scores run from -REACH to REACH, with `SIDE` intervals on each side of zero.
const REACH: f64 = 7.0;
const SIDE: usize = 1 << 13;

/// A factor with less variance than this changes no price by more than 1e-9 of the forward.
const LEAST_TIME: f64 = 1e-10;

pub struct Quantiles(Option<Column>);

pub struct Factors {
    pub correlation: f64,
    pub common: Quantiles,
    pub own: Quantiles,
}

/// A law as values and their probabilities.
pub struct Atoms {
    pub values: Column,
    pub weights: Vec<f64>,
}

impl Factors {
    pub fn new(distribution: Distribution, correlation: f64, context: &Context) -> Result<Self> {
        let scores = Column::new(&(0..=2 * SIDE).map(score).collect::<Vec<_>>());
        let at = |time: f64| {
            (time > LEAST_TIME)
                .then(|| distribution.quantiles(time, &scores, context))
                .transpose()
                .map(Quantiles)
        };
        let (common, own) = rayon::join(|| at(correlation), || at(1.0 - correlation));
        Ok(Self { correlation, common: common?, own: own? })
    }
}

fn score(index: usize) -> f64 {
    REACH * (index as f64 / SIDE as f64 - 1.0)
}

impl Quantiles {
    pub fn is_still(&self) -> bool {
        self.0.is_none()
    }

    /// Discretises by the trapezoidal rule in the score, with at most `intervals` intervals (a power of two). The
    /// middle atom is the median.
    pub fn atoms(&self, intervals: usize) -> Atoms {
        let Some(all) = &self.0 else {
            return Atoms { values: Column::new(&[0.0]), weights: vec![1.0] };
        };
        let indices = (0..=2 * SIDE).step_by((2 * SIDE / intervals).max(1));
        let total: f64 = indices.clone().map(|index| normal::density(score(index))).sum();
        let (values, weights): (Vec<f64>, _) = indices
            .map(|index| (all.values()[index], normal::density(score(index)) / total))
            .unzip();
        Atoms { values: Column::new(&values), weights }
    }

    /// The quantiles at `scores`, by linear interpolation. Its error of about 1e-7 is far below sampling error.
    pub fn at(&self, scores: &Block) -> Block {
        let Some(all) = self.0.as_ref().map(Column::values) else { return Block::default() };
        scores.map(|score| {
            let position = (score / REACH + 1.0) * SIDE as f64;
            let below = (position as usize).min(2 * SIDE - 1);
            all[below] + (position - below as f64) * (all[below + 1] - all[below])
        })
    }
}
