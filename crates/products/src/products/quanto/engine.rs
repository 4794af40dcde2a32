//! What every way of pricing a quanto gives, at one expiry.

use crate::base::{AccuracyWarning, Context, Price, Result};
use crate::copulas::Joint;
use crate::market::Shift;
use crate::models::Miss;
use crate::quotes::Claim;

/// Undiscounted values under the payment currency's measure.
pub struct Quotes {
    pub prices: Vec<(Price, Option<AccuracyWarning>)>,
    /// The mean of the asset.
    pub mean: Price,
    /// The total mass of the measure. It is 1 unless the copula misses the forward of X.
    pub mass: f64,
}

pub trait Engine: Sync {
    fn quotes(&self, claims: &[Claim], context: &Context) -> Result<Quotes>;

    /// The same engine for Greeks: in a shifted market, and with no work spent on errors.
    fn shifted(&self, shifts: &[Shift], context: &Context) -> Result<Box<dyn Engine>>;

    fn at_tau(&self, tau: f64, context: &Context) -> Result<Box<dyn Engine>>;

    fn joint(&self) -> Option<&Joint> {
        None
    }

    /// How far the local volatility of each underlying misses its smile.
    fn misses(&self) -> [Miss; 2] {
        [Miss::default(); 2]
    }

    /// The target error in a claim's undiscounted price, if the engine has one.
    fn tolerance(&self, _claim: &Claim) -> Option<f64> {
        None
    }
}
