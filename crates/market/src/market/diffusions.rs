//! The market in the form that PDE grids and Monte Carlo paths use.

use std::iter::zip;

use super::MarketData;
use super::shift::Shift;
use crate::base::Result;
use crate::models::Diffusion;
use crate::quotes::Rates;

/// Assets under Black-Scholes or Heston, and their short rate.
#[derive(Clone)]
pub struct Diffusions {
    pub data: MarketData,
    pub rates: Rates,
    pub assets: Vec<Diffusion>,
}

impl Diffusions {
    pub fn of(market: &MarketData) -> Result<Self> {
        let assets =
            market.assets.iter().map(|asset| Diffusion::of(asset)).collect::<Result<_>>()?;
        Ok(Self { data: market.clone(), rates: market.rates()?.clone(), assets })
    }

    /// Applies a shift but keeps each `spot` at today's value, since grids are in units of the spot. A spot shift
    /// therefore changes only the proportional drops caused by cash dividends.
    pub fn shifted(&self, shift: Shift) -> Result<Self> {
        let mut shifted = Self::of(&self.data.shifted(&[shift])?)?;
        zip(&mut shifted.assets, &self.assets).for_each(|(moved, own)| moved.spot = own.spot);
        Ok(shifted)
    }
}
