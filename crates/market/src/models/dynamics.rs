//! What pricing needs of a model.

use std::sync::Arc;

use super::{LocalVolatility, Process, Scenario, USUAL_VOLATILITY};
use crate::base::{Context, Result};
use crate::copulas::Marginal;
use crate::fourier::Transform;
use crate::quotes::{Claim, ExpiryData, Forwards, OptionType, Valuation};

const NOTABLE_MASS: f64 = 1e-3;

/// A model whose parameters have been checked. Its mean at every expiry is the forward.
pub trait Dynamics: Send + Sync {
    /// The best way to price its options.
    fn pricing(&self) -> Pricing<'_>;

    /// Its characteristic function, if it has one.
    fn characteristic(&self) -> Option<&dyn Characteristic> {
        match self.pricing() {
            Pricing::Fourier(characteristic) => Some(characteristic),
            _ => None,
        }
    }

    fn marginal(&self, at_expiry: &ExpiryData, context: &Context) -> Result<Marginal>;

    /// Whether the law of price / forward is independent of the forward.
    fn scales(&self) -> bool {
        false
    }

    /// Whether the law at an expiry also depends on the forwards at earlier times.
    fn depends_on_earlier_forwards(&self) -> bool {
        matches!(self.pricing(), Pricing::Grid(_))
    }

    /// The model as a Heston process, if it is a special case of one.
    fn process(&self) -> Option<Process> {
        None
    }

    /// Its local volatility along these forwards, if it is given by one.
    fn local_volatility(&self, _forwards: &Forwards) -> Option<LocalVolatility> {
        None
    }

    /// The expiries at which its smile's slope in time may jump.
    fn kinks(&self) -> Vec<f64> {
        Vec::new()
    }

    /// The forward must be above this.
    fn lowest_forward(&self) -> f64 {
        0.0
    }

    /// The reason why the model has no prices at an expiry, or `None` if it has them.
    fn breakdown(&self, _horizon: &ExpiryData) -> Option<&'static str> {
        None
    }

    /// How far the volatility level that defines vega can be shifted down.
    fn volatility_level(&self) -> f64;

    /// A typical size of the volatility level that defines vega, in that level's unit.
    fn usual_volatility(&self, _horizon: &ExpiryData) -> f64 {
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

    /// The share of its mass that is below zero at an expiry, if that deserves a warning.
    fn notable_mass_below_zero(&self, at_expiry: &ExpiryData) -> Option<f64> {
        let Pricing::Formula(formula) = self.pricing() else { return None };
        let mass = formula.value(Claim::digital(OptionType::Put, 0.0), at_expiry).price.value;
        (mass > NOTABLE_MASS).then_some(mass)
    }

    /// The range of strikes at an expiry where the density is negative or the variance falls with time. It is `None` if
    /// there is none, or if the model's check has already reported it.
    fn arbitrage(&self, _horizon: &ExpiryData) -> Option<[f64; 2]> {
        None
    }
}

#[derive(Clone, Copy)]
pub enum Pricing<'a> {
    Formula(&'a dyn Formula),
    Fourier(&'a dyn Characteristic),
    Quadrature(&'a dyn Numerical),
    Grid(&'a dyn Numerical),
}

/// A model whose options of one expiry share their work.
pub trait Numerical: Sync {
    fn values(
        &self,
        claims: &[Claim],
        at_expiry: &ExpiryData,
        with_greeks: bool,
        context: &Context,
    ) -> Result<Vec<Valuation>>;
}

pub trait Formula: Sync {
    fn value(&self, claim: Claim, at_expiry: &ExpiryData) -> Valuation;

    /// Black's volatility, if the model gives it without inverting a price.
    fn black_volatility(&self, _strike: f64, _horizon: &ExpiryData) -> Option<f64> {
        None
    }
}

pub trait Characteristic: Sync {
    /// The law at an expiry, with the volatility level that defines vega moved by `shift`.
    fn transform(&self, expiry: f64, shift: f64) -> Transform;
}
