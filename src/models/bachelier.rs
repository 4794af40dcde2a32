//! Bachelier (1900).

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Bounds, Calibrated, Dynamics, Marginal, Model, Parameter, Search, Smile, USUAL_VOLATILITY, law,
};
use crate::base::{Checked, Field, LARGEST};
use crate::market::{Claim, Horizon, Valuation, bachelier};

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Bachelier {
    /// The normal volatility, in price units per √year. Vega is by this.
    volatility: f64,
}

impl Dynamics for Bachelier {
    fn check(&self, at: &Field) -> Checked<()> {
        at.at("volatility").non_negative(self.volatility).map(drop)
    }

    fn lowest_forward(&self) -> f64 {
        f64::NEG_INFINITY
    }

    fn value(&self, claim: Claim, horizon: &Horizon) -> Valuation {
        bachelier::value(claim, horizon.forward, horizon.expiry, self.volatility)
    }

    fn marginal(&self, horizon: &Horizon) -> Marginal {
        law::gaussian(horizon.forward, self.volatility * horizon.expiry.sqrt()).into()
    }

    fn volatility_level(&self) -> f64 {
        self.volatility
    }

    fn usual_volatility(&self, horizon: &Horizon) -> f64 {
        USUAL_VOLATILITY * if horizon.forward == 0.0 { 1.0 } else { horizon.forward.abs() }
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        Arc::new(Self { volatility: self.volatility + shift })
    }
}

impl Calibrated for Bachelier {
    const PARAMETERS: &[Parameter] = &[Parameter { name: "volatility", domain: [0.0, LARGEST] }];

    fn search(
        smile: &Smile,
        bounds: &Bounds,
        initial: Option<&Self>,
        _: &Field,
    ) -> Checked<Search> {
        let quote = smile.at_the_money();
        let guess = quote.volatility * (quote.horizon.forward * quote.strike).sqrt();
        let initial = initial.map(|model| model.volatility);
        Ok(Search::for_volatility(bounds, guess, initial, |volatility| {
            Model::Bachelier(Self { volatility })
        }))
    }
}
