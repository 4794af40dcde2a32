//! The strikes that the FX market means by a delta (Reiswich and Wystup 2010).

use crate::math::{normal, roots};
use crate::quotes::OptionType;

/// One expiry's conventions. Strikes are given as k = ln(strike / forward).
#[derive(Clone, Copy)]
pub struct DeltaRule {
    /// The foreign discount factor for a spot delta, and 1 for a forward delta.
    pub scale: f64,
    pub is_premium_adjusted: bool,
}

impl DeltaRule {
    /// The log strike of the delta-neutral straddle, at a total volatility.
    pub fn neutral(self, deviation: f64) -> f64 {
        deviation * deviation * if self.is_premium_adjusted { -0.5 } else { 0.5 }
    }

    /// Where an option's delta has this size, if anywhere. A premium-adjusted call's delta rises and then
    /// falls with the strike; the market means the higher of its two strikes.
    pub fn strike(self, option: OptionType, delta: f64, deviation: f64) -> Option<f64> {
        let sign = option.sign();
        let size = delta / self.scale;
        let plain =
            (size < 1.0).then(|| deviation * (0.5 * deviation - sign * normal::quantile(size)));
        if !self.is_premium_adjusted {
            return plain;
        }
        let k = |d2: f64| -deviation * (d2 + 0.5 * deviation);
        let adjusted = |d2: f64| k(d2).exp() * normal::cdf(sign * d2);
        let peak = || {
            roots::invert([-10.0, 10.0], 0.0, 1e-12, |d2| {
                deviation * normal::cdf(d2) / normal::density(d2) - 1.0
            })
        };
        let range = [-10.0, if option == OptionType::Call { peak()? } else { 10.0 }];
        let d2 = roots::invert(range, sign * size, 1e-14, |d2| sign * adjusted(d2))?;
        ((adjusted(d2) / size - 1.0).abs() < 1e-9).then(|| k(d2))
    }
}
