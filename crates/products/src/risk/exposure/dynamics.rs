//! How the market moves along the paths: a Hull-White rate in each currency, and exchange rates and assets that are
//! correlated with those.

use std::sync::Arc;

use super::spot_volatility::SpotVolatility;
use crate::base::{Context, Result, parallel};
use crate::market::MarketData;
use crate::models::{Diffusion, ForeignRate, Process};
use crate::quotes::{Curve, HullWhite, Rates};
use crate::time::Date;

/// What is simulated. It is the same in every shifted market, so that all share their draws. The lists rise.
#[derive(Default)]
pub struct Factors {
    /// The currencies whose rates are stochastic.
    pub currencies: Vec<usize>,
    pub assets: Vec<usize>,
    /// Those of the assets that trades in closed form rest on.
    pub recorded: Vec<usize>,
    /// Those that are lognormal whatever their model is, and the times at which their volatilities may change.
    pub lognormal: Vec<usize>,
    pub knots: Vec<f64>,
    /// The last expiry.
    pub horizon: f64,
}

#[derive(Clone)]
pub struct Dynamics {
    pub data: MarketData,
    pub factors: Arc<Factors>,
    /// The day that trades are read as of, and the years that a shift has let pass since.
    pub today: Date,
    pub elapsed: f64,
    /// By the market's currencies.
    pub rates: Vec<Rates>,
    /// The curves of the currencies, and then those of the indices.
    pub curves: Vec<Curve>,
    /// By the market's assets. One that is not simulated does not move.
    pub assets: Vec<Diffusion>,
    pub volatilities: Vec<Option<Arc<SpotVolatility>>>,
}

impl Factors {
    /// The place of a currency among the stochastic ones.
    pub fn rate(&self, currency: usize) -> Option<usize> {
        self.currencies.binary_search(&currency).ok()
    }

    /// The place of a simulated asset among those.
    pub fn asset(&self, asset: usize) -> usize {
        self.assets.partition_point(|&other| other < asset)
    }
}

impl Dynamics {
    /// Every asset follows its own model, in the one currency, up to `horizon`.
    pub fn of_one_currency(
        data: MarketData,
        today: Date,
        horizon: f64,
        context: &Context,
    ) -> Result<Self> {
        let currencies = data.rates()?.is_stochastic().then_some(0).into_iter().collect();
        let assets = (0..data.assets.len()).collect();
        Self::new(
            data,
            Factors { currencies, assets, horizon, ..Factors::default() },
            today,
            context,
        )
    }

    pub(in crate::risk) fn new(
        data: MarketData,
        factors: Factors,
        today: Date,
        context: &Context,
    ) -> Result<Self> {
        let unbuilt = Self {
            data: data.clone(),
            factors: factors.into(),
            today,
            elapsed: 0.0,
            rates: Vec::new(),
            curves: Vec::new(),
            assets: Vec::new(),
            volatilities: Vec::new(),
        };
        unbuilt.moved_to(data, context)
    }

    /// The same in a shifted market. Only what has moved is built again.
    pub(in crate::risk) fn moved_to(&self, data: MarketData, context: &Context) -> Result<Self> {
        let rates = (0..data.currencies.len()).map(|currency| data.rates_of(currency).cloned());
        let mut moved = Self {
            rates: rates.collect::<Result<_>>()?,
            curves: data.curves()?,
            data,
            factors: Arc::clone(&self.factors),
            assets: Vec::new(),
            volatilities: Vec::new(),
            ..*self
        };
        let built = parallel::try_map(0..moved.data.assets.len(), |asset| {
            moved.build(asset, self, context)
        })?;
        (moved.assets, moved.volatilities) = built.into_iter().unzip();
        Ok(moved)
    }

    fn build(
        &self,
        asset: usize,
        before: &Self,
        context: &Context,
    ) -> Result<(Diffusion, Option<Arc<SpotVolatility>>)> {
        let own = &self.data.assets[asset];
        let is_kept = Arc::ptr_eq(own, &before.data.assets[asset]);
        let still = || Diffusion::following(own, Process::lognormal(0.0));
        if self.factors.assets.binary_search(&asset).is_err() {
            return Ok((still(), None));
        }
        let is_fitted = self.factors.lognormal.binary_search(&asset).is_ok();
        let mut diffusion = match before.assets.get(asset) {
            _ if is_fitted => still(),
            Some(kept) if is_kept => kept.clone(),
            _ => Diffusion::of(own, self.factors.horizon, context)?,
        };
        let with_rate = |currency: usize, name: &String| {
            self.factors.rate(currency).and(self.data.correlation_with_rate(currency, name))
        };
        let name = &self.data.assets.names()[asset];
        if let Some(correlation) = with_rate(own.currency, name) {
            diffusion.spot_with_rate = correlation;
            diffusion.variance_with_rate = diffusion.process.rho * correlation;
        }
        let foreign = own.foreign.filter(|&currency| self.factors.rate(currency).is_some());
        diffusion.foreign_rate = foreign.map(|currency| ForeignRate {
            noise: self.noise(currency).clone(),
            with_spot: with_rate(currency, name).unwrap_or(0.0),
            with_rate: with_rate(own.currency, &self.data.currencies.names()[currency])
                .unwrap_or(0.0),
        });
        if !is_fitted {
            return Ok((diffusion, None));
        }
        let implied =
            match before.volatilities.get(asset).and_then(Option::as_ref).filter(|_| is_kept) {
                Some(kept) => Arc::clone(&kept.implied),
                None => SpotVolatility::implied_variances(own, &self.factors.knots, context)?,
            };
        let fitted =
            SpotVolatility::fit(&diffusion, self.noise(own.currency), &self.factors.knots, implied);
        Ok((fitted.applied_to(diffusion), Some(Arc::new(fitted))))
    }

    pub fn noise(&self, currency: usize) -> &HullWhite {
        &self.rates[currency].noise
    }

    /// The rates of the currency that an asset is priced in.
    pub fn rates_of(&self, asset: usize) -> &Rates {
        &self.rates[self.data.assets[asset].currency]
    }

    /// Today's value of a unit of a currency in the first. Every checked trade's currency has one.
    pub fn exchange_rate(&self, currency: usize) -> f64 {
        self.data.exchange_rate(currency).unwrap_or(f64::NAN)
    }

    /// The approximate standard deviation of an asset's log price.
    pub fn deviation(&self, asset: usize, time: f64) -> f64 {
        self.assets[asset].deviation(self.rates_of(asset), time)
    }

    /// Warns of each asset whose local volatility misses its smile.
    pub fn warn_of_misses(&self, context: &Context) -> Result<()> {
        let mut assets = self.assets.iter().zip(self.data.assets.iter());
        assets.try_for_each(|(own, asset)| own.warn_of_miss(asset, self.factors.horizon, context))
    }
}
