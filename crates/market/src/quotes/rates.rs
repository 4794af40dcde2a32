//! The short rate: a known part, and under Hull and White (1990) a normal part z of mean zero.

use serde::Deserialize;
use utoipa::ToSchema;

use super::curve::fine_times;
use super::{Curve, CurveSpec, HullWhite, VolatilitySpec};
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
        volatility: VolatilitySpec,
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
    /// The rate's random part, which has no volatility if the rate is deterministic.
    pub noise: HullWhite,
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
        Self::fitted(curve, HullWhite::constant(0.0, 0.0))
    }

    pub fn fitted(curve: Curve, noise: HullWhite) -> Self {
        Self { level: Level::Fitted(curve), noise, shift: 0.0 }
    }

    /// The same noise around another curve.
    pub fn fitted_to(&self, curve: Curve) -> Self {
        Self::fitted(curve, self.noise.clone())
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
        self.noise.is_stochastic()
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

    /// The times at which the rate's mean or its volatility jumps.
    pub fn kinks(&self) -> impl Iterator<Item = f64> {
        if let Level::Fitted(curve) = &self.level { Some(curve.kinks()) } else { None }
            .into_iter()
            .flatten()
            .chain(self.noise.changes())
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
                    theta * time + (r0 - theta) * self.noise.duration(time)
                }
            }
    }

    /// The derivative of [`Self::mean_integral`] with respect to the rate input that rho differentiates.
    pub fn duration(&self, time: f64) -> f64 {
        if let Level::Fitted(_) = self.level { time } else { self.noise.duration(time) }
    }

    pub fn discount(&self, time: f64) -> f64 {
        (0.5 * self.variance_of_integral(time) - self.mean_integral(time)).exp()
    }

    pub fn variance_of_integral(&self, time: f64) -> f64 {
        self.noise.variance_of_integral([0.0, time])
    }
}

impl ShortRateSpec {
    fn check(&self, today: &AsOf, at: &Field) -> Checked<Rates> {
        let &Self::HullWhite { mean_reversion, ref volatility, r0, theta, ref curve } = self;
        let noise = HullWhite::check(mean_reversion, volatility, today, at);
        let level = match (r0, theta, curve) {
            (None, None, Some(curve)) => Level::Fitted(curve.check(today, &at.at("curve"))?),
            (Some(r0), Some(theta), None) => {
                let [r0, theta] = [("r0", r0), ("theta", theta)]
                    .map(|(name, rate)| at.at(name).rate(rate, Curve::RATES));
                Level::Reverting { r0: r0?, theta: theta? }
            }
            _ => return Err(at.refuse("needs either both `r0` and `theta`, or `curve`")),
        };
        Ok(Rates { level, noise: noise?, shift: 0.0 })
    }
}
