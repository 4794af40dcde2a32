//! The terms of options on two assets, which [`crate::engines::two_asset`] prices.

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Field, LARGEST};
use crate::engines::two_asset::{Contract, Payoff};
use crate::market::MarketData;
use crate::quotes::OptionType;
use crate::time::{AsOf, Time};

/// An option on the assets A and B, exercised at its expiry.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = TwoAssetTerms)]
pub enum Terms {
    /// A call or a put on A − B.
    Spread(OnSpread),
    /// Pays 1 if A − B ends at or above the strike (call) or below it (put).
    SpreadDigital(OnSpread),
    /// Pays 1 if both assets end at or above their strikes (call) or both below (put).
    DoubleDigital {
        /// Call or put.
        option: OptionType,
        /// The strikes of A and B, in price units.
        #[schema(min_items = 2, max_items = 2)]
        strikes: [f64; 2],
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
    /// A call or a put on the better performance, final price over initial level.
    BestOf(OnPerformances),
    /// A call or a put on the worse performance, final price over initial level.
    WorstOf(OnPerformances),
    /// A call or a put on a weighted sum of the two prices.
    Basket {
        /// Call or put.
        option: OptionType,
        /// The units held of A and B, of either sign.
        #[schema(min_items = 2, max_items = 2)]
        weights: [f64; 2],
        /// The strike, in price units.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OnSpread {
    /// Call or put.
    option: OptionType,
    /// The strike, in price units, of either sign.
    strike: f64,
    /// The expiry, which is also when the trade pays.
    expiry: Time,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OnPerformances {
    /// Call or put.
    option: OptionType,
    /// The strike, as a performance: 1 is the initial level.
    strike: f64,
    /// The expiry, which is also when the trade pays.
    expiry: Time,
    /// The prices of A and B that performances start from. Default: today's spots.
    #[schema(min_items = 2, max_items = 2)]
    initial_levels: Option<[f64; 2]>,
}

impl Terms {
    pub fn expiry(&self) -> &Time {
        match self {
            Self::Spread(terms) | Self::SpreadDigital(terms) => &terms.expiry,
            Self::BestOf(terms) | Self::WorstOf(terms) => &terms.expiry,
            Self::DoubleDigital { expiry, .. } | Self::Basket { expiry, .. } => expiry,
        }
    }

    /// Gives the contract and its expiry in years.
    pub fn check(
        &self,
        market: Checked<&MarketData>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Contract, f64)> {
        let contract = |payoff: Checked<Payoff>, option, strike| {
            let strike = at.at("strike").amount(strike)?;
            Ok(Contract::new(payoff?, option, strike))
        };
        let on_performances = |best, terms: &OnPerformances| {
            let levels = check_levels(terms.initial_levels, market, &at.at("initial_levels"));
            contract(
                levels.map(|levels| Payoff::Extreme { best, levels }),
                terms.option,
                terms.strike,
            )
        };
        let contract = match self {
            Self::Spread(terms) => contract(Ok(Payoff::SPREAD), terms.option, terms.strike),
            Self::SpreadDigital(terms) => {
                contract(Ok(Payoff::SpreadDigital), terms.option, terms.strike)
            }
            Self::BestOf(terms) => on_performances(true, terms),
            Self::WorstOf(terms) => on_performances(false, terms),
            Self::DoubleDigital { option, strikes, .. } => {
                let strikes = at.at("strikes").both(*strikes, |strike, at| at.amount(strike));
                strikes.map(|[strike, second_strike]| {
                    Contract::new(Payoff::DoubleDigital { second_strike }, *option, strike)
                })
            }
            Self::Basket { option, weights, strike, .. } => {
                let weights = at.at("weights").both(*weights, check_weight);
                contract(weights.map(|weights| Payoff::Basket { weights }), *option, *strike)
            }
        };
        let at = at.at("expiry");
        let expiry = today.years(self.expiry(), &at)?;
        market?.check_marginals(expiry, &at)?;
        Ok((contract?, expiry))
    }
}

fn check_weight(weight: f64, at: &Field) -> Checked<f64> {
    at.require(
        weight == 0.0 || weight.abs() >= 1.0 / LARGEST,
        "must be 0, or at least 1e-30 in size",
    )?;
    at.amount(weight)
}

fn check_levels(
    levels: Option<[f64; 2]>,
    market: Checked<&MarketData>,
    at: &Field,
) -> Checked<[f64; 2]> {
    if let Some(levels) = levels {
        return at.both(levels, |level, at| at.positive(level));
    }
    let assets = &market?.assets;
    at.require(
        assets.iter().all(|asset| asset.forwards.has_spot()),
        "is needed, because an asset has a `forward` and no spot to start from",
    )?;
    let spots = [0, 1].map(|i| assets[i].forwards.spot());
    at.require(
        spots.iter().all(|&spot| spot >= 1.0 / LARGEST),
        "is needed, because a performance cannot start from a spot that is not positive",
    )?;
    Ok(spots)
}
