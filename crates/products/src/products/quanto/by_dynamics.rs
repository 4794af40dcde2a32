//! A quanto whose dependence is one correlation.

use super::dependence::Dynamics;
use super::engine::{Engine, Quotes};
use super::monte_carlo::Controlled;
use super::{Method, Quanto, double_heston, local_volatility, practitioner};
use crate::base::{Context, Error, Result};
use crate::engines::implied_tau::correlation;
use crate::engines::two_asset::Move;
use crate::math::Estimate;
use crate::models::{Asset, LocalVolatility, Miss, quoting};
use crate::quotes::{Claim, Horizon};

#[derive(Clone)]
pub struct ByDynamics {
    /// The asset, and then X.
    pub legs: [Asset; 2],
    pub expiry: f64,
    pub rho: f64,
    dynamics: Dynamics,
    method: Method,
    /// Flat at zero unless the dynamics are local.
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
            legs: quanto.market.assets.clone(),
            expiry,
            rho,
            dynamics,
            method: quanto.method,
            local: [LocalVolatility::Flat(0.0), LocalVolatility::Flat(0.0)],
            misses: [Miss::default(); 2],
            with_errors: true,
        };
        for i in (0..2).filter(|_| dynamics == Dynamics::LocalVolatility) {
            engine.local[i] = LocalVolatility::of(&engine.legs[i], expiry, context)?;
            engine.misses[i] = Miss::measure(&engine.local[i], &engine.legs[i], expiry, context)?;
        }
        Ok(engine)
    }

    pub fn horizon(&self) -> Horizon {
        self.legs[0].forwards.horizon(self.expiry)
    }

    /// The practitioner's log of the quanto forward over the forward.
    pub fn adjustment(&self, context: &Context) -> Result<Estimate> {
        let [asset, fx] = self.legs.each_ref().map(|leg| {
            let found = quoting::at_the_money(
                leg.model.as_ref(),
                &leg.forwards.horizon(self.expiry),
                context,
            )?;
            found.ok_or_else(|| {
                Error::invalid(
                    format!("{}/model", leg.pointer),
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
        let horizon = self.horizon();
        let strikes: Vec<f64> = claims.iter().map(|claim| claim.strike / factor).collect();
        let time_values =
            quoting::time_values(self.legs[0].model.as_ref(), &horizon, &strikes, context)?;
        let price = |(claim, time_value): (&Claim, Estimate)| {
            let time_value =
                if claim.strike > 0.0 { time_value * factor } else { Estimate::default() };
            time_value + claim.certain(factor * horizon.forward).price
        };
        Ok(claims.iter().zip(time_values).map(price).collect())
    }
}

impl Engine for ByDynamics {
    fn quotes(&self, claims: &[Claim], context: &Context) -> Result<Quotes> {
        let simulation = match self.method {
            _ if self.dynamics == Dynamics::Practitioner || self.expiry == 0.0 => {
                return practitioner::quotes(self, claims, context);
            }
            Method::MonteCarlo { simulation, .. } => simulation,
            _ => return local_volatility::on_grids(self, claims, context),
        };
        let run =
            Controlled { engine: self, simulation, steps: self.method.steps(self.expiry), claims };
        match self.legs.each_ref().map(|leg| leg.model.process()) {
            [Some(asset), Some(fx)] if self.dynamics == Dynamics::DoubleHeston => run.quotes(
                |steps| double_heston::Walk::new([asset, fx], self.rho, self.expiry, steps),
                context,
            ),
            _ => run.quotes(|steps| local_volatility::Walk::new(self, steps), context),
        }
    }

    fn moved(&self, by: Move, context: &Context) -> Result<Box<dyn Engine>> {
        let mut moved = Self {
            rho: self.rho + by.of_parameter().unwrap_or(0.0),
            with_errors: false,
            ..self.clone()
        };
        for (i, leg) in moved.legs.iter_mut().enumerate() {
            let Some((model, horizon)) = by.apply(i, &leg.model, leg.forwards.horizon(self.expiry))
            else {
                continue;
            };
            (leg.model, leg.forwards) = (model, leg.forwards.through(&horizon));
            let keeps_smile = leg.model.scales() && !matches!(by, Move::Volatility(..));
            if self.dynamics == Dynamics::LocalVolatility && !keeps_smile {
                moved.local[i] = LocalVolatility::of(leg, self.expiry, context)?;
            }
        }
        Ok(Box::new(moved))
    }

    fn at_tau(&self, tau: f64, _: &Context) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Self { rho: correlation(tau), ..self.clone() }))
    }

    fn misses(&self) -> [Miss; 2] {
        self.misses
    }
}
