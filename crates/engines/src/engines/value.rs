//! A value in a form from which differences between markets get their own errors.
//!
//! Prices on the same grids or the same paths have nearly the same errors. So a difference is taken on each grid and in
//! each lane of paths first, and its error is judged afterwards.

use std::array::from_fn;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub};

use serde::{Deserialize, Serialize};

use crate::base::{Accuracy, Price, step_bias};
use crate::math::Estimate;
use crate::math::simd::{Block, WIDTH, sum};

/// The orders at which the errors of time steps and of smoothing are taken to fall. Both may fall faster.
const STEP_ORDER: f64 = 1.0;
const SMOOTHING_ORDER: f64 = 2.0;

/// The sum of its parts.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Value {
    /// A part whose errors add, such as rounding.
    exact: [f64; 2],
    /// A part on three grids, each twice as fine as the last.
    levels: [f64; 3],
    /// An error with a sign, which moves smoothly with the market.
    systematic: f64,
    sampled: Option<Box<Sampled>>,
}

/// The mean in each lane of a simulation. Lanes are independent of one another, whatever else they share.
#[derive(Clone, Copy, Default, Deserialize, Serialize)]
pub struct Sampled {
    pub means: Block,
    /// The change in each mean with half the time steps' length, and with twice the smoothing.
    pub by_steps: Block,
    pub by_smoothing: Block,
}

/// Richardson's limit of a second-order sequence. Its error is judged by the limit of the two coarser
/// grids, and by a share of the last step in case those agree by chance.
pub fn extrapolated([coarse, middle, fine]: [f64; 3]) -> Estimate {
    let earlier = middle - coarse;
    let last = fine - middle;
    let error = (4.0 * last - earlier).abs() / 3.0 + (last.abs() + 0.25 * earlier.abs()) / 12.0;
    Estimate::new(fine + last / 3.0, error + 1e-12 * fine.abs())
}

/// The mean of independent lanes, with its standard error.
pub fn mean_of_lanes(lanes: &Block) -> Estimate {
    let count = WIDTH as f64;
    let mean = sum(lanes) / count;
    let squares = sum(&lanes.map(|lane| (lane - mean).powi(2)));
    Estimate::new(mean, (squares / (count * (count - 1.0))).sqrt())
}

impl Sampled {
    /// The means with the bias that each lane shows, from time steps and from any other source.
    pub fn with_biases(means: Block, [of_steps, other]: [Block; 2]) -> Self {
        Self {
            means,
            by_steps: of_steps.map(|bias| bias * (0.5f64.powf(STEP_ORDER) - 1.0)),
            by_smoothing: other.map(|bias| bias * (2f64.powf(SMOOTHING_ORDER) - 1.0)),
        }
    }

    fn plus(self, factor: f64, other: &Self) -> Self {
        let plus = |own: Block, other: &Block| from_fn(|lane| own[lane] + factor * other[lane]);
        Self {
            means: plus(self.means, &other.means),
            by_steps: plus(self.by_steps, &other.by_steps),
            by_smoothing: plus(self.by_smoothing, &other.by_smoothing),
        }
    }

    pub fn price(&self) -> Price {
        let Estimate { value, error } = mean_of_lanes(&self.means);
        let bias = step_bias(mean_of_lanes(&self.by_steps), 0.5, STEP_ORDER)
            + step_bias(mean_of_lanes(&self.by_smoothing), 2.0, SMOOTHING_ORDER);
        Price::new(value, Accuracy::standard_error(error) + bias)
    }
}

impl Value {
    pub fn on_grids(levels: [f64; 3]) -> Self {
        Self { levels, ..Self::default() }
    }

    /// A value whose error is a smooth function of the market, so that only its rounding adds up.
    pub fn smooth(Estimate { value, error }: Estimate) -> Self {
        Self::from(Estimate::new(value, 4.0 * f64::EPSILON * value.abs())).with_systematic(error)
    }

    pub fn with_systematic(self, error: f64) -> Self {
        Self { systematic: self.systematic + error, ..self }
    }

    pub fn systematic(&self) -> f64 {
        self.systematic.abs()
    }

    pub fn widened(self, error: f64) -> Self {
        self + Estimate::new(0.0, error).into()
    }

    /// A simulated derivative, whose bias now has that of its step. `coarser` is the same with twice the step.
    pub fn with_coarser(mut self, coarser: &Self) -> Self {
        if let Some((own, coarser)) = self.sampled.as_deref_mut().zip(coarser.sampled()) {
            own.by_smoothing =
                from_fn(|lane| own.by_smoothing[lane] + coarser.means[lane] - own.means[lane]);
        }
        self
    }

    /// The value once its differences have been taken. From then on errors add, except those of the paths.
    pub fn settled(self) -> Self {
        let Estimate { value, error } = self.deterministic();
        Self { exact: [value, error], sampled: self.sampled, ..Self::default() }
    }

    fn deterministic(&self) -> Estimate {
        Estimate::new(self.exact[0], self.exact[1] + self.systematic.abs())
            + extrapolated(self.levels)
    }

    pub fn sampled(&self) -> Option<&Sampled> {
        self.sampled.as_deref()
    }

    pub fn price(&self) -> Price {
        let own = Price::from(self.deterministic()).scaled(1.0);
        self.sampled().map_or(own, |sampled| own + sampled.price())
    }

    /// Adds a multiple of another value.
    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        self.exact = [
            self.exact[0] + factor * other.exact[0],
            self.exact[1] + factor.abs() * other.exact[1],
        ];
        self.levels = from_fn(|level| self.levels[level] + factor * other.levels[level]);
        self.systematic += factor * other.systematic;
        if let Some(other) = other.sampled() {
            let own = self.sampled.get_or_insert_default();
            **own = own.plus(factor, other);
        }
    }

    pub fn combination<'a>(terms: impl IntoIterator<Item = (f64, &'a Self)>) -> Self {
        let mut total = Self::default();
        terms.into_iter().for_each(|(factor, term)| total.add_scaled(factor, term));
        total
    }
}

impl From<Estimate> for Value {
    fn from(Estimate { value, error }: Estimate) -> Self {
        Self { exact: [value, error], ..Self::default() }
    }
}

impl From<Sampled> for Value {
    fn from(sampled: Sampled) -> Self {
        Self { sampled: Some(Box::new(sampled)), ..Self::default() }
    }
}

impl AddAssign<&Self> for Value {
    fn add_assign(&mut self, other: &Self) {
        self.add_scaled(1.0, other);
    }
}

impl Add for Value {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self += &other;
        self
    }
}

impl Sub for &Value {
    type Output = Value;

    fn sub(self, other: Self) -> Value {
        Value::combination([(1.0, self), (-1.0, other)])
    }
}

impl Mul<f64> for &Value {
    type Output = Value;

    fn mul(self, factor: f64) -> Value {
        Value::combination([(factor, self)])
    }
}

impl Sum for Value {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_errors_cancel_in_a_difference_until_it_is_settled() {
        let on_grids =
            |exact: f64| Value::on_grids([16.0, 4.0, 1.0].map(|share| exact + 1e-3 * share));
        let noisy = |mean: f64| {
            Value::from(Sampled {
                means: from_fn(|lane| mean + (lane % 2) as f64),
                ..Sampled::default()
            })
        };
        let [first, second] = [5.0, 3.0].map(|own| on_grids(own) + noisy(own));
        let change = (&first - &second).price();
        assert!((change.value() - 4.0).abs() < 1e-12 && change.error().total() < 1e-11);
        let settled = (&first.settled() - &second.settled()).price().error();
        assert!(settled.value() < 1e-12 && settled.total() > 1e-3);
    }
}
