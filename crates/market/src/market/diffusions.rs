//! A market as grids and paths see it.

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

    /// Each `spot` stays today's, since grids are in units of it. So a shift of a spot shows only in
    /// the drops that cash dividends make.
    pub fn shifted(&self, shift: Shift) -> Result<Self> {
        let mut shifted = Self::of(&self.data.shifted(&[shift])?)?;
        zip(&mut shifted.assets, &self.assets).for_each(|(moved, own)| moved.spot = own.spot);
        Ok(shifted)
    }
}
