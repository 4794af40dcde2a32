//! A whole market as a request gives it.

mod fitted;
mod rates;
mod underlyings;

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{MarketData, Named};
use crate::base::{Checked, Field, borrowed, quoted};
use crate::quotes::cds::{CdsConvention, CdsQuote, Repriced};
use crate::quotes::credit::{Credit, CreditSpec, HazardSpec};
use crate::time::AsOf;
pub use fitted::RepricedQuote;
use rates::{CurrencySpec, IndexSpec};
use underlyings::{CorrelationSpec, MarketAsset, PairSpec};

const MAX_CURRENCIES: usize = 100;
const MAX_CREDITS: usize = 10_000;
const LONGEST_NAME: usize = 200;

/// Everything that a book is priced on. No two things in it may have the same name.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Market)]
pub struct MarketSpec {
    /// From 1 to 100 currencies. Answers are in the first.
    currencies: Vec<CurrencySpec>,
    /// The floating rates that have a curve or fixings of their own.
    #[serde(skip_serializing_if = "Option::is_none")]
    indices: Option<Vec<IndexSpec>>,
    /// The pair of each other currency with the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    fx: Option<Vec<PairSpec>>,
    /// Stocks, stock indices and commodities.
    #[serde(skip_serializing_if = "Option::is_none")]
    assets: Option<Vec<MarketAsset>>,
    /// Up to 10,000 parties that may default.
    #[serde(skip_serializing_if = "Option::is_none")]
    credits: Option<Vec<MarketCredit>>,
    /// The correlations of the Brownian motions. Any that is not given is 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    correlation: Option<CorrelationSpec>,
}

/// The credit of a named party.
#[derive(Debug, Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct MarketCredit {
    /// The party's name.
    name: String,
    /// The share of a claim that is recovered, from 0 to below 1.
    recovery: f64,
    /// The hazard rate. Give this or `cds`.
    #[serde(skip_serializing_if = "Option::is_none")]
    hazard: Option<HazardSpec>,
    /// Quotes of credit default swaps in the first currency, in any order.
    #[serde(skip_serializing_if = "Option::is_none")]
    cds: Option<Vec<CdsQuote>>,
    /// The convention of `cds`. Default `isda` if the request has a `valuation_date`, and else `simple`.
    #[serde(skip_serializing_if = "Option::is_none")]
    convention: Option<CdsConvention>,
}

fn items<T>(list: &Option<Vec<T>>) -> &[T] {
    list.as_deref().unwrap_or_default()
}

impl MarketSpec {
    pub fn check(&self, today: &AsOf, at: &Field) -> Checked<MarketData> {
        self.build(today, at).map(|(market, _)| market)
    }

    /// The market, and the quotes of each credit as it gives them.
    fn build(&self, today: &AsOf, at: &Field) -> Checked<(MarketData, Vec<Vec<Repriced>>)> {
        at.at("currencies").require(!self.currencies.is_empty(), "needs at least one currency")?;
        at.at("currencies").at_most(self.currencies.len(), MAX_CURRENCIES, "currencies")?;
        at.at("credits").at_most(items(&self.credits).len(), MAX_CREDITS, "credits")?;
        self.check_names(at)?;
        let rates = rates::check(&self.currencies, items(&self.indices), today, at);
        let rates = borrowed(&rates);
        let assets =
            at.at("assets").each(items(&self.assets), |asset, at| asset.check(rates, today, at));
        let pairs = underlyings::check_pairs(items(&self.fx), rates, today, &at.at("fx"));
        let credits = at
            .at("credits")
            .each(items(&self.credits), |credit, at| credit.check(rates, today, at));
        let (credits, repriced): (Vec<_>, _) = credits?.into_iter().unzip();
        let named = |asset: crate::models::Asset| (asset.name.clone().unwrap_or_default(), asset);
        let mut market = MarketData {
            assets: Named::new(assets?.into_iter().chain(pairs?).map(named)),
            credits: Named::new(
                items(&self.credits).iter().map(|credit| &credit.name).zip(credits),
            ),
            ..rates?.clone()
        };
        market.dependence = match &self.correlation {
            Some(correlation) => correlation.check(&market, &at.at("correlation"))?,
            None => super::Dependence::Named(Arc::default()),
        };
        Ok((market, repriced))
    }

    fn check_names(&self, at: &Field) -> Checked<()> {
        let mut seen = HashSet::new();
        let mut check = |list: &str, field: &str, names: Vec<String>| {
            let checked = at.at(list).each(names, |name, at| {
                let at = at.at(field);
                at.require(
                    (1..=LONGEST_NAME).contains(&name.len()),
                    format_args!("must have from 1 to {LONGEST_NAME} bytes"),
                )?;
                at.require(
                    seen.insert(name.clone()),
                    format_args!("is {}, as is another name in the market", quoted(&name)),
                )
            });
            checked.map(drop)
        };
        [
            check(
                "currencies",
                "name",
                self.currencies.iter().map(|own| own.name.clone()).collect(),
            ),
            check(
                "indices",
                "name",
                items(&self.indices).iter().map(|own| own.name.to_string()).collect(),
            ),
            check("fx", "pair", items(&self.fx).iter().map(|own| own.pair.clone()).collect()),
            check(
                "assets",
                "name",
                items(&self.assets).iter().map(|own| own.name.clone()).collect(),
            ),
            check(
                "credits",
                "name",
                items(&self.credits).iter().map(|own| own.name.clone()).collect(),
            ),
        ]
        .into_iter()
        .collect()
    }
}

impl MarketCredit {
    fn check(
        &self,
        market: Checked<&MarketData>,
        today: &AsOf,
        at: &Field,
    ) -> Checked<(Credit, Vec<Repriced>)> {
        let usual = if today.has_date() { CdsConvention::Isda } else { CdsConvention::Simple };
        let spec = CreditSpec {
            recovery: self.recovery,
            hazard: self.hazard.clone(),
            cds: self.cds.clone(),
            convention: Some(self.convention.unwrap_or(usual)),
        };
        spec.fit(market.and_then(|market| at.work(|_| market.rates())), today, at)
    }
}
