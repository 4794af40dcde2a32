//! The market in the form that PDE grids and Monte Carlo paths use.

use std::sync::Arc;

use super::MarketData;
use super::shift::Shift;
use crate::base::{Context, Result, parallel};
use crate::models::Diffusion;
use crate::quotes::Rates;

/// The assets of one currency up to a horizon, and their short rate.
#[derive(Clone)]
pub struct Diffusions {
    pub data: MarketData,
    pub rates: Rates,
    pub assets: Vec<Diffusion>,
    horizon: f64,
}

impl Diffusions {
    pub fn of(market: &MarketData, horizon: f64, context: &Context) -> Result<Self> {
        let assets = parallel::try_map(market.assets.iter(), |asset| {
            Diffusion::of(asset, horizon, context)
        })?;
        Ok(Self { data: market.clone(), rates: market.rates()?.clone(), assets, horizon })
    }

    pub fn shifted(&self, shift: Shift, context: &Context) -> Result<Self> {
        self.moved_to(self.data.shifted(&[shift])?, context)
    }

    /// The same in a shifted market. Only the assets that have moved are built again.
    pub fn moved_to(&self, data: MarketData, context: &Context) -> Result<Self> {
        let diffusion =
            |(place, asset): (usize, _)| match Arc::ptr_eq(asset, &self.data.assets[place]) {
                true => Ok(self.assets[place].clone()),
                false => Diffusion::of(asset, self.horizon, context),
            };
        let assets = data.assets.iter().enumerate().map(diffusion).collect::<Result<_>>()?;
        Ok(Self { rates: data.rates()?.clone(), data, assets, horizon: self.horizon })
    }

    /// Warns of each asset whose local volatility misses its smile.
    pub fn warn_of_misses(&self, context: &Context) -> Result<()> {
        let mut assets = self.assets.iter().zip(self.data.assets.iter());
        assets.try_for_each(|(own, asset)| own.warn_of_miss(asset, self.horizon, context))
    }
}
