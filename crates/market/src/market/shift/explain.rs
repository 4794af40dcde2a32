//! Moving an earlier market to today's, one kind of input at a time.

use std::iter::zip;
use std::sync::Arc;

use crate::base::{Checked, Field, Result, quoted};
use crate::market::{Currency, MarketData, Named, RiskFactor};
use crate::models::Asset;
use crate::quotes::Rates;

impl MarketData {
    /// This market with its assets in the order of `today`, and whether it has each. One that it lacks is today's.
    pub fn aligned_to(&self, today: &Self, at: &Field) -> Checked<(Self, Vec<bool>)> {
        let curves = |market: &Self| {
            Vec::from_iter((0..market.inputs.curves.len()).map(|curve| market.curve_name(curve)))
        };
        at.require(
            curves(self) == curves(today),
            format_args!("must have today's currencies, and today's indices with a curve, in their order: {}", quoted(&curves(today).join(", "))),
        )?;
        let asset = |(name, todays): (&String, &Arc<Asset>)| {
            let found = self.assets.find(name).filter(|found| found.currency == todays.currency);
            ((name.clone(), Asset::clone(found.unwrap_or(todays))), found.is_some())
        };
        let (assets, has_asset): (Vec<(String, Asset)>, _) =
            zip(today.assets.names(), today.assets.iter()).map(asset).unzip();
        // A spot is moved by adding the difference, which must keep the digits of both.
        for ((name, own), todays) in zip(&assets, today.assets.iter()) {
            let [then, now] = [own, todays].map(|asset: &Asset| asset.forwards.spot());
            let is_near = then * now <= 0.0 || (1e-6..=1e6).contains(&(then / now));
            at.require(is_near, format_args!("has a spot of {} that is over a million times today's, or under a millionth of it", quoted(name)))?;
        }
        Ok((Self { assets: Named::new(assets), ..self.clone() }, has_asset))
    }

    pub fn with_spots_of(&self, today: &Self) -> Result<Self> {
        let shift = |asset: usize| {
            RiskFactor::Spot(asset)
                .by(today.assets[asset].forwards.spot() - self.assets[asset].forwards.spot())
        };
        self.shifted(&Vec::from_iter((0..self.assets.len()).map(shift)))
    }

    /// Takes today's smiles, which are held by strike or by moneyness, and the volatilities of today's short rates.
    pub fn with_volatilities_of(&self, today: &Self) -> Result<Self> {
        let mut market = self.clone();
        for (place, todays) in today.assets.iter().enumerate() {
            let asset = market.assets.get_mut(place);
            *asset = Asset { forwards: asset.forwards.clone(), ..(**todays).clone() };
        }
        for currency in 0..self.currencies.len() {
            market.set_noise(currency, today.rates_of(currency)?.noise.clone());
        }
        Ok(market)
    }

    pub fn with_curves_of(&self, today: &Self) -> Result<Self> {
        let mut market = Self { inputs: Arc::clone(&today.inputs), ..self.clone() };
        for (currency, todays) in today.currencies.iter().enumerate() {
            if let Currency::ShortRate(rates) = &**todays {
                market.set_rates(currency, Rates::clone(rates))?;
            }
        }
        Ok(market)
    }
}
