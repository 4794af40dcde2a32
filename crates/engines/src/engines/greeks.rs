//! The Greeks of a trade on one asset, and the theta of any trade.

use std::collections::BTreeMap;
use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::{Trade, in_request_order};
use crate::base::{Result, parallel};
use crate::market::{MarketData, RiskFactor};

/// A one-sided derivative of second order: so many steps, and the weight of the value there. An expiry often lies on a
/// slice or a node, so trades are only ever shortened.
pub const THETA_STENCIL: [(f64, f64); 3] = [(0.0, -1.5), (1.0, 2.0), (2.0, -0.5)];

/// Derivatives of the position's price, per unit of each input, with the model's parameters fixed.
#[derive(Clone, Copy, Debug, Serialize, ToSchema)]
#[schema(as = VanillaGreeks)]
pub struct Greeks {
    /// The derivative with respect to the spot.
    delta: f64,
    /// The second derivative with respect to the spot.
    gamma: f64,
    /// The derivative with respect to a parallel shift of the model's volatility, per 1.00 (not per point).
    vega: f64,
    /// The derivative with respect to a parallel shift of the rate curve, per 1.00 (not per basis point).
    rho: f64,
    /// The change per year as the trade's times and the dividends come nearer. Curves and smiles stay as they are by
    /// time from today.
    pub theta: f64,
}

impl Greeks {
    /// Takes delta, gamma, vega and rho, and returns `None` unless all are finite. Theta is left at 0.
    pub fn finite(all: [f64; 4]) -> Option<Self> {
        let [delta, gamma, vega, rho] = all.map(|greek| greek + 0.0);
        all.iter().all(|greek| greek.is_finite()).then_some(Self {
            delta,
            gamma,
            vega,
            rho,
            theta: 0.0,
        })
    }
}

/// The theta of each position. `span` gives the times of a trade's first and last event that move, and `prices` prices
/// some of the trades in a market, after some years have passed.
pub fn thetas<C: Sync>(
    market: &MarketData,
    trades: &[Trade<C>],
    span: impl Fn(&Trade<C>) -> [f64; 2],
    prices: impl Fn(&MarketData, &[&Trade<C>], f64) -> Result<Vec<f64>> + Sync,
) -> Result<Vec<f64>> {
    let mut by_span = BTreeMap::new();
    let mut by_step = BTreeMap::<u64, Vec<usize>>::new();
    for (place, span) in trades.iter().map(span).enumerate() {
        let step =
            || if span[0] > 0.0 { market.theta_step(0..market.assets.len(), span) } else { 0.0 };
        let step: &f64 = by_span.entry(span.map(f64::to_bits)).or_insert_with(step);
        by_step.entry(step.to_bits()).or_default().push(place);
    }
    let of_step = |(&step, places): (&u64, &Vec<usize>)| {
        let step = f64::from_bits(step);
        let own = Vec::from_iter(places.iter().map(|&place| &trades[place]));
        let mut thetas = vec![0.0; own.len()];
        for (steps, weight) in THETA_STENCIL.into_iter().filter(|_| step > 0.0) {
            let later = market.shifted(&[RiskFactor::Time.by(steps * step)])?;
            let prices = prices(&later, &own, steps * step)?;
            zip(&mut thetas, prices).for_each(|(theta, price)| *theta += weight * price / step);
        }
        Ok(thetas)
    };
    let thetas = parallel::try_map(&by_step, of_step)?;
    Ok(in_request_order(by_step.into_values().flatten(), thetas.into_iter().flatten()))
}

/// The trades with their expiries `elapsed` years nearer.
pub fn shortened<C: Clone>(trades: &[&Trade<C>], elapsed: f64) -> Vec<Trade<C>> {
    trades.iter().map(|&trade| Trade { expiry: trade.expiry - elapsed, ..trade.clone() }).collect()
}
