//! The asset, the exchange rate and the trades.

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Dynamics, Method};
use crate::base::{Checked, Field};
use crate::engines::simulation::{MaySimulate, Simulation};
use crate::market::MarketData;
use crate::models::{Asset, Model};
use crate::quotes::{Curve, Forwards, OptionType};
use crate::time::{AsOf, Time};

/// X: one unit of the payment currency, priced in the asset's currency.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ExchangeRate)]
pub struct FxSpec {
    /// Today's rate, in units of the asset's currency per unit of the payment currency. For gold in dollars that pays
    /// in euros, it is EUR/USD.
    spot: f64,
    /// The model of X, under the risk-neutral measure of the asset's currency.
    model: Model,
}

/// An option on the asset that pays in the other currency.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = QuantoTerms)]
pub enum Terms {
    /// Pays `fixed_fx` times a call or a put, in the payment currency.
    European {
        /// Call or put.
        option: OptionType,
        /// The strike, in the asset's currency.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
        /// The fixed exchange rate, in units of the payment currency per unit of the asset's currency. Default 1.
        fixed_fx: Option<f64>,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Contract {
    pub option: OptionType,
    pub strike: f64,
    pub fixed_fx: f64,
}

/// All that a price depends on, apart from the trade.
#[derive(Clone)]
pub struct Quanto {
    /// Its assets are the underlying and then X.
    pub market: MarketData,
    /// The model that the market's correlation belongs to. A copula needs none.
    pub dynamics: Option<Dynamics>,
    pub method: Method,
}

impl MaySimulate for Quanto {
    fn simulation(&mut self) -> Option<&mut Simulation> {
        if let Method::MonteCarlo(simulation) = &mut self.method { Some(simulation) } else { None }
    }
}

impl FxSpec {
    /// X is an asset of the first currency, and the second's rate is its yield.
    pub fn check(
        &self,
        [own, paid]: [Checked<Curve>; 2],
        today: &AsOf,
        at: &Field,
    ) -> Checked<Asset> {
        let forwards =
            at.at("spot").positive(self.spot).and_then(|spot| Ok(Forwards::new(spot, own?, paid?)));
        let fx = Asset::check(None, forwards, &self.model, today, at)?;
        fx.check_level(self.spot, &at.at("spot")).map(|_| fx)
    }
}

impl Terms {
    /// Gives the contract and its expiry in years.
    pub fn check(
        &self,
        market: Checked<&MarketData>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let Self::European { option, strike, ref expiry, fixed_fx } = *self;
        let strike = at.at("strike").amount(strike);
        let fixed_fx = at.at("fixed_fx").positive(fixed_fx.unwrap_or(1.0));
        let at = at.at("expiry");
        let expiry = today.years(expiry, &at)?;
        market?.check_marginals(expiry, &at)?;
        Ok((Contract { option, strike: strike?, fixed_fx: fixed_fx? }, expiry))
    }
}

impl Quanto {
    /// Today's value of one unit of the payment currency, paid at `expiry`.
    pub fn discount(&self, expiry: f64) -> f64 {
        let fx = self.market.assets[1].forwards.at_expiry(expiry);
        fx.discount * fx.growth
    }
}
