//! What ties the asset to the exchange rate.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::copulas::{CopulaSpec, left_out};
use crate::market::{Dependence, MarketData, Steps};

/// The dependence between the asset and the exchange rate X: a copula, or a correlation in one of three models. If it
/// is positive, the asset tends to rise with the payment currency, and the quanto forward is above the forward.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(untagged)]
#[schema(as = QuantoDependence)]
pub enum DependenceSpec {
    Copula(#[schema(inline)] CopulaSpec),
    Correlation(#[schema(inline)] CorrelationSpec),
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum CorrelationSpec {
    /// Black's formula at the strike's volatility, with the forward multiplied by exp(rho σ_asset σ_X T), where each σ
    /// is the at-the-money-forward volatility.
    Practitioner(Rho),
    /// Two Heston models whose prices are correlated (Dimitroff, Szimayer and Wagner 2009).
    DoubleHeston(Rho),
    /// Two correlated diffusions, each with the local volatility of its model.
    LocalVolatility(Rho),
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rho {
    /// The correlation of the asset with X, from -1 to 1.
    rho: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dynamics {
    Practitioner,
    DoubleHeston,
    LocalVolatility,
}

impl DependenceSpec {
    pub fn has_parameter(&self) -> bool {
        !matches!(self, Self::Copula(copula) if !copula.has_parameter())
    }

    /// If the strength of the dependence is `sought`, the request must leave it out, and it is set to zero.
    pub fn check(
        &self,
        market: Checked<&MarketData>,
        sought: bool,
        at: &Field,
    ) -> Checked<(Dependence, Option<Dynamics>)> {
        let (dynamics, &Rho { rho }) = match self {
            Self::Copula(copula) => {
                let link = if sought { copula.check_family(at) } else { copula.check(at) };
                return Ok((Dependence::Copula(link?, Steps::Each(1)), None));
            }
            Self::Correlation(CorrelationSpec::Practitioner(rho)) => (Dynamics::Practitioner, rho),
            Self::Correlation(CorrelationSpec::DoubleHeston(rho)) => (Dynamics::DoubleHeston, rho),
            Self::Correlation(CorrelationSpec::LocalVolatility(rho)) => {
                (Dynamics::LocalVolatility, rho)
            }
        };
        let at = at.at("rho");
        let rho = match rho {
            _ if sought => left_out(rho, &at).map(|()| 0.0),
            Some(rho) => at.within(rho, [-1.0, 1.0]),
            None => Err(at.refuse("is missing")),
        };
        let assets = &market?.assets;
        let [asset, fx] = [&assets[0], &assets[1]].map(|underlying| {
            let at = at.of_input(&underlying.pointer);
            at.at("spot").require(
                underlying.forwards.spot() > 0.0,
                "must be positive, unless the dependence is a copula",
            )?;
            at.at("model").at("type").require(
                dynamics != Dynamics::DoubleHeston || underlying.model.process().is_some(),
                "must be heston or black_scholes for the dependence `double_heston`",
            )
        });
        asset.and(fx).and(rho).map(|rho| (Dependence::Correlation(rho), Some(dynamics)))
    }
}
