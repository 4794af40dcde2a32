//! What is reported of one trade, and the warnings about it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::contract::{Contract, Product};
use super::groups::{Dynamics, Method};
use super::pricer::{Engine, Pricer};
use super::solve::Solved;
use crate::base::{Accuracy, Context, Faults, Price, Result};
use crate::engines::{Trade, Value};
use crate::market::{MarketData, Scenario};
use crate::products::autocallable::Details;
use crate::products::vanilla;

/// What a price rests on. Under `black_scholes`, the local volatility is the asset's one volatility.
#[derive(Clone, Copy, Default, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum PricingModel {
    Smile,
    LocalVolatility,
    StochasticLocalVolatility,
    HullWhite,
    #[default]
    Discounting,
}

/// How a price was computed. A `formula` may be an integral.
#[derive(Clone, Copy, Default, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum PricingMethod {
    #[default]
    Formula,
    Grid,
    MonteCarlo,
}

/// The default is that of a trade that has expired.
#[derive(Default, Deserialize, Serialize, ToSchema)]
pub struct Priced {
    #[serde(flatten)]
    pub price: Price,
    /// What the price rests on.
    model: PricingModel,
    /// How the price was computed.
    method: PricingMethod,
    /// The number of paths, if the trade was simulated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paths: Option<u64>,
    /// For a variance swap, the strike at which it would be worth nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    fair_volatility: Option<f64>,
    /// The error of `fair_volatility`.
    #[serde(skip_serializing_if = "Option::is_none")]
    fair_volatility_error: Option<Accuracy>,
    /// For a note, how it ends and the parts of its price.
    #[serde(skip_serializing_if = "Option::is_none")]
    details: Option<Box<Details>>,
    /// If requested, the term at which the position has the given price.
    #[serde(skip_serializing_if = "Option::is_none")]
    solved: Option<Box<Solved>>,
}

impl Pricer<'_> {
    /// The report on each trade, from its outputs.
    pub fn report(
        &self,
        outputs: &[Vec<Value>],
        today: &Scenario,
        context: &Context,
    ) -> Result<Vec<Priced>> {
        let group = self.group;
        let rate = today.data.exchange_rate(group.dependencies.currency).unwrap_or(f64::NAN);
        let model = match (group.method, group.dynamics) {
            (Method::Swap, _) => PricingModel::Discounting,
            (Method::Swaption | Method::Cap, _) => PricingModel::HullWhite,
            (Method::Smile, _) => PricingModel::Smile,
            (_, Dynamics::Stochastic) => PricingModel::StochasticLocalVolatility,
            _ => PricingModel::LocalVolatility,
        };
        let mut quoted = self.vanilla_prices(&today.data, context)?.into_iter();
        let report = |(place, trade): (usize, &Trade<Contract>)| {
            let (outputs, units) = (&outputs[place], trade.quantity * rate);
            let method = match (&self.engine, &trade.contract) {
                (Engine::Paths(_), _) => PricingMethod::MonteCarlo,
                (Engine::NoteGrid(_), _) => PricingMethod::Grid,
                (Engine::Grid(pricer, _), _) if pricer.size(place).is_some() => PricingMethod::Grid,
                _ => PricingMethod::Formula,
            };
            let paths = self.paths().map(|paths| paths.simulation.paths);
            let mut priced = Priced {
                price: outputs[0].price().scaled(units),
                model,
                method,
                paths,
                ..Priced::default()
            };
            let Some(own) = trade.contract.on_assets() else { return Ok(priced) };
            match &own.product {
                Product::Vanilla(_) => {
                    priced.price = quoted.next().map_or(priced.price, |price| price.scaled(rate))
                }
                Product::OnPath(_) if group.method == Method::Smile => {
                    priced.model = PricingModel::Discounting
                }
                Product::Note(note) => {
                    let outputs =
                        Vec::from_iter(outputs.iter().map(|output| output.price().value()));
                    priced.details = Some(note.details(&outputs, units).into());
                }
                Product::VarianceSwap(swap) => {
                    let variance = swap.fair_variance(
                        &today.data.assets[own.underlyings[0]],
                        true,
                        trade.pointer,
                        context,
                    )?;
                    let volatility = variance.value.max(0.0).sqrt();
                    let discount = today.data.rates_of(own.currency)?.discount(swap.expiry);
                    priced.price = Price::from(swap.pays(variance) * discount).scaled(units);
                    priced.fair_volatility = Some(volatility);
                    priced.fair_volatility_error = Some(Accuracy::estimate(
                        (0.5 * variance.error / volatility).min(variance.error.sqrt()),
                    ));
                }
                _ => {}
            }
            let solved = own
                .solve
                .map(|solve| solve.run(self, (place, trade), (outputs, units), today, context));
            Ok(Priced { solved: solved.transpose()?.map(Box::new), ..priced })
        };
        group.all().into_iter().map(report).collect()
    }

    /// The prices of the positions that `price/vanilla` takes, exactly as it gives them.
    fn vanilla_prices(&self, market: &MarketData, context: &Context) -> Result<Vec<Price>> {
        let vanilla = |trade: &&Trade<Contract>| match trade.contract.on_assets()?.product {
            Product::Vanilla(own) if self.group.method == Method::Smile => {
                Some(trade.with_contract(own.contract))
            }
            _ => None,
        };
        let trades = Vec::from_iter(self.group.trades.iter().filter_map(vanilla));
        if trades.is_empty() {
            return Ok(Vec::new());
        }
        let market = market.alone(&self.group.dependencies.assets);
        let method = Faults::gather(context, |root| {
            vanilla::MethodSpec::check(None, Ok(&market.assets[0]), root)
        })?;
        let own = context.isolated();
        let (priced, _) = vanilla::price(&market, &trades, method, false, &own)?;
        // No implied volatility is reported here.
        own.take_warnings()
            .into_iter()
            .filter(|warning| warning.code != "no_implied_volatility")
            .for_each(|warning| context.merge(warning));
        Ok(priced.into_iter().map(|own| own.price).collect())
    }
}

/// Warns of a trade that has expired, or whose price rests on a correlation that the market does not give.
pub fn warn(trade: &Trade<Contract>, market: &MarketData, context: &Context) {
    let lacks =
        |assets: [usize; 2]| assets[0] != assets[1] && market.correlation_between(assets).is_none();
    match &trade.contract {
        Contract::Expired => context.warn_at(trade.pointer, "expired", || {
            "the trade has nothing left to pay, so it is worth 0.".into()
        }),
        Contract::OnAssets(own) => {
            let others = |asset: usize| {
                own.underlyings
                    .iter()
                    .copied()
                    .chain(market.quanto_pairs(asset, own.currency).map(|(pair, _)| pair))
            };
            let mut pairs = own
                .underlyings
                .iter()
                .flat_map(|&asset| others(asset).map(move |other| [asset, other]));
            if let Some(assets) = pairs.find(|&assets| lacks(assets)) {
                context.warn_at(trade.pointer, "assumed_independent", || {
                    let [first, second] = assets.map(|asset| market.assets[asset].label());
                    format!("the market gives no `correlation` of {first} and {second}, so they are taken to be independent.")
                });
            }
        }
        Contract::OnRates(_) => {}
    }
}
