//! A quanto whose dependence is one correlation.

use super::dependence::Dynamics;
use super::{Method, Quanto};
use crate::base::{Context, Result};
use crate::market::MarketData;
use crate::math::Estimate;
use crate::models::{LocalVolatility, Miss, quoting};
use crate::quotes::{Claim, ExpiryData};

#[derive(Clone)]
pub struct ByDynamics {
    /// Its assets are the underlying and then X.
    pub market: MarketData,
    pub expiry: f64,
    pub rho: f64,
    pub dynamics: Dynamics,
    pub method: Method,
    /// The two local volatilities. They are zero unless the dynamics are `LocalVolatility`.
    pub local: [LocalVolatility; 2],
    pub misses: [Miss; 2],
    pub with_errors: bool,
}

impl ByDynamics {
    pub fn new(
        quanto: &Quanto,
        expiry: f64,
        dynamics: Dynamics,
        rho: f64,
        context: &Context,
    ) -> Result<Self> {
        let mut engine = Self {
            market: quanto.market.clone(),
            expiry,
            rho,
            dynamics,
            method: quanto.method,
            local: [LocalVolatility::Flat(0.0), LocalVolatility::Flat(0.0)],
            misses: [Miss::default(); 2],
            with_errors: true,
        };
        for i in (0..2).filter(|_| dynamics == Dynamics::LocalVolatility) {
            engine.local[i] = LocalVolatility::of(&engine.market.assets[i], expiry, context)?;
            engine.misses[i] =
                Miss::measure(&engine.local[i], &engine.market.assets[i], expiry, context)?;
        }
        Ok(engine)
    }

    pub fn at_expiry(&self) -> ExpiryData {
        self.market.assets[0].forwards.at_expiry(self.expiry)
    }

    /// The practitioner's log of the quanto forward over the forward.
    pub fn adjustment(&self, context: &Context) -> Result<Estimate> {
        let [asset, fx] = [0, 1].map(|i| {
            let underlying = &self.market.assets[i];
            let found = quoting::at_the_money(
                underlying.model.as_ref(),
                &underlying.forwards.at_expiry(self.expiry),
                context,
            )?;
            found.ok_or_else(|| {
                underlying.invalid_model(
                    "has no Black volatility at the money, which this dependence needs",
                )
            })
        });
        let (asset, fx) = (asset?, fx?);
        Ok((asset * fx.value).widened(asset.value * fx.error) * (self.rho * self.expiry))
    }

    /// Each option's price, with no quanto drift, if the asset's price were `factor` times as high.
    pub fn scaled_vanillas(
        &self,
        claims: &[Claim],
        factor: f64,
        context: &Context,
    ) -> Result<Vec<Estimate>> {
        let at_expiry = self.at_expiry();
        let strikes: Vec<f64> = claims.iter().map(|claim| claim.strike / factor).collect();
        let time_values = quoting::time_values(
            self.market.assets[0].model.as_ref(),
            &at_expiry,
            &strikes,
            context,
        )?;
        let price = |(claim, time_value): (&Claim, Estimate)| {
            let time_value =
                if claim.strike > 0.0 { time_value * factor } else { Estimate::default() };
            time_value + claim.certain(factor * at_expiry.forward).price
        };
        Ok(claims.iter().zip(time_values).map(price).collect())
    }
}
