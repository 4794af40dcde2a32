//! The short rate: a known part, and under Hull and White (1990) a normal part z of mean zero.

use serde::Deserialize;
use utoipa::ToSchema;

use super::curve::fine_times;
use super::{Curve, CurveSpec};
use crate::base::{Checked, Field};
use crate::time::AsOf;

/// A stochastic short rate.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = ShortRate)]
pub enum ShortRateSpec {
    /// dr = `mean_reversion` (`theta` − r) dt + `volatility` dW, or the same fitted to a `curve`.
    HullWhite {
        /// The speed of mean reversion, per year, not negative.
        mean_reversion: f64,
        /// The normal volatility of the rate, as a decimal per √year: 0.01 is 100 basis points.
        volatility: f64,
        /// Today's short rate, as a decimal per year. It requires `theta`. Rho is the derivative with respect to it.
        r0: Option<f64>,
        /// The long-run level of the short rate, as a decimal per year.
        theta: Option<f64>,
        /// The curve to reprice, instead of `r0` and `theta`. Rho is the derivative with respect to its parallel shift.
        curve: Option<CurveSpec>,
    },
}

#[derive(Clone, Debug)]
pub struct Rates {
    level: Level,
    pub mean_reversion: f64,
    /// Zero if the rate is deterministic.
    pub volatility: f64,
    /// Added to the rate input that rho differentiates: `r0`, or every zero rate of the curve.
    shift: f64,
}

#[derive(Clone, Debug)]
enum Level {
    Fitted(Curve),
    Reverting { r0: f64, theta: f64 },
}

impl Rates {
    /// Reads `rate` or `short_rate`, which are fields of the object `root`.
    pub fn check(
        rate: Option<&CurveSpec>,
        short_rate: Option<&ShortRateSpec>,
        today: &AsOf,
        root: &Field,
    ) -> Checked<Self> {
        match (rate, short_rate) {
            (Some(rate), None) => rate.check(today, &root.at("rate")).map(Self::known),
            (None, Some(short_rate)) => short_rate.check(today, &root.at("short_rate")),
            (None, None) => Err(root.at("rate").refuse("is missing: give `rate` or `short_rate`")),
            (Some(_), Some(_)) => {
                Err(root.at("short_rate").refuse("cannot be given together with `rate`"))
            }
        }
    }

    pub fn known(curve: Curve) -> Self {
        Self { level: Level::Fitted(curve), mean_reversion: 0.0, volatility: 0.0, shift: 0.0 }
    }

    /// The noise alone: a rate fitted to a curve of zero. It reads two fields of the object `at`.
    pub fn noise(mean_reversion: f64, volatility: f64, at: &Field) -> Checked<Self> {
        let mean_reversion = at.at("mean_reversion").within(mean_reversion, [0.0, 100.0]);
        let volatility = at.at("volatility").within(volatility, [0.0, 1.0]);
        Ok(Self {
            mean_reversion: mean_reversion?,
            volatility: volatility?,
            ..Self::known(Curve::flat(0.0))
        })
    }

    /// The same noise around another curve.
    pub fn fitted_to(&self, curve: Curve) -> Self {
        Self { level: Level::Fitted(curve), shift: 0.0, ..*self }
    }

    /// Today's discount curve.
    pub fn curve(&self) -> Curve {
        match &self.level {
            Level::Fitted(curve) => curve.shifted(self.shift),
            Level::Reverting { .. } => Curve::of_integrals(fine_times().map(|time| {
                (time, self.mean_integral(time) - 0.5 * self.variance_of_integral(time))
            })),
        }
    }

    pub fn is_stochastic(&self) -> bool {
        self.volatility > 0.0
    }

    pub fn shifted(&self, shift: f64) -> Self {
        Self { shift: self.shift + shift, ..self.clone() }
    }

    /// The number of nodes of the curve, or 1 if there is no curve.
    pub fn bucket_count(&self) -> usize {
        if let Level::Fitted(curve) = &self.level { curve.node_count() } else { 1 }
    }

    /// Shifts one node of the curve. Shifting every bucket equals [`Self::shifted`].
    pub fn with_bucket_shifted(&self, bucket: usize, shift: f64) -> Self {
        let Level::Fitted(curve) = &self.level else { return self.shifted(shift) };
        Self {
            level: Level::Fitted(
                curve.with_nodes_shifted(|node| f64::from(node == bucket) * shift),
            ),
            ..self.clone()
        }
    }

    /// The times at which the rate's mean jumps.
    pub fn kinks(&self) -> impl Iterator<Item = f64> {
        if let Level::Fitted(curve) = &self.level { Some(curve.kinks()) } else { None }
            .into_iter()
            .flatten()
    }

    /// The rate, if it is deterministic and constant up to `time`.
    pub fn flat_until(&self, time: f64) -> Option<f64> {
        match &self.level {
            Level::Fitted(curve) if !self.is_stochastic() => {
                Some(curve.flat_until(time)? + self.shift)
            }
            _ => None,
        }
    }

    /// The integral of the rate's mean.
    pub fn mean_integral(&self, time: f64) -> f64 {
        self.shift * self.duration(time)
            + match self.level {
                Level::Fitted(ref curve) => {
                    curve.integral(time) + 0.5 * self.variance_of_integral(time)
                }
                Level::Reverting { r0, theta } => {
                    theta * time + (r0 - theta) * self.b_integrals(time)[0]
                }
            }
    }

    /// The derivative of [`Self::mean_integral`] with respect to the rate input that rho differentiates.
    pub fn duration(&self, time: f64) -> f64 {
        if let Level::Fitted(_) = self.level { time } else { self.b_integrals(time)[0] }
    }

    pub fn discount(&self, time: f64) -> f64 {
        (0.5 * self.variance_of_integral(time) - self.mean_integral(time)).exp()
    }

    pub fn variance_of_integral(&self, time: f64) -> f64 {
        self.volatility.powi(2) * self.b_integrals(time)[2]
    }

    /// The standard deviation of z.
    pub fn deviation(&self, time: f64) -> f64 {
        self.volatility * decayed(2.0 * self.mean_reversion, time).sqrt()
    }

    /// The [`b_integrals`] at this rate's mean reversion.
    pub fn b_integrals(&self, time: f64) -> [f64; 3] {
        b_integrals(self.mean_reversion, time)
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

impl ShortRateSpec {
    fn check(&self, today: &AsOf, at: &Field) -> Checked<Rates> {
        let &Self::HullWhite { mean_reversion, volatility, r0, theta, ref curve } = self;
        let noise = Rates::noise(mean_reversion, volatility, at);
        let level = match (r0, theta, curve) {
            (None, None, Some(curve)) => Level::Fitted(curve.check(today, &at.at("curve"))?),
            (Some(r0), Some(theta), None) => {
                let [r0, theta] = [("r0", r0), ("theta", theta)]
                    .map(|(name, rate)| at.at(name).rate(rate, Curve::RATES));
                Level::Reverting { r0: r0?, theta: theta? }
            }
            _ => return Err(at.refuse("needs either both `r0` and `theta`, or `curve`")),
        };
        Ok(Rates { level, ..noise? })
    }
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
}
