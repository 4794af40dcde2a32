//! Shifts of market inputs. Every finite-difference Greek bumps its market through this module.
//!
//! A shifted market is the one that the same request would give with that input changed. So a model's other parameters
//! stay fixed, and cash dividends keep their amounts.

mod asset;
mod correlation;
mod quotes;
mod rate;

use super::MarketData;
use crate::base::Result;

/// A market input that can be shifted. The index selects an asset or a currency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RiskFactor {
    /// The spot. If the forwards are quoted, every quoted forward shifts.
    Spot(usize),
    /// The rate less the yield. The yield moves and the rate stays fixed.
    Carry(usize),
    /// The level of volatility that the asset's model defines for vega.
    Volatility(usize),
    /// Heston's `v0`.
    InitialVariance(usize),
    /// Every zero rate of the curve, or else `r0` or `phi`.
    Rate(usize),
    /// The zero rate at one node of the curve. Shifting all the nodes equals shifting [`Self::Rate`].
    ZeroRate { currency: usize, node: usize },
    /// The volatility of each factor of a Gaussian or Wishart short rate.
    RateVolatility(usize),
    /// The quotes of a curve, or else its zero rates: all, or the one of a node.
    CurveInput { curve: usize, bucket: Option<usize> },
    /// The swaption quotes of a currency, or else its Hull-White volatilities: all, or the one of a step.
    ShortRateInput { currency: usize, bucket: Option<usize> },
    /// The [parameter](super::Dependence::parameter) of the dependence.
    Correlation,
}

/// An amount that is added to one input, in its own unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shift {
    pub factor: RiskFactor,
    pub size: f64,
}

impl RiskFactor {
    pub fn by(self, size: f64) -> Shift {
        Shift { factor: self, size }
    }
}

impl MarketData {
    /// The shifted market. It shares whatever did not move, so a pricer can use `Arc::ptr_eq` to find reusable work.
    pub fn shifted(&self, shifts: &[Shift]) -> Result<Self> {
        let mut market = self.clone();
        for &Shift { factor, size } in shifts.iter().filter(|shift| shift.size != 0.0) {
            match factor {
                RiskFactor::Spot(asset) => {
                    market.move_forwards(asset, |own| own.with_spot_shifted(size))?
                }
                RiskFactor::Carry(asset) => {
                    market.move_forwards(asset, |own| own.with_carry_shifted(size))?
                }
                RiskFactor::Volatility(asset) => market.shift_volatility(asset, size),
                RiskFactor::InitialVariance(asset) => market.shift_initial_variance(asset, size)?,
                RiskFactor::Rate(currency) => market.shift_rate(currency, None, size)?,
                RiskFactor::ZeroRate { currency, node } => {
                    market.shift_rate(currency, Some(node), size)?
                }
                RiskFactor::RateVolatility(currency) => {
                    market.shift_rate_volatility(currency, size)?
                }
                RiskFactor::CurveInput { curve, bucket } => {
                    market.shift_curve_input(curve, bucket, size)?
                }
                RiskFactor::ShortRateInput { currency, bucket } => {
                    market.shift_short_rate_input(currency, bucket, size)?
                }
                RiskFactor::Correlation => market.shift_correlation(size)?,
            }
        }
        Ok(market)
    }
}

#[cfg(test)]
mod tests;
