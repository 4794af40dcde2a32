//! The engine that each dependence and method takes.

use std::sync::Arc;

use super::by_copula::ByCopula;
use super::by_dynamics::ByDynamics;
use super::engine::{Engine, Quotes};
use super::{Dynamics, Method, Quanto, double_heston, local_volatility, monte_carlo, practitioner};
use crate::base::{Context, Result};
use crate::engines::implied_tau::correlation;
use crate::engines::two_asset::Slice;
use crate::market::Shift;
use crate::models::{LocalVolatility, Miss};
use crate::quotes::Claim;

impl Quanto {
    /// The engine for one expiry, with the two marginals if it needed them.
    pub(super) fn engine(
        &self,
        expiry: f64,
        context: &Context,
    ) -> Result<(Box<dyn Engine>, Option<Slice>)> {
        if let Some(dynamics) = self.dynamics {
            let rho = self.market.correlation()?;
            return Ok((Box::new(ByDynamics::new(self, expiry, dynamics, rho, context)?), None));
        }
        let slice = Slice::new(&self.market, expiry, context)?;
        let engine = ByCopula::new(self, &slice, slice.joint(context)?, self.method);
        Ok((Box::new(engine), Some(slice)))
    }
}

impl Engine for ByDynamics {
    fn quotes(&self, claims: &[Claim], context: &Context) -> Result<Quotes> {
        let simulation = match &self.method {
            _ if self.dynamics == Dynamics::Practitioner || self.expiry == 0.0 => {
                return practitioner::quotes(self, claims, context);
            }
            Method::MonteCarlo(simulation) => simulation,
            _ => return local_volatility::on_grids(self, claims, context),
        };
        match [0, 1].map(|i| self.market.assets[i].model.process()) {
            [Some(asset), Some(fx)] if self.dynamics == Dynamics::DoubleHeston => {
                let model =
                    |steps| double_heston::Model::new([asset, fx], self.rho, self.expiry, steps);
                monte_carlo::with_control(self, simulation, model, claims, context)
            }
            _ => monte_carlo::with_control(
                self,
                simulation,
                |steps| local_volatility::Model::new(self, steps),
                claims,
                context,
            ),
        }
    }

    fn shifted(&self, shifts: &[Shift], context: &Context) -> Result<Box<dyn Engine>> {
        let market = self.market.shifted(shifts)?;
        let mut shifted =
            Self { rho: market.correlation()?, market, with_errors: false, ..self.clone() };
        for i in (0..2).filter(|_| self.dynamics == Dynamics::LocalVolatility) {
            let [own, moved] = [&self.market, &shifted.market].map(|market| &market.assets[i]);
            let keeps_smile = Arc::ptr_eq(own, moved)
                || own.model.scales() && Arc::ptr_eq(&own.model, &moved.model);
            if !keeps_smile {
                shifted.local[i] = LocalVolatility::of(moved, self.expiry, context)?;
            }
        }
        Ok(Box::new(shifted))
    }

    fn at_tau(&self, tau: f64, _: &Context) -> Result<Box<dyn Engine>> {
        Ok(Box::new(Self { rho: correlation(tau), ..self.clone() }))
    }

    fn misses(&self) -> [Miss; 2] {
        self.misses
    }
}
