//! Assets and pairs under the measure of another currency than their own.

use super::MarketData;
use crate::base::Result;
use crate::math::sorted_distinct;
use crate::models::Diffusion;
use crate::quotes::Curve;

/// The nodes of a quanto's yield up to its expiry, if its volatilities change with time.
const NODES: u32 = 64;

impl MarketData {
    /// The pair of a currency with the first, and the power of it that is the currency's value in the first.
    pub fn pair_of(&self, currency: usize) -> Option<(usize, f64)> {
        let mut pairs = self
            .assets
            .iter()
            .enumerate()
            .rev()
            .map_while(|(place, pair)| Some((place, (pair.foreign?, pair.currency))));
        pairs.find_map(|(place, own)| match own {
            _ if currency == 0 => None,
            own if own == (currency, 0) => Some((place, 1.0)),
            own if own == (0, currency) => Some((place, -1.0)),
            _ => None,
        })
    }

    /// The pairs whose covariances with an asset, times their signs, it gains as drift when it is paid in `currency`.
    pub fn quanto_pairs(
        &self,
        asset: usize,
        currency: usize,
    ) -> impl Iterator<Item = (usize, f64)> + Clone + use<> {
        let own = self.assets[asset].currency;
        let pair = |currency: usize, sign: f64| {
            self.pair_of(currency).map(|(pair, power)| (pair, sign * power))
        };
        (own != currency)
            .then(|| [pair(currency, 1.0), pair(own, -1.0)])
            .into_iter()
            .flatten()
            .flatten()
    }

    /// The covariance of the logs of two lognormal prices at a time.
    pub fn covariance(&self, assets: [usize; 2], time: f64) -> Option<f64> {
        let [first, second] = assets.map(|asset| self.assets[asset].lognormal_variance(time));
        Some(self.correlation_of(assets) * (first? * second?).sqrt())
    }

    /// What a quanto adds to the log of the forward, if the asset and its pairs are lognormal.
    fn quanto_drift(&self, asset: usize, currency: usize, time: f64) -> Option<f64> {
        self.quanto_pairs(asset, currency)
            .map(|(pair, sign)| Some(sign * self.covariance([asset, pair], time)?))
            .sum()
    }

    /// The mean of a price when it is paid in `currency`, unless a smile leaves that without a formula.
    pub fn forward_in(&self, asset: usize, currency: usize, time: f64) -> Option<f64> {
        Some(
            self.assets[asset].forwards.at_expiry(time).forward
                * self.quanto_drift(asset, currency, time)?.exp(),
        )
    }

    /// The diffusion of an asset with the yield that gives its forwards in `currency`, up to `expiry`.
    pub fn diffusion_in(
        &self,
        asset: usize,
        currency: usize,
        own: &Diffusion,
        expiry: f64,
    ) -> Result<Diffusion> {
        let forwards = &self.assets[asset].forwards;
        if self.assets[asset].currency == currency {
            return Ok(own.clone());
        }
        let rate = self.rates_of(currency)?.curve();
        let is_steady = |asset: usize| self.assets[asset].own_process().is_some();
        let is_steady =
            is_steady(asset) && self.quanto_pairs(asset, currency).all(|(pair, _)| is_steady(pair));
        let even = (1..=NODES)
            .filter(|_| !is_steady)
            .map(|node| expiry * f64::from(node) / f64::from(NODES));
        let kinks =
            [&rate, forwards.rate(), &own.dividend_yield].into_iter().flat_map(Curve::kinks);
        let times = sorted_distinct(kinks.chain(even).filter(|&time| time > 0.0));
        let last = times.last().map_or(1.0, |last| last + 1.0);
        let paid = |time: f64| {
            let carry = rate.integral(time) - forwards.rate().integral(time);
            (
                time,
                own.dividend_yield.integral(time) + carry
                    - self.quanto_drift(asset, currency, time).unwrap_or(0.0),
            )
        };
        Ok(Diffusion {
            dividend_yield: own.dividend_yield.through(times.into_iter().chain([last]).map(paid)),
            ..own.clone()
        })
    }
}
