//! A smile as total implied variance w at the log strike k = ln(strike / forward).

use super::{Claim, ExpiryData, Valuation, black};
use crate::base::{Context, Result};
use crate::math::{Estimate, normal};

/// A function of k, and its first three derivatives.
pub type Jet = [f64; 4];

/// Smiles at every expiry after today.
pub trait TotalVariance: Send + Sync {
    fn at(&self, k: f64, expiry: f64) -> Jet;

    /// Like [`Self::at`] under sticky strikes, where `moved` gives how far the log forward of an expiry has moved. `k`
    /// is measured from the moved forward.
    fn at_moved(&self, k: f64, expiry: f64, moved: &dyn Fn(f64) -> f64) -> Jet {
        self.at(k + moved(expiry), expiry)
    }

    /// The approximate minimum volatility over all strikes and expiries.
    fn least_volatility(&self) -> f64;

    /// The largest error in a volatility that goes without a warning.
    fn table_error(&self) -> f64 {
        0.0
    }

    /// The times of its slices.
    fn expiries(&self) -> Vec<f64>;

    /// Whether a strike's volatility at this expiry stays as it is when the forwards move.
    fn stays_at(&self, _expiry: f64) -> bool {
        true
    }

    /// The log strikes at which it is less smooth.
    fn breaks(&self, expiry: f64) -> Vec<f64>;

    /// The log strikes between which the density is negative, at an expiry that is no slice's.
    fn arbitrage_between_slices(&self, _expiry: f64) -> Option<[f64; 2]> {
        None
    }

    /// The nearest smile without arbitrage, if this expiry's has any.
    fn repaired(&self, _expiry: f64, _context: &Context) -> Result<Option<Box<dyn TotalVariance>>> {
        Ok(None)
    }
}

/// The two slices around an expiry, or the one that it is at or beyond. `slices` rise in expiry.
pub fn neighbours<S>(slices: &[(f64, S)], expiry: f64) -> &[(f64, S)] {
    let next = slices.partition_point(|&(own, _)| own < expiry).min(slices.len() - 1);
    &slices[next - usize::from(next > 0 && expiry < slices[next].0)..=next]
}

/// Total variance that is linear in time through two [`neighbours`], or through one and the origin.
pub fn blend<S>(neighbours: &[(f64, S)], expiry: f64, at: impl Fn(&(f64, S)) -> Jet) -> Jet {
    let last @ (end, _) = &neighbours[neighbours.len() - 1];
    let (start, first) = if let [first @ (start, _), _] = neighbours {
        (*start, at(first))
    } else {
        (0.0, [0.0; 4])
    };
    let share = (expiry - start) / (end - start);
    let last = at(last);
    std::array::from_fn(|order| (1.0 - share) * first[order] + share * last[order])
}

/// The smile's density over that of Black's law at its volatility (Gatheral and Jacquier 2014, eq. 2.1).
pub fn density_factor(k: f64, [w, slope, curvature, _]: Jet) -> f64 {
    (1.0 - 0.5 * k * slope / w).powi(2) - 0.25 * slope * slope * (1.0 / w + 0.25) + 0.5 * curvature
}

/// √w, and its first three derivatives with respect to k.
#[derive(Clone, Copy)]
pub struct Deviation {
    pub level: f64,
    derivatives: [f64; 3],
}

impl Deviation {
    pub fn of([w, first, second, third]: Jet) -> Self {
        let level = w.sqrt();
        let per_level = if level < black::LEAST_DEVIATION { 0.0 } else { 1.0 / level };
        let slope = 0.5 * first * per_level;
        let curvature = (0.5 * second - slope * slope) * per_level;
        Self {
            level,
            derivatives: [slope, curvature, (0.5 * third - 3.0 * slope * curvature) * per_level],
        }
    }

    pub fn shifted(self, shift: f64) -> Self {
        Self { level: self.level + shift, ..self }
    }
}

/// How a strike's deviation and its skew change with the log forward: the first two derivatives of each.
#[derive(Clone, Copy, Default)]
pub struct SmileDynamics([f64; 4]);

impl SmileDynamics {
    /// The drift of a smile that moves with the forward.
    pub fn floating(Deviation { derivatives: [skew, second, third], .. }: Deviation) -> Self {
        Self([-skew, second, -second, third])
    }

    /// Takes central differences of the deviations at three log forwards that are `step` apart.
    pub fn between(deviations: [Deviation; 3], step: f64) -> Self {
        let differences = |[down, own, up]: [f64; 3]| {
            [0.5 * (up - down) / step, (up - 2.0 * own + down) / (step * step)]
        };
        let [slope, bend] = differences(deviations.map(|deviation| deviation.level));
        let [skew_slope, skew_bend] =
            differences(deviations.map(|deviation| deviation.derivatives[0]));
        Self([slope, bend, skew_slope, skew_bend])
    }
}

/// Black's value at the smile's volatility. A digital is the derivative of that price with respect to the strike, so it
/// includes the skew. The Greeks include the smile's `drift`.
pub fn value(
    claim: Claim,
    at_expiry: &ExpiryData,
    deviation: Deviation,
    drift: SmileDynamics,
) -> Valuation {
    let ExpiryData { expiry, forward, .. } = *at_expiry;
    let s = deviation.level;
    let volatility = deviation.level / expiry.sqrt();
    let flat = black::value(claim, forward, expiry, volatility);
    if s < black::LEAST_DEVIATION {
        return flat;
    }
    // The suffixes x and xx mark derivatives with respect to x = ln(forward).
    let [skew, ..] = deviation.derivatives;
    let SmileDynamics([s_x, s_xx, skew_x, skew_xx]) = drift;
    let d2 = (forward / claim.strike).ln() / s - 0.5 * s;
    let d1 = d2 + s;
    let d2_x = (1.0 - d1 * s_x) / s;
    let d1_x = d2_x + s_x;
    let peak = normal::density(d2);
    if !claim.digital {
        let weight = claim.strike * peak / forward;
        let gamma = weight * (d1_x - d2 * d2_x * s_x + s_xx - s_x) / forward;
        return Valuation { delta: flat.delta + weight * s_x, gamma, ..flat };
    }
    let peak = claim.option.sign() * peak;
    let lean = 1.0 + d2 * skew;
    let d2_xx = -(d2_x * s_x + d1_x * s_x + d1 * s_xx) / s;
    let by_x = peak * (d2_x * lean - skew_x);
    let by_xx =
        peak * (d2_xx * lean + d2_x * (d2_x * skew + d2 * skew_x) - skew_xx) - d2 * d2_x * by_x;
    Valuation {
        price: flat.price
            + Estimate::new(
                -peak * skew,
                8.0 * f64::EPSILON * (peak * skew).abs() * (1.0 + d2.abs() * (d1.abs() + 1.0 / s)),
            ),
        delta: by_x / forward,
        gamma: (by_xx - by_x) / (forward * forward),
        vega: flat.vega * lean,
        ..flat
    }
}
