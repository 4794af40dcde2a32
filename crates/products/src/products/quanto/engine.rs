//! What every way of pricing a quanto gives, at one expiry.

use super::by_copula::ByCopula;
use super::by_dynamics::ByDynamics;
use super::{Dependence, Quanto};
use crate::base::{Context, Doubt, Price, Result};
use crate::copulas::Joint;
use crate::engines::two_asset::{Move, Slice};
use crate::models::Miss;
use crate::quotes::Claim;

/// Undiscounted values under the payment currency's measure.
pub struct Quotes {
    pub prices: Vec<(Price, Option<Doubt>)>,
    /// Of the asset.
    pub mean: Price,
    /// Of 1. It is 1 unless the copula misses the forward of X.
    pub mass: f64,
}

pub trait Engine: Sync {
    fn quotes(&self, claims: &[Claim], context: &Context) -> Result<Quotes>;

    /// The same engine for Greeks: in a moved market, and with no work spent on errors.
    fn moved(&self, by: Move, context: &Context) -> Result<Box<dyn Engine>>;

    fn at_tau(&self, tau: f64, context: &Context) -> Result<Box<dyn Engine>>;

    fn joint(&self) -> Option<&Joint> {
        None
    }

    /// How far the local volatility of each leg misses its smile.
    fn misses(&self) -> [Miss; 2] {
        [Miss::default(); 2]
    }

    /// The error that it aims for in a claim's undiscounted price, if it has an aim.
    fn tolerance(&self, _claim: &Claim) -> Option<f64> {
        None
    }
}

impl Quanto {
    /// With the two marginal laws, if it took them.
    pub(super) fn engine(
        &self,
        expiry: f64,
        context: &Context,
    ) -> Result<(Box<dyn Engine>, Option<Slice>)> {
        Ok(match self.dependence {
            Dependence::Copula(ref link) => {
                let slice = self.market.at(expiry, context)?;
                let joint = self.market.joint(link, &slice, context)?;
                (Box::new(ByCopula::new(self, &slice, joint, self.method)), Some(slice))
            }
            Dependence::Correlation(dynamics, rho) => {
                (Box::new(ByDynamics::new(self, expiry, dynamics, rho, context)?), None)
            }
        })
    }
}
