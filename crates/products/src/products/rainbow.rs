//! European options on any number of underlyings.

use std::iter::zip;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::base::{Checked, Context, Field, Result};
use crate::copulas::{Copula, CopulaModel};
use crate::engines::local_paths::{Path, Payoff};
use crate::engines::lognormal_sum::LognormalSum;
use crate::engines::two_asset::{self, Method, Tolerance};
use crate::engines::underlyings::{check_initial_levels, check_weights, size_of_sum};
use crate::engines::{Trade, Value};
use crate::market::{Dependence, MarketData, Steps};
use crate::math::graph::Term;
use crate::models::{Asset, Process};
use crate::quotes::{Claim, Forwards, Numeraire, OptionType, QuotedForwards};
use crate::time::{AsOf, Time};

/// A lognormal basket of up to this many is integrated, not simulated.
const MOST_INTEGRATED: usize = 5;

/// An option on several underlyings, exercised at its expiry.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
pub enum Terms {
    /// A call or a put on the first of two underlyings less the second.
    Spread(OnDifference),
    /// Pays 1 if the first of two underlyings less the second ends at or above the strike (call) or below it (put).
    SpreadDigital(OnDifference),
    /// Pays 1 if two underlyings both end at or above their strikes (call) or both below (put).
    DoubleDigital {
        /// Call or put.
        option: OptionType,
        /// The strike of each underlying, in price units.
        #[schema(min_items = 2, max_items = 2)]
        strikes: [f64; 2],
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
    /// A call or a put on the best performance, which is a final price over its initial level.
    BestOf(OnExtreme),
    /// A call or a put on the worst performance, which is a final price over its initial level.
    WorstOf(OnExtreme),
    /// A call or a put on a weighted sum of the prices.
    Basket {
        /// Call or put.
        option: OptionType,
        /// The units held of each underlying, of either sign.
        weights: Vec<f64>,
        /// The strike, in price units.
        strike: f64,
        /// The expiry, which is also when the trade pays.
        expiry: Time,
    },
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OnDifference {
    /// Call or put.
    option: OptionType,
    /// The strike, in price units, of either sign.
    strike: f64,
    /// The expiry, which is also when the trade pays.
    expiry: Time,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = RainbowOnExtreme)]
pub struct OnExtreme {
    /// Call or put.
    option: OptionType,
    /// The strike, as a performance: 1 is the initial level.
    strike: f64,
    /// The expiry, which is also when the trade pays.
    expiry: Time,
    /// The price that each performance starts from. Default: today's spots.
    initial_levels: Option<Vec<f64>>,
}

#[derive(Clone)]
pub struct Rainbow {
    kind: Kind,
    option: OptionType,
    pub strike: f64,
    pub expiry: f64,
}

#[derive(Clone)]
enum Kind {
    Sum(Vec<f64>),
    SpreadDigital,
    /// With the second strike.
    DoubleDigital(f64),
    Extreme {
        best: bool,
        levels: Vec<f64>,
    },
}

impl Terms {
    /// `names` is the field that lists the underlyings.
    pub fn check(
        &self,
        assets: &[&Asset],
        names: &Field,
        today: &AsOf,
        at: &Field,
    ) -> Checked<Rainbow> {
        let of_two = |kind| {
            names
                .require(assets.len() == 2, format_args!("must have 2 names, not {}", assets.len()))
                .map(|()| kind)
        };
        let extreme = |best, own: &OnExtreme| {
            let levels = check_initial_levels(
                own.initial_levels.as_deref(),
                assets,
                &at.at("initial_levels"),
            );
            levels.map(|levels| Kind::Extreme { best, levels })
        };
        let amount = |strike| at.at("strike").amount(strike);
        let (kind, option, strike, expiry) = match self {
            Self::Spread(own) => {
                (of_two(Kind::Sum(vec![1.0, -1.0])), own.option, amount(own.strike), &own.expiry)
            }
            Self::SpreadDigital(own) => {
                (of_two(Kind::SpreadDigital), own.option, amount(own.strike), &own.expiry)
            }
            Self::BestOf(own) => (extreme(true, own), own.option, amount(own.strike), &own.expiry),
            Self::WorstOf(own) => {
                (extreme(false, own), own.option, amount(own.strike), &own.expiry)
            }
            Self::DoubleDigital { option, strikes, expiry } => {
                let strikes = at.at("strikes").both(*strikes, |strike, at| at.amount(strike));
                (
                    strikes.and_then(|own| of_two(Kind::DoubleDigital(own[1]))),
                    *option,
                    strikes.map(|own| own[0]),
                    expiry,
                )
            }
            Self::Basket { option, weights, strike, expiry } => (
                check_weights(weights, assets.len(), &at.at("weights")).map(Kind::Sum),
                *option,
                amount(*strike),
                expiry,
            ),
        };
        let expiry = today.signed_years(expiry, &at.at("expiry"))?;
        Ok(Rainbow { kind: kind?, option, strike: strike?, expiry })
    }
}

impl Rainbow {
    pub fn expiring(&self, expiry: f64) -> Self {
        Self { expiry, ..self.clone() }
    }

    pub fn has_one_strike(&self) -> bool {
        !matches!(self.kind, Kind::DoubleDigital(_))
    }

    /// On one underlying, it is so many European options.
    pub fn as_european(&self) -> Option<(Claim, f64)> {
        let units = match &self.kind {
            Kind::Sum(weights) if weights.len() == 1 => weights[0],
            Kind::Extreme { levels, .. } if levels.len() == 1 => levels[0].recip(),
            _ => return None,
        };
        Some((Claim::european(self.option.on_multiple(units), self.strike / units), units.abs()))
    }

    /// Whether it has a formula or an integral when its underlyings are lognormal.
    pub fn is_integrated(&self, underlyings: usize) -> bool {
        underlyings <= 2 || (matches!(self.kind, Kind::Sum(_)) && underlyings <= MOST_INTEGRATED)
    }

    /// The undiscounted value on two or more lognormal underlyings with these forwards. `covariance` is that of the
    /// logs of two of them.
    pub fn lognormal_value(
        &self,
        forwards: &[f64],
        covariance: impl Fn(usize, usize) -> f64,
        trade: &Trade<()>,
        context: &Context,
    ) -> Result<Value> {
        let payoff = match (&self.kind, forwards.len()) {
            (Kind::Sum(weights), 3..) => {
                let amounts = Vec::from_iter(
                    zip(weights, forwards).map(|(weight, forward)| weight * forward),
                );
                return LognormalSum::new(&amounts, covariance)
                    .price(self.option, self.strike, context)
                    .map(Value::smooth);
            }
            (Kind::Sum(weights), _) => {
                two_asset::Payoff::Basket { weights: [weights[0], weights[1]] }
            }
            (Kind::SpreadDigital, _) => two_asset::Payoff::SpreadDigital,
            (&Kind::DoubleDigital(second_strike), _) => {
                two_asset::Payoff::DoubleDigital { second_strike }
            }
            (&Kind::Extreme { best, ref levels }, _) => {
                two_asset::Payoff::Extreme { best, levels: [levels[0], levels[1]] }
            }
        };
        // The option is priced over one year, on two assets that have its forwards and its variances.
        let asset = |i: usize| {
            let forwards = Forwards::quoted(
                QuotedForwards::new(vec![(0.0, forwards[i])]),
                Numeraire::Annuity(1.0),
            );
            Asset::new(forwards, Process::lognormal(covariance(i, i).sqrt()).model(), trade.pointer)
        };
        let rho = (covariance(0, 1)
            / (covariance(0, 0) * covariance(1, 1)).sqrt().max(f64::MIN_POSITIVE))
        .clamp(-1.0, 1.0);
        let copula =
            Dependence::Copula(CopulaModel::Parametric(Copula::gaussian(rho)), Steps::Each(1));
        let market = MarketData::of_assets(vec![asset(0), asset(1)]).with_dependence(copula);
        let contract = two_asset::Contract::new(payoff, self.option, self.strike);
        let trade = Trade { expiry: 1.0, quantity: 1.0, ..trade.with_contract(contract) };
        let (priced, _) = two_asset::price(
            &market,
            &[trade],
            Method::Quadrature(Tolerance::Default),
            Default::default(),
            context,
        )?;
        Ok(priced[0].price.estimate().into())
    }
}

impl Payoff for Rainbow {
    fn times(&self) -> Vec<f64> {
        vec![self.expiry]
    }

    fn size(&self, spots: &[f64]) -> f64 {
        if let Kind::Sum(weights) = &self.kind {
            size_of_sum(self.strike, weights, spots)
        } else {
            1.0
        }
    }

    fn record<'a>(&self, path: &Path<'a>) -> Vec<Term<'a>> {
        let date = path.date(self.expiry);
        let deviation = path.typical_deviation([0, date]);
        let option = |level: Term<'a>| ((level - self.strike) * self.option.sign()).at_least(0.0);
        let digital =
            |above: Term<'a>| if self.option == OptionType::Call { above } else { 1.0 - above };
        let paid = match &self.kind {
            Kind::Sum(weights) => option(path.weighted_sum(date, weights)),
            Kind::SpreadDigital => {
                let [first, second] = [0, 1].map(|i| path.forward(date, i));
                let width = (first * first + second * second
                    - 2.0 * path.correlation([0, 1]) * first * second)
                    .max(0.0)
                    .sqrt();
                let width = deviation * width.max(0.05 * (first + second));
                digital(path.above(path.weighted_sum(date, &[1.0, -1.0]), self.strike, width))
            }
            &Kind::DoubleDigital(second) => {
                digital(path.price_above(date, 0, self.strike, deviation))
                    * digital(path.price_above(date, 1, second, deviation))
            }
            Kind::Extreme { best, levels } => option(path.log_extreme(date, levels, *best).exp()),
        };
        vec![paid * path.discount(self.expiry)]
    }
}
