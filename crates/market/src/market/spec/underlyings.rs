//! The assets and the currency pairs of a market, and their correlations.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field, Shown, quoted};
use crate::market::dependence::NamedCorrelations;
use crate::market::{Dependence, MarketData, Named};
use crate::math::cholesky;
use crate::models::{Asset, FactorSpec, Factors, Model, check_correlations};
use crate::quotes::{CurveSpec, Dividend, ForwardSpec, Forwards, Levels, Numeraire};
use crate::time::AsOf;

/// A named underlying and its model.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MarketAsset {
    /// The name by which trades refer to it.
    pub name: String,
    /// The currency that it is quoted in. Default: the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    currency: Option<String>,
    /// Today's price, in its currency.
    #[serde(skip_serializing_if = "Option::is_none")]
    spot: Option<f64>,
    /// The continuous dividend yield. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dividend_yield: Option<CurveSpec>,
    /// Cash dividends, in addition to any yield.
    #[serde(skip_serializing_if = "Option::is_none")]
    dividends: Option<Vec<Dividend>>,
    /// The forward by expiry, instead of `spot` and what the asset pays. Rho then keeps the forward fixed.
    #[serde(skip_serializing_if = "Option::is_none")]
    forward: Option<ForwardSpec>,
    /// The model that gives its smile.
    model: Model,
    /// A Heston factor for its variance. Its paths then follow the leverage function that keeps the smile.
    #[serde(skip_serializing_if = "Option::is_none")]
    stochastic_volatility: Option<FactorSpec>,
}

/// An exchange rate.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = MarketPair)]
pub struct PairSpec {
    /// The names of two currencies, one of them the market's first. `EURUSD` is the dollars that a euro costs.
    pub pair: String,
    /// The rate for settlement today.
    spot: f64,
    /// The model that gives its smile.
    model: Model,
    /// A Heston factor for its variance. Its paths then follow the leverage function that keeps the smile.
    #[serde(skip_serializing_if = "Option::is_none")]
    stochastic_volatility: Option<FactorSpec>,
}

/// Correlations between Brownian motions.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = MarketCorrelation)]
pub enum CorrelationSpec {
    /// The correlation of every two assets, from -1 to 1. It does not cover pairs.
    Flat(f64),
    /// A matrix with its names.
    Matrix(NamedCorrelations),
}

impl MarketAsset {
    pub fn check(&self, market: Checked<&MarketData>, today: &AsOf, at: &Field) -> Checked<Asset> {
        let currency = market.and_then(|market| match &self.currency {
            Some(name) => market.currencies.check_name(name, "currency", &at.at("currency")),
            None => Ok(0),
        });
        let rate = currency.and_then(|currency| {
            let market = market?;
            at.work(|_| Ok(Numeraire::Rate(market.rates_of(currency)?.curve())))
        });
        let levels = Levels {
            spot: self.spot,
            dividend_yield: self.dividend_yield.as_ref(),
            dividends: self.dividends.as_deref(),
            forward: self.forward.as_ref(),
        };
        let asset = Asset::of_levels(Some(&self.name), levels, &self.model, rate, today, at);
        let factors = check_factors(&self.stochastic_volatility, at)?;
        Ok(Asset { currency: currency?, factors, content: content(&self.model, today), ..asset? })
    }
}

/// A model's times may be dates, so its meaning depends on the day.
fn content(model: &Model, today: &AsOf) -> Option<Arc<str>> {
    Some(format!("{model:?} {:?}", today.or_epoch()).into())
}

fn check_factors(variance: &Option<FactorSpec>, at: &Field) -> Checked<Factors> {
    let variance = variance.as_ref().map(|own| own.check(&at.at("stochastic_volatility")));
    Ok(Factors { variance: variance.transpose()?, ..Factors::default() })
}

pub fn check_pairs(
    pairs: &[PairSpec],
    market: Checked<&MarketData>,
    today: &AsOf,
    at: &Field,
) -> Checked<Vec<Asset>> {
    let mut seen = HashSet::new();
    at.each(pairs, |PairSpec { pair, spot, model, stochastic_volatility }, at| {
        let factors = check_factors(stochastic_volatility, at);
        let positive = at.at("spot").positive(*spot);
        let market = market?;
        let [foreign, domestic] = currencies_of(pair, market.currencies.names(), &at.at("pair"))?;
        at.at("pair").require(
            seen.insert(foreign.max(domestic)),
            "is a second pair of the same two currencies",
        )?;
        let curves = at.work(|_| market.curves())?;
        let forwards = positive
            .map(|spot| Forwards::new(spot, curves[domestic].clone(), curves[foreign].clone()));
        let asset = Asset::check(Some(pair), forwards, model, today, at)?;
        asset.check_level(*spot, &at.at("spot"))?;
        Ok(Asset {
            currency: domestic,
            foreign: Some(foreign),
            factors: factors?,
            content: content(model, today),
            ..asset
        })
    })
}

/// The currency that is priced, and the one that it is priced in. Their names may have a slash between them.
fn currencies_of(pair: &str, names: &[String], at: &Field) -> Checked<[usize; 2]> {
    let allowed = (1..names.len()).flat_map(|other| [[other, 0], [0, other]]);
    let spelt = |places: [usize; 2]| places.map(|place| names[place].as_str()).concat();
    let found = allowed.clone().find(|&places| spelt(places) == pair.replace('/', ""));
    found.ok_or_else(|| {
        let spellings = Vec::from_iter(allowed.map(spelt));
        let advice = crate::base::spelling::advice(pair, spellings.iter().map(String::as_str));
        at.refuse(format_args!(
            "is {}, which is no pair of the first currency with another: {advice}",
            quoted(pair)
        ))
    })
}

impl CorrelationSpec {
    pub fn check(&self, market: &MarketData, at: &Field) -> Checked<Dependence> {
        let given @ NamedCorrelations { names, matrix } = match self {
            Self::Matrix(given) => given,
            &Self::Flat(rho) => {
                let count = market.assets.iter().filter(|asset| asset.foreign.is_none()).count();
                let least = -1.0 / (count.max(2) - 1) as f64;
                at.within(rho, [-1.0, 1.0])?;
                at.require(
                    rho >= least,
                    format_args!("must be at least {} among {count} assets", Shown::roughly(least)),
                )?;
                return Ok(Dependence::Correlation(rho));
            }
        };
        let known = market.assets.names().iter().chain(market.currencies.names());
        let known = Named::new(known.map(|name| (name, ())));
        let mut seen = HashSet::new();
        at.at("names").each(names, |name, at| {
            let place = known.check_name(name, "asset, pair or currency", at)?;
            at.require(seen.insert(place), "is in the list twice")
        })?;
        let at = at.at("matrix");
        check_correlations(matrix, names.len(), &at)?;
        cholesky::correlation_root(matrix).map_err(|order| {
            at.refuse(format_args!("is not positive semidefinite: its first {order} names cannot have these correlations"))
        })?;
        Ok(Dependence::Named(Arc::new(given.clone())))
    }
}
