//! How well a local volatility reproduces the smile that it was made from.

use std::iter::zip;

use super::{Evolved, LocalVolatility};
use crate::base::{Context, Result, Shown};
use crate::math::{Estimate, normal};
use crate::models::{Asset, quoting};
use crate::quotes::{Convention, ExpiryData, OptionType};

/// The tolerated error in implied volatility, from the 10-delta put to the 10-delta call.
const TOLERATED_MISS: f64 = 1e-3;

/// The most by which a local volatility misses a smile, from the 10-delta put to the 10-delta call.
#[derive(Clone, Copy, Default)]
pub struct Miss {
    pub expiry: f64,
    pub volatility: f64,
    /// The error in price, undiscounted and per unit of forward.
    pub price: f64,
}

impl Miss {
    /// Compares the law that a local volatility gives at one expiry with the asset's own smile.
    fn of(law: &Evolved, asset: &Asset, at_expiry: &ExpiryData, context: &Context) -> Result<Self> {
        let model = asset.model.as_ref();
        let [put, call] = [0.9, 0.1].map(|delta| {
            let flat = law.deviation * (0.5 * law.deviation - normal::quantile(delta));
            let found = quoting::at_delta(model, at_expiry, delta, context)?;
            Result::<_>::Ok(found.map_or(flat, |quote| quote.k()))
        });
        let (put, call) = (put?, call?);
        let ks: Vec<f64> = (0..=12).map(|i| put + (call - put) * f64::from(i) / 12.0).collect();
        let strikes: Vec<f64> = ks.iter().map(|k| at_expiry.forward * k.exp()).collect();
        let mut miss = Self { expiry: at_expiry.expiry, ..Self::default() };
        let prices = quoting::time_values(model, at_expiry, &strikes, context)?;
        for ((k, strike), own) in zip(zip(ks, strikes), prices) {
            let found = law.price(OptionType::out_of_the_money(0.0, k), k) * at_expiry.forward;
            let volatility = |price: Estimate| {
                Convention::Black.of_time_value(Estimate::new(price.value, 0.0), strike, at_expiry)
            };
            miss.price = miss.price.max((found - own).value.abs() / at_expiry.forward);
            if let (Ok(found), Ok(own)) = (volatility(found), volatility(own)) {
                miss.volatility = miss.volatility.max((found - own).value.abs());
            }
        }
        Ok(miss)
    }

    /// Like `of`, but starts from the local volatility. There is no miss if it is the asset's own.
    pub fn measure(
        local: &LocalVolatility,
        asset: &Asset,
        expiry: f64,
        context: &Context,
    ) -> Result<Self> {
        let is_own = asset.model.local_volatility(&asset.forwards).is_some();
        let law = (!is_own).then(|| local.evolve(expiry, 0.0, context)).transpose()?.flatten();
        law.map_or(Ok(Self { expiry, ..Self::default() }), |law| {
            Self::of(&law, asset, &asset.forwards.at_expiry(expiry), context)
        })
    }

    pub fn worst(misses: impl IntoIterator<Item = Self>) -> Self {
        misses.into_iter().max_by(|a, b| a.volatility.total_cmp(&b.volatility)).unwrap_or_default()
    }

    pub fn is_tolerated(self) -> bool {
        self.volatility <= TOLERATED_MISS
    }

    pub fn warn(self, asset: &Asset, context: &Context) {
        if !self.is_tolerated() {
            let [points, expiry] =
                [1e4 * self.volatility, self.expiry].map(|x| Shown::to_digits(x, 3));
            context.warn_at(asset.pointer, "smile_not_repriced", || {
                format!("between the 10-delta put and call, its local volatility misses its smile by up to {points} bp of volatility, at expiry {expiry}. A diffusion cannot follow jumps, mass below zero or arbitrage.")
            });
        }
    }
}
