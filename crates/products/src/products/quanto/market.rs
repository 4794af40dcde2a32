//! The asset, the exchange rate and the trades.

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Dependence, Method};
use crate::base::{Checked, Field, borrowed};
use crate::engines::two_asset::{Market, Steps};
use crate::models::{Asset, AssetSpec, Model};
use crate::quotes::{Curve, CurveSpec, Forwards, OptionType};
use crate::time::{Clock, Time};

/// X: one unit of the payment currency, priced in the asset's currency.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ExchangeRate)]
pub struct FxSpec {
    /// Units of the asset's currency for one of the payment currency. For gold in dollars that pays
    /// in euros, EUR/USD.
    spot: f64,
    /// The law of X, under the measure of the asset's currency.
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
        /// In the asset's currency.
        strike: f64,
        /// When it pays.
        expiry: Time,
        /// Units of the payment currency for each of the asset's currency. Default 1.
        fixed_fx: Option<f64>,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Contract {
    pub option: OptionType,
    pub strike: f64,
    pub fixed_fx: f64,
}

/// All that a price depends on, but for the trade.
pub struct Quanto {
    /// The asset, and then X.
    pub market: Market,
    pub dependence: Dependence,
    pub method: Method,
}

impl FxSpec {
    /// Reads `asset_rate`, `payment_rate`, `asset` and `fx`, below the top of the request.
    pub fn check_with(
        &self,
        asset: AssetSpec,
        [asset_rate, payment_rate]: [&CurveSpec; 2],
        clock: &Clock,
        root: &Field,
    ) -> Checked<Market> {
        let own = asset_rate.check(clock, &root.at("asset_rate"));
        let paid = payment_rate.check(clock, &root.at("payment_rate"));
        let (asset, at) = (asset.check(&own, clock, &root.at("asset")), root.at("fx"));
        let forwards = (at.at("spot").positive(self.spot))
            .and_then(|spot| Ok(Forwards::new(spot, Curve::clone(borrowed(&own)?), paid?)));
        let fx = Asset::check(None, forwards, &self.model, clock, &at)?;
        fx.check_level(self.spot, &at.at("spot"))?;
        Market::new([asset?, fx], Steps::Each(1), root)
    }
}

impl Terms {
    /// Gives the contract and its expiry in years.
    pub fn check(
        &self,
        market: Checked<&Market>,
        clock: &Clock,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let Self::European { option, strike, ref expiry, fixed_fx } = *self;
        let strike = at.at("strike").amount(strike);
        let fixed_fx = at.at("fixed_fx").positive(fixed_fx.unwrap_or(1.0));
        let at = at.at("expiry");
        let expiry = clock.years(expiry, &at)?;
        market?.check_expiry(expiry, &at)?;
        Ok((Contract { option, strike: strike?, fixed_fx: fixed_fx? }, expiry))
    }
}

impl Quanto {
    /// Today's value of one unit of the payment currency, paid at `expiry`.
    pub fn discount(&self, expiry: f64) -> f64 {
        let fx = self.market.assets[1].forwards.horizon(expiry);
        fx.discount * fx.growth
    }
}
