//! The random part z of a Hull-White (1990) short rate: dz = −a z dt + σ(t) dW, with σ constant in steps.

use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::time::{AsOf, Time};

pub const VOLATILITIES: [f64; 2] = [0.0, 1.0];
pub const MAX_STEPS: usize = 200;

/// The normal volatility of a short rate, as a decimal per √year: 0.01 is 100 basis points.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = RateVolatility)]
pub enum VolatilitySpec {
    /// A constant volatility.
    Flat(f64),
    /// A volatility that changes with time.
    Steps(VolatilitySteps),
}

/// A piecewise constant volatility. The last value continues beyond the last time.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct VolatilitySteps {
    /// The times at which the steps end, rising.
    pub times: Vec<Time>,
    /// The volatility that holds up to each time.
    pub values: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct HullWhite {
    pub mean_reversion: f64,
    /// Rising times, each with the volatility up to it. There is at least one.
    pub steps: Arc<[(f64, f64)]>,
}

impl VolatilitySpec {
    fn check(&self, today: &AsOf, at: &Field) -> Checked<Vec<(f64, f64)>> {
        match self {
            Self::Flat(value) => Ok(vec![(1.0, at.within(*value, VOLATILITIES)?)]),
            Self::Steps(VolatilitySteps { times, values }) => {
                at.at("times").at_most(times.len(), MAX_STEPS, "times")?;
                today.steps(times, ("values", values), VOLATILITIES, at)
            }
        }
    }
}

impl From<&HullWhite> for VolatilitySpec {
    fn from(model: &HullWhite) -> Self {
        let (times, values) =
            model.steps.iter().map(|&(time, value)| (Time::Years(time), value)).unzip();
        Self::Steps(VolatilitySteps { times, values })
    }
}

impl HullWhite {
    pub fn constant(mean_reversion: f64, volatility: f64) -> Self {
        Self { mean_reversion, steps: [(1.0, volatility)].into() }
    }

    /// Reads `mean_reversion` and `volatility`, which are fields of the object `at`.
    pub fn check(
        mean_reversion: f64,
        volatility: &VolatilitySpec,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Self> {
        let mean_reversion = at.at("mean_reversion").within(mean_reversion, [0.0, 100.0]);
        let steps = volatility.check(today, &at.at("volatility"))?.into();
        Ok(Self { mean_reversion: mean_reversion?, steps })
    }

    pub fn is_stochastic(&self) -> bool {
        self.steps.iter().any(|&(_, volatility)| volatility != 0.0)
    }

    /// The end of each step but the last, which goes on.
    pub fn step_ends(&self) -> impl Iterator<Item = f64> + Clone {
        self.steps[..self.steps.len() - 1].iter().map(|&(time, _)| time)
    }

    /// The times at which the volatility changes.
    pub fn changes(&self) -> impl Iterator<Item = f64> {
        self.steps.array_windows().filter(|[own, next]| own.1 != next.1).map(|[own, _]| own.0)
    }

    /// Each volatility that holds within a span, with the times from its end and from its start to the span's end.
    fn pieces(&self, [from, to]: [f64; 2]) -> impl Iterator<Item = (f64, [f64; 2])> {
        let inner = self.step_ends();
        let spans = zip([0.0].into_iter().chain(inner.clone()), inner.chain([f64::INFINITY]));
        let pieces = zip(spans, &*self.steps).take_while(move |((start, _), _)| *start < to);
        pieces.filter(move |((_, end), _)| *end > from).map(
            move |((start, end), &(_, volatility))| {
                (volatility, [to - end.min(to), to - start.max(from)])
            },
        )
    }

    /// The root of the mean square of the volatility over a span. It is exact where the volatility is constant.
    pub fn volatility(&self, span @ [from, to]: [f64; 2]) -> f64 {
        let mut pieces = self.pieces(span);
        let first = pieces.next().map_or(0.0, |(volatility, _)| volatility);
        if pieces.all(|(volatility, _)| volatility == first) {
            return first;
        }
        let squares = self.pieces(span).map(|(own, [near, far])| own * own * (far - near));
        (squares.sum::<f64>() / (to - from)).sqrt()
    }

    /// B(t), the sensitivity of a bond of this length to z.
    pub fn duration(&self, length: f64) -> f64 {
        decayed(self.mean_reversion, length)
    }

    /// The variance of z at the end of a span, given z at its start.
    pub fn variance(&self, span: [f64; 2]) -> f64 {
        let speed = 2.0 * self.mean_reversion;
        let piece = |(own, [near, far]): (f64, [f64; 2])| {
            own * own * (-speed * near).exp() * decayed(speed, far - near)
        };
        self.pieces(span).map(piece).sum()
    }

    /// The largest standard deviation that z has up to a time.
    pub fn greatest_deviation(&self, time: f64) -> f64 {
        let times = self.changes().filter(|&change| change < time).chain([time]);
        times.map(|time| self.variance([0.0, time])).fold(0.0, f64::max).sqrt()
    }

    /// The variance of z's integral over a span, given z at its start.
    pub fn variance_of_integral(&self, span: [f64; 2]) -> f64 {
        self.sum(span, 2, |length| b_integrals(self.mean_reversion, length)[2])
    }

    /// The covariance of z's integral up to a time with z then.
    pub fn covariance_with_rate(&self, time: f64) -> f64 {
        self.sum([0.0, time], 2, |length| 0.5 * self.duration(length).powi(2))
    }

    /// The covariance of z's integral up to a time with the Brownian motion then.
    pub fn covariance_with_driver(&self, time: f64) -> f64 {
        self.sum([0.0, time], 1, |length| b_integrals(self.mean_reversion, length)[1])
    }

    /// The integral of a power of σ times a function of the time left, given that function's own integral.
    fn sum(&self, span: [f64; 2], power: i32, integral: impl Fn(f64) -> f64) -> f64 {
        let piece = |(own, [near, far]): (f64, [f64; 2])| {
            own.powi(power) * (integral(far) - if near > 0.0 { integral(near) } else { 0.0 })
        };
        self.pieces(span)
            .filter(|&(own, _)| own != 0.0)
            .map(piece)
            .fold(0.0, |total, piece| total + piece)
    }
}

/// B(t) = (1 - exp(-at)) / a, and the integrals of B and B².
pub fn b_integrals(a: f64, time: f64) -> [f64; 3] {
    let x = a * time;
    let b = decayed(a, time);
    if x > 0.1 {
        return [b, (time - b) / a, (time - b - 0.5 * a * b * b) / (a * a)];
    }
    let mut term = 0.5;
    let mut sums = [0.0; 2];
    for n in 0..12 {
        sums = [sums[0] + term, sums[1] + term * (2f64.powi(n + 2) - 2.0) / f64::from(n + 3)];
        term *= -x / f64::from(n + 3);
    }
    [b, sums[0] * time * time, sums[1] * time.powi(3)]
}

/// The integral of exp(-speed × s) up to `time`.
pub fn decayed(speed: f64, time: f64) -> f64 {
    if speed * time < 1e-100 { time } else { -(-speed * time).exp_m1() / speed }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_meets_the_formula_where_they_change_over() {
        let integrals = |mean_reversion| b_integrals(mean_reversion, 2.0);
        let [below, above] = [0.05, 0.05 + 1e-15].map(integrals);
        assert!((0..3).all(|i| (below[i] - above[i]).abs() < 1e-12), "{below:?} {above:?}");
        assert_eq!(integrals(0.0), [2.0, 2.0, 8.0 / 3.0]);
    }

    #[test]
    fn the_moments_under_steps_are_their_integrals() {
        let model =
            HullWhite { mean_reversion: 0.3, steps: [(1.0, 0.01), (2.0, 0.0), (2.5, 0.03)].into() };
        let integral = |from: f64, integrand: &dyn Fn(f64, f64) -> f64| {
            let times =
                (0..40_000).map(|step| 1e-4 * (f64::from(step) + 0.5)).filter(|&time| time > from);
            let volatility =
                |time: f64| if time < 1.0 { 0.01 } else { 0.03 * f64::from(time > 2.0) };
            1e-4 * times.map(|time| integrand(volatility(time), 4.0 - time)).sum::<f64>()
        };
        let b = |left: f64| (1.0 - (-0.3 * left).exp()) / 0.3;
        for (found, expected) in [
            (
                model.variance([0.5, 4.0]),
                integral(0.5, &|own, left| (own * (-0.3 * left).exp()).powi(2)),
            ),
            (
                model.variance_of_integral([0.5, 4.0]),
                integral(0.5, &|own, left| (own * b(left)).powi(2)),
            ),
            (
                model.covariance_with_rate(4.0),
                integral(0.0, &|own, left| own * own * b(left) * (-0.3 * left).exp()),
            ),
            (model.covariance_with_driver(4.0), integral(0.0, &|own, left| own * b(left))),
            (model.volatility([0.5, 4.0]).powi(2) * 3.5, integral(0.5, &|own, _| own * own)),
        ] {
            assert!((found / expected - 1.0).abs() < 1e-8, "{found} {expected}");
        }
    }
}
