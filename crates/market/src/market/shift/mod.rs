//! Shifts of market inputs. Every finite-difference Greek bumps its market through this module.
//!
//! A shifted market is the one that the same request would give with that input changed. So a model's other parameters
//! stay fixed, and cash dividends keep their amounts. In a market [with sticky smiles](MarketData::with_sticky_smiles),
//! implied volatilities stay fixed in place of the parameters.

mod asset;
mod correlation;
mod explain;
mod quotes;
mod rate;
mod spec;
mod time;

pub use spec::ShiftSpec;

use super::MarketData;
use crate::base::Result;
use crate::models::{Asset, Bucket, SmileShift, Sticky};

/// A market input that can be shifted. The index selects an asset or a currency.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RiskFactor {
    /// The spot. If the forwards are quoted, every quoted forward shifts.
    Spot(usize),
    /// The rate less the yield. The yield moves and the rate stays fixed.
    Carry(usize),
    /// The level of volatility that the asset's model defines for vega.
    Volatility(usize),
    /// The implied volatilities of a sticky smile: all, or those of a bucket. Without one, it is [`Self::Volatility`].
    Smile(usize, Bucket),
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
    /// The quotes of a credit, or else its hazard rates: all, or the one of a step.
    CreditInput { credit: usize, bucket: Option<usize> },
    /// The [parameter](super::Dependence::parameter) of the dependence.
    Correlation,
    /// The correlation of two assets or pairs.
    CorrelationOf([usize; 2]),
    /// The years that have passed. Pricers take the same from the times of their trades.
    Time,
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
    /// The same market, whose smiles hold their implied volatilities by strike or by moneyness from now on.
    pub fn with_sticky_smiles(self, sticky: Sticky) -> Self {
        self.with_some_sticky_smiles(sticky, |_| true)
    }

    /// Like [`Self::with_sticky_smiles`], but the assets that are not chosen hold their parameters.
    pub fn with_some_sticky_smiles(
        mut self,
        sticky: Sticky,
        is_chosen: impl Fn(&Asset) -> bool,
    ) -> Self {
        for index in 0..self.assets.len() {
            let asset = self.assets.get_mut(index);
            asset.smile_shift = is_chosen(asset).then(|| SmileShift::new(&asset.forwards, sticky));
        }
        self
    }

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
                RiskFactor::Smile(asset, bucket) => market.shift_smile(asset, bucket, size),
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
                RiskFactor::CreditInput { credit, bucket } => {
                    market.shift_credit_input(credit, bucket, size)?
                }
                RiskFactor::Correlation => market.shift_correlation(size)?,
                RiskFactor::CorrelationOf(assets) => market.shift_correlation_of(assets, size),
                RiskFactor::Time => market.pass_time(size),
            }
        }
        Ok(market)
    }
}

#[cfg(test)]
mod tests;
