//! Numerical tools. Nothing here knows about finance.

pub mod bridge;
pub mod chebyshev;
pub mod cholesky;
pub mod complex;
pub mod controls;
pub mod differences;
pub mod elementary;
pub mod formula;
pub mod graph;
pub mod lagrange;
pub mod least_squares;
pub mod minimize;
pub mod moments;
pub mod normal;
pub mod normals;
pub mod piecewise;
pub mod quadrature;
pub mod quantiles;
pub mod quasi_newton;
pub mod random;
pub mod roots;
pub mod score_map;
pub mod simd;
pub mod single;
mod sobol;
pub mod spline;
pub mod student;

use std::iter::Sum;
use std::ops::{Add, Mul, Sub};

/// A computed number and an estimate of its absolute error.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub error: f64,
}

impl Estimate {
    #[inline]
    pub fn new(value: f64, error: f64) -> Self {
        Self { value, error }
    }

    /// The same number, with one more source of error.
    #[inline]
    pub fn widened(self, error: f64) -> Self {
        Self::new(self.value, self.error + error)
    }

    /// Moves the number into a range known to hold the true value, which cannot add error.
    pub fn clamped(self, low: f64, high: f64) -> Self {
        Self::new(self.value.clamp(low, high), self.error)
    }
}

impl Add for Estimate {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self::new(self.value + other.value, self.error + other.error)
    }
}

impl Sub for Estimate {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Mul<f64> for Estimate {
    type Output = Self;

    #[inline]
    fn mul(self, factor: f64) -> Self {
        Self::new(self.value * factor, self.error * factor.abs())
    }
}

impl Sum for Estimate {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}

/// Rounds a default tolerance to a number that reads well when it is echoed.
pub fn nearest_power_of_ten(x: f64) -> f64 {
    let exponent = x.log10().round().max(-300.0) as i32;
    10f64.powi(exponent)
}

/// The numbers in rising order, each once.
pub fn sorted_distinct(numbers: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut numbers: Vec<f64> = numbers.into_iter().collect();
    numbers.sort_by(f64::total_cmp);
    numbers.dedup();
    numbers
}

/// The median. For an even count it is the mean of the two middle numbers.
pub fn median(numbers: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut numbers: Vec<f64> = numbers.into_iter().collect();
    numbers.sort_unstable_by(f64::total_cmp);
    let last = numbers.len().checked_sub(1)?;
    Some(numbers[last / 2].midpoint(numbers[last.div_ceil(2)]))
}

/// The indices of the items in order of increasing key. Equal keys keep their order.
pub fn rising_order<T>(items: &[T], key: impl Fn(&T) -> f64) -> Vec<usize> {
    let mut indices: Vec<usize> = (0..items.len()).collect();
    indices.sort_by(|&a, &b| key(&items[a]).total_cmp(&key(&items[b])));
    indices
}

/// How an orthogonal series ends, read from its last twelve coefficients in groups of four, so
/// that one which happens to be small misleads nobody (after Berntsen and Espelid 1991).
struct SeriesTail {
    /// The size of the last coefficients.
    size: f64,
    /// 1 if they fall as slowly as those of a step or a kink, and nearer 0 the faster they fall.
    roughness: f64,
}

impl SeriesTail {
    const TERMS: usize = 12;

    fn of(last: &[f64; Self::TERMS]) -> Self {
        let largest = |terms: &[f64]| terms.iter().fold(0.0, |most, term| term.abs().max(most));
        let [first, middle, end] = [0, 4, 8].map(|start| largest(&last[start..start + 4]));
        let decay = (middle / first).max(end / middle).min(1.0);
        Self {
            size: end.max(decay * middle).max(decay * decay * first),
            // On 32 points no kink, wherever it lies, shows a decay under 0.31.
            roughness: (3.0 * decay).min(1.0),
        }
    }
}
