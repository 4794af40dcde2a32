//! What pricing needs of a model.

use std::sync::Arc;

use super::{Marginal, Scenario, USUAL_VOLATILITY};
use crate::base::{Context, Result};
use crate::fourier::Transform;
use crate::market::{Claim, Horizon, Valuation};

/// A model whose parameters have been checked. Its mean at every expiry is the forward.
pub trait Dynamics: Send + Sync {
    /// The best way to price its options.
    fn pricing(&self) -> Pricing<'_>;

    /// Its characteristic function, if it has one.
    fn characteristic(&self) -> Option<&dyn Characteristic> {
        match self.pricing() {
            Pricing::Formula(_) => None,
            Pricing::Fourier(characteristic) => Some(characteristic),
        }
    }

    fn marginal(&self, horizon: &Horizon, context: &Context) -> Result<Marginal>;

    /// The forward must be above this.
    fn lowest_forward(&self) -> f64 {
        0.0
    }

    /// How far the volatility level that defines vega can be shifted down.
    fn volatility_level(&self) -> f64;

    /// An everyday size for that level, in its unit.
    fn usual_volatility(&self, _horizon: &Horizon) -> f64 {
        USUAL_VOLATILITY
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics>;

    /// Whether the price is a function of one Brownian motion, given a scenario.
    fn is_brownian(&self) -> bool {
        self.lognormal_scenarios().is_some()
    }

    /// The model as a mixture of displaced lognormal laws, if it is one.
    fn lognormal_scenarios(&self) -> Option<Vec<Scenario>> {
        None
    }

    /// The strikes between which its density at an expiry is negative, unless its check has told.
    fn arbitrage(&self, _horizon: &Horizon) -> Option<[f64; 2]> {
        None
    }
}

#[derive(Clone, Copy)]
pub enum Pricing<'a> {
    Formula(&'a dyn Formula),
    Fourier(&'a dyn Characteristic),
}

pub trait Formula: Sync {
    fn value(&self, claim: Claim, horizon: &Horizon) -> Valuation;

    /// Black's volatility, if the model gives it without inverting a price.
    fn black_volatility(&self, _strike: f64, _horizon: &Horizon) -> Option<f64> {
        None
    }
}

pub trait Characteristic: Sync {
    /// The law at an expiry, with the volatility level that defines vega moved by `shift`.
    fn transform(&self, expiry: f64, shift: f64) -> Transform;
}
