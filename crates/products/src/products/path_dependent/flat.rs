//! Black-Scholes with constant rates, and the Greeks of any formula in it.

use super::values::Values;
use crate::market::{RiskFactor, Shift};
use crate::math::Estimate;
use crate::math::differences::{Stencil, limits};
use crate::models::Diffusion;
use crate::quotes::Rates;

/// A lower volatility is taken to be this, so that nothing is divided by zero.
const LEAST_VOLATILITY: f64 = 1e-12;

#[derive(Clone, Copy)]
pub struct Flat {
    pub spot: f64,
    pub rate: f64,
    pub dividend_yield: f64,
    pub volatility: f64,
}

impl Flat {
    /// Gives `None` if anything but the spot moves before `expiry`.
    pub fn of(underlying: &Diffusion, rates: &Rates, expiry: f64) -> Option<Self> {
        let market = Self {
            spot: underlying.spot,
            rate: rates.flat_until(expiry)?,
            dividend_yield: underlying.dividend_yield.flat_until(expiry)?,
            volatility: underlying.process.v0.sqrt().max(LEAST_VOLATILITY),
        };
        (!underlying.process.is_heston && underlying.leverage.is_none()).then_some(market)
    }

    /// These constants after a shift. Shifting a whole market would take longer than the formula itself.
    fn shifted(mut self, Shift { factor, size }: Shift) -> Option<Self> {
        match factor {
            RiskFactor::Spot(_) => self.spot += size,
            RiskFactor::Volatility(_) => self.volatility += size,
            RiskFactor::Rate(_) => self.rate += size,
            _ => return None,
        }
        Some(self)
    }

    /// The drift of the log spot.
    pub fn drift(self) -> f64 {
        self.rate - self.dividend_yield - 0.5 * self.volatility.powi(2)
    }

    /// The longest steps that Greeks take in the spot, the volatility and the rate.
    pub fn steps(self, expiry: f64) -> [f64; 3] {
        let deviation = (self.volatility * expiry.sqrt()).clamp(1e-7, 1.0);
        [
            0.05 * deviation * self.spot,
            0.02 * self.volatility,
            (0.05 * deviation / expiry).min(1e-3),
        ]
    }

    /// The values of `count` trades, with Greeks if there are `steps`. `prices` is given a market and the indices of
    /// some trades.
    pub fn values(
        self,
        count: usize,
        steps: Option<[f64; 3]>,
        prices: impl Fn(Self, &[usize]) -> Option<Vec<Estimate>>,
    ) -> Option<Vec<Values>> {
        let today = prices(self, &Vec::from_iter(0..count))?;
        let quotients = |steps: [f64; 3], indices: &[usize]| {
            let pair = |input: usize| {
                let factor =
                    [RiskFactor::Spot(0), RiskFactor::Volatility(0), RiskFactor::Rate(0)][input];
                let [up, down] = [1.0, -1.0]
                    .map(|sign| prices(self.shifted(factor.by(sign * steps[input]))?, indices));
                up.zip(down)
            };
            let pairs = [pair(0)?, pair(1)?, pair(2)?];
            let of_trade = |(i, &index): (usize, &usize)| {
                let slope =
                    |input: usize| (pairs[input].0[i] - pairs[input].1[i]) * (0.5 / steps[input]);
                let bend = pairs[0].0[i] + pairs[0].1[i] - today[index] * 2.0;
                [slope(0), bend * steps[0].powi(-2), slope(1), slope(2)]
            };
            Some(indices.iter().enumerate().map(of_trade).collect())
        };
        let greeks = match steps {
            Some(steps) => limits(count, Stencil::Central, 1e-7, |fraction, indices| {
                quotients(steps.map(|step| step * fraction), indices).ok_or(())
            })
            .ok()?,
            None => vec![Default::default(); count],
        };
        let values = |(&price, greeks)| Values::new(price, greeks);
        Some(today.iter().zip(greeks).map(values).collect())
    }
}
