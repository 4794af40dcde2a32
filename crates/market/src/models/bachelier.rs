//! Bachelier (1900).

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Bounds, Calibrated, Dynamics, Formula, Parameter, Parameters, Plan, Pricing, Setting, Smile,
    USUAL_VOLATILITY, law,
};
use crate::base::{Checked, Context, Field, LARGEST, Result};
use crate::copulas::Marginal;
use crate::quotes::{Claim, ExpiryData, Valuation, bachelier};

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Bachelier {
    /// The normal volatility, in price units per √year. Vega is the derivative with respect to it.
    volatility: f64,
}

impl Parameters for Bachelier {
    const POSITIVE: bool = false;

    fn check(&self, _: Setting, at: &Field) -> Checked<Arc<dyn Dynamics>> {
        at.at("volatility").non_negative(self.volatility)?;
        Ok(Arc::new(self.clone()))
    }
}

impl Formula for Bachelier {
    fn value(&self, claim: Claim, at_expiry: &ExpiryData) -> Valuation {
        bachelier::value(claim, at_expiry.forward, at_expiry.expiry, self.volatility)
    }
}

impl Dynamics for Bachelier {
    fn pricing(&self) -> Pricing<'_> {
        Pricing::Formula(self)
    }

    fn lowest_forward(&self) -> f64 {
        f64::NEG_INFINITY
    }

    fn marginal(&self, at_expiry: &ExpiryData, _: &Context) -> Result<Marginal> {
        Ok(law::gaussian(at_expiry.forward, self.volatility * at_expiry.expiry.sqrt()).into())
    }

    fn is_brownian(&self) -> bool {
        true
    }

    fn volatility_level(&self) -> f64 {
        self.volatility
    }

    fn usual_volatility(&self, at_expiry: &ExpiryData) -> f64 {
        USUAL_VOLATILITY * if at_expiry.forward == 0.0 { 1.0 } else { at_expiry.forward.abs() }
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        Arc::new(Self { volatility: self.volatility + shift })
    }
}

impl Calibrated for Bachelier {
    const PARAMETERS: &[Parameter] = &[Parameter { name: "volatility", domain: [0.0, LARGEST] }];

    fn plan(smile: &Smile, bounds: &Bounds, initial: Option<&Self>, _: &Field) -> Checked<Plan> {
        let quote = smile.at_the_money();
        let guess = quote.volatility * (quote.at_expiry.forward * quote.strike).sqrt();
        let initial = initial.map(|model| model.volatility);
        Ok(Plan::for_volatility(smile, bounds, guess, initial, |volatility| Self { volatility }))
    }
}
