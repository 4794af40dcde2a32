//! Black and Scholes (1973).

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Bounds, Calibrated, Dynamics, MAX_VOLATILITY, Marginal, Model, Parameter, Scenario, Search,
    Smile, law,
};
use crate::base::{Checked, Field};
use crate::market::{Claim, Horizon, Valuation, black};

#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BlackScholes {
    /// The lognormal volatility, as a decimal per √year: 0.2 is 20%. Vega is by this.
    volatility: f64,
}

impl Dynamics for BlackScholes {
    fn check(&self, at: &Field) -> Checked<()> {
        at.at("volatility").within(self.volatility, [0.0, MAX_VOLATILITY]).map(drop)
    }

    fn value(&self, claim: Claim, horizon: &Horizon) -> Valuation {
        black::value(claim, horizon.forward, horizon.expiry, self.volatility)
    }

    fn black_volatility(&self, _strike: f64, _horizon: &Horizon) -> Option<f64> {
        Some(self.volatility)
    }

    fn marginal(&self, horizon: &Horizon) -> Marginal {
        law::lognormal(horizon.forward, self.volatility * horizon.expiry.sqrt(), 0.0).into()
    }

    fn volatility_level(&self) -> f64 {
        self.volatility
    }

    fn with_volatility_shifted(&self, shift: f64) -> Arc<dyn Dynamics> {
        Arc::new(Self { volatility: self.volatility + shift })
    }

    fn lognormal_scenarios(&self) -> Option<Vec<Scenario>> {
        Some(vec![Scenario { weight: 1.0, volatility: self.volatility, displacement: 0.0 }])
    }
}

impl Calibrated for BlackScholes {
    const PARAMETERS: &[Parameter] =
        &[Parameter { name: "volatility", domain: [0.0, MAX_VOLATILITY] }];

    fn search(
        smile: &Smile,
        bounds: &Bounds,
        initial: Option<&Self>,
        _: &Field,
    ) -> Checked<Search> {
        let (guess, initial) =
            (smile.at_the_money().volatility, initial.map(|model| model.volatility));
        Ok(Search::for_volatility(bounds, guess, initial, |volatility| {
            Model::BlackScholes(Self { volatility })
        }))
    }
}
