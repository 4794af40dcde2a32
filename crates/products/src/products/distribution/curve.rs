//! A distribution function on a grid, and its density.

use serde::Serialize;
use utoipa::ToSchema;

use crate::base::{Context, Pointer, Result};
use crate::copulas::{Marginal, Quantiles};
use crate::math::simd::{Column, padded};
use crate::math::{Estimate, normal};

/// A grid of prices leaves out the probability beyond this score, 3e-6, on each side.
const LAST_SCORE: f64 = 4.5;

/// The finite-difference step, as a fraction of the distribution's width or of the distance into its wing.
const STEP: f64 = 0.01;

/// A density gets an accuracy warning if its error is above this fraction of its peak.
const UNCERTAIN_SHARE: f64 = 1e-2;

/// A distribution, tabulated on a grid of prices.
#[derive(Serialize, ToSchema)]
#[schema(as = DensityCurve)]
pub struct Curve {
    /// The prices, in increasing order. They are closer together near the middle of the distribution.
    grid: Vec<f64>,
    /// The probability density at each price, per unit of price.
    pub(super) density: Vec<f64>,
    /// The probability of ending below each price.
    cdf: Vec<f64>,
    /// Estimates of the largest errors.
    #[schema(inline)]
    error: CurveError,
    #[serde(skip)]
    pub(super) scores: Vec<f64>,
}

#[derive(Serialize, ToSchema)]
struct CurveError {
    /// The largest error of the density, per unit of price.
    density: f64,
    /// The largest error of the distribution function, as a probability.
    cdf: f64,
}

impl Curve {
    pub fn of_marginal(marginal: &Marginal, points: usize) -> Result<Self> {
        let quartile = normal::quantile(0.75);
        let marks = Quantiles::new(marginal).at(&padded([
            -LAST_SCORE,
            -quartile,
            0.0,
            quartile,
            LAST_SCORE,
        ]));
        Self::new(std::array::from_fn(|i| marks[i]), marks[0] > 0.0, points, |prices| {
            let scores = Column::new(prices).map(|prices| marginal.scores(0.0, prices));
            let below = |(&price, &score): (&f64, &f64)| {
                Estimate::new(
                    normal::cdf(score),
                    marginal.probability_error(price) + 4.0 * f64::EPSILON,
                )
            };
            Ok(prices.iter().zip(scores.values()).map(below).collect())
        })
    }

    /// `marks` are the lower end, the three quartiles and the upper end. The grid is evenly spaced in the inverse sinh
    /// of the distance from the median, in prices or, with `logarithms`, in log prices.
    pub fn new(
        marks: [f64; 5],
        logarithms: bool,
        points: usize,
        below: impl Fn(&[f64]) -> Result<Vec<Estimate>>,
    ) -> Result<Self> {
        let [low, lower, median, upper, high] =
            marks.map(|mark| if logarithms { mark.ln() } else { mark });
        let least = if logarithms || median == 0.0 { 1e-9 } else { 1e-9 * median.abs() };
        let width = (upper - lower).max(0.01 * (high - low)).max(least);
        let [from, to] = [low.min(median - width), high.max(median + width)]
            .map(|end| ((end - median) / width).asinh());
        let price = |t: f64| {
            let position = median + width * t.sinh();
            if logarithms { position.exp() } else { position }
        };
        let ts: Vec<f64> =
            (0..points).map(|i| from + (to - from) * i as f64 / (points - 1) as f64).collect();
        let stencil = |&t: &f64| [-1.0, -0.5, 0.0, 0.5, 1.0].map(|offset| price(t + offset * STEP));
        let prices: Vec<[f64; 5]> = ts.iter().map(stencil).collect();
        let found = below(prices.as_flattened())?;

        let slope = |(prices, found): (&[f64; 5], &[Estimate; 5])| {
            let over = |a: usize, b: usize| (found[b] - found[a]) * (1.0 / (prices[b] - prices[a]));
            let (long, short) = (over(0, 4), over(1, 3));
            let gain = (short.value - long.value) / 3.0;
            // A table's errors are smooth, and mostly cancel between points this close.
            Estimate::new((short.value + gain).max(0.0), gain.abs() + 0.1 * short.error)
        };
        let found: &[[Estimate; 5]] = found.as_chunks().0;
        let density: Vec<Estimate> = prices.iter().zip(found).map(slope).collect();
        let cdf: Vec<f64> = found.iter().map(|found| found[2].value.clamp(0.0, 1.0)).collect();
        Ok(Self {
            grid: prices.iter().map(|prices| prices[2]).collect(),
            error: CurveError {
                density: density.iter().map(|slope| slope.error).fold(0.0, f64::max),
                cdf: found.iter().map(|found| found[2].error).fold(0.0, f64::max),
            },
            density: density.iter().map(|slope| slope.value).collect(),
            scores: cdf.iter().map(|&below| normal::quantile(below).clamp(-8.0, 8.0)).collect(),
            cdf,
        })
    }

    pub fn warn(&self, pointer: Pointer, context: &Context) {
        let peak = self.density.iter().copied().fold(0.0, f64::max);
        // An atom between two prices shows only in the distribution function.
        let hides_mass = |i: usize| {
            let most = self.density[i].max(self.density[i - 1]) * (self.grid[i] - self.grid[i - 1]);
            self.cdf[i] - self.cdf[i - 1] > 2.0 * most + UNCERTAIN_SHARE
        };
        if self.error.density > UNCERTAIN_SHARE * peak
            || peak == 0.0
            || (1..self.grid.len()).any(hides_mass)
        {
            context.warn_at(pointer, "rough_density", || {
                "the law has an atom, or a spike finer than the grid, so its density is unreliable there. `cdf` is not affected.".into()
            });
        }
    }
}
