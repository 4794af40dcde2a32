//! The price of each trade in the first currency. Trades of one kind on the same underlyings are priced together.

use std::collections::BTreeMap;
use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::Contract;
use crate::base::{Context, Faults, Price, Result, parallel};
use crate::copulas::{Copula, CopulaModel};
use crate::engines::{Trade, in_request_order, list_pointer, two_asset};
use crate::market::{Dependence, Steps};
use crate::math::Estimate;
use crate::products::swaps::{self, Cashflow, RateMarket};
use crate::products::{path_dependent, vanilla};

/// Trades that have a formula each are shared out among the threads in groups of this many.
const FORMULAS_A_TASK: usize = 64;

/// The memory that a cash flow takes, with its text.
const BYTES_A_CASHFLOW: f64 = 400.0;

/// What a price rests on. Under `black_scholes`, the local volatility is the asset's one volatility.
#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum PricingModel {
    Smile,
    LocalVolatility,
    HullWhite,
    Discounting,
}

pub struct Priced {
    pub price: Price,
    pub model: PricingModel,
    pub par_rate: Option<f64>,
    pub cashflows: Option<Vec<Cashflow>>,
}

/// The trades that one call of a pricer takes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    /// Trades that share no work, under a number that keeps their groups small.
    Apart(usize),
    Vanilla(usize),
    OnPath(usize),
    OnTwo([usize; 2]),
}

pub fn price(
    market: &RateMarket,
    trades: &[Trade<Contract>],
    with_cashflows: bool,
    context: &Context,
) -> Result<Vec<Priced>> {
    fn swap(trade: &Trade<Contract>) -> Option<&swaps::DatedSwap> {
        if let Contract::OnRates(swaps::Contract::Swap(swap)) = &trade.contract {
            Some(swap)
        } else {
            None
        }
    }
    if with_cashflows {
        let count: usize = trades.iter().filter_map(swap).map(swaps::DatedSwap::flow_count).sum();
        context.hold_memory(BYTES_A_CASHFLOW * count as f64, list_pointer(trades))?;
    }
    let prices = prices(market, &Vec::from_iter(trades), context)?;
    trades.iter().for_each(|trade| warn(trade, market, context));
    parallel::try_map(zip(trades, prices), |(trade, price)| {
        context.poll()?;
        let model = match trade.contract {
            Contract::Vanilla(..) | Contract::Implied(..) => PricingModel::Smile,
            Contract::OnPath(..) | Contract::OnTwo(..) => PricingModel::LocalVolatility,
            _ if trade.contract.short_rate().is_some() => PricingModel::HullWhite,
            _ => PricingModel::Discounting,
        };
        let par_rate = swap(trade).and_then(|swap| {
            let is_plain = trade.quantity.abs() == 1.0;
            swap.par_rate(
                if is_plain { price.value() * trade.quantity } else { swap.value(market).value },
                market,
            )
        });
        let cashflows = swap(trade)
            .filter(|_| with_cashflows)
            .map(|swap| swap.cashflows(trade.quantity, market));
        Ok(Priced { price, model, par_rate, cashflows })
    })
}

fn warn(trade: &Trade<Contract>, market: &RateMarket, context: &Context) {
    match trade.contract {
        Contract::Expired => context.warn_at(trade.pointer, "expired", || {
            "the trade has nothing left to pay, so it is worth 0.".into()
        }),
        Contract::OnTwo(assets, _) if market.data.correlation_between(assets).is_none() => {
            context.warn_at(trade.pointer, "assumed_independent", || {
                "the market gives no `correlation` for its underlyings, so they are taken to be independent.".into()
            });
        }
        _ => {}
    }
}

/// The prices of the positions, in their order.
pub fn prices(
    market: &RateMarket,
    trades: &[&Trade<Contract>],
    context: &Context,
) -> Result<Vec<Price>> {
    let mut groups = BTreeMap::<Group, Vec<usize>>::new();
    for (place, trade) in trades.iter().enumerate() {
        let group = match &trade.contract {
            &Contract::Vanilla(asset, _) => Group::Vanilla(asset),
            &Contract::OnPath(asset, _) => Group::OnPath(asset),
            &Contract::OnTwo(assets, _) => Group::OnTwo(assets),
            Contract::OnRates(swaps::Contract::Swaption(_)) => Group::Apart(trades.len() + place),
            _ => Group::Apart(place / FORMULAS_A_TASK),
        };
        groups.entry(group).or_default().push(place);
    }
    let of_group = |(&group, places): (&Group, &Vec<usize>)| {
        let context = context.part(places.len(), trades.len()).with_own_warnings();
        let own = Vec::from_iter(places.iter().map(|&place| trades[place]));
        Ok((group.prices(market, &own, &context)?, context.take_warnings()))
    };
    let (prices, warnings): (Vec<_>, Vec<_>) =
        parallel::try_map(&groups, of_group)?.into_iter().unzip();
    // No implied volatility is reported here.
    let warnings =
        warnings.into_iter().flatten().filter(|warning| warning.code != "no_implied_volatility");
    warnings.for_each(|warning| context.merge(warning));
    Ok(in_request_order(groups.into_values().flatten(), prices.into_iter().flatten()))
}

/// The trades as a pricer of one kind takes them.
fn of_kind<C>(
    trades: &[&Trade<Contract>],
    contract: impl Fn(&Contract) -> Option<C>,
) -> Vec<Trade<C>> {
    trades
        .iter()
        .filter_map(|trade| Some(trade.with_contract(contract(&trade.contract)?)))
        .collect()
}

impl Group {
    fn prices(
        self,
        market: &RateMarket,
        trades: &[&Trade<Contract>],
        context: &Context,
    ) -> Result<Vec<Price>> {
        let data = market.data;
        let (asset, prices): (usize, Vec<Price>) = match self {
            Self::Apart(_) => {
                let prices = trades.iter().map(|trade| {
                    Ok(Price::from(alone(trade, market, context)?).scaled(trade.quantity))
                });
                return prices
                    .collect::<Result<_>>()
                    .and_then(|prices| context.advance(1, 1).map(|()| prices));
            }
            Self::Vanilla(asset) => {
                let trades = of_kind(trades, |own| {
                    if let &Contract::Vanilla(_, own) = own { Some(own) } else { None }
                });
                (asset, vanilla_prices(market, asset, &trades, context)?)
            }
            Self::OnPath(asset) => {
                let trades = of_kind(trades, |own| {
                    if let Contract::OnPath(_, own) = own { Some((**own).clone()) } else { None }
                });
                let (priced, _) = path_dependent::price(
                    &crate::market::Diffusions::of(&data.alone(&[asset]), 0.0, context)?,
                    &trades,
                    Default::default(),
                    false,
                    context,
                )?;
                (asset, priced.into_iter().map(|own| own.price).collect())
            }
            Self::OnTwo(assets) => {
                let trades = of_kind(trades, |own| {
                    if let &Contract::OnTwo(_, own) = own { Some(own) } else { None }
                });
                let copula = CopulaModel::Parametric(Copula::gaussian(
                    data.correlation_between(assets).unwrap_or(0.0),
                ));
                let data =
                    data.alone(&assets).with_dependence(Dependence::Copula(copula, Steps::Each(1)));
                let method = two_asset::Method::Quadrature(two_asset::Tolerance::Default);
                let extras =
                    two_asset::Extras { greeks: false, by_parameter: false, comparison: false };
                let (priced, _) = two_asset::price(&data, &trades, method, extras, context)?;
                (assets[0], priced.into_iter().map(|own| own.price).collect())
            }
        };
        let rate = market.exchange_rates[data.assets[asset].currency];
        Ok(prices.into_iter().map(|price| price.scaled(rate)).collect())
    }
}

/// Prices in the asset's own currency, by its model's usual method.
pub fn vanilla_prices(
    market: &RateMarket,
    asset: usize,
    trades: &[Trade<vanilla::Contract>],
    context: &Context,
) -> Result<Vec<Price>> {
    let data = market.data.alone(&[asset]);
    let method = Faults::gather(context, |root| {
        vanilla::MethodSpec::check(None, Ok(&data.assets[0]), root)
    })?;
    let (priced, _) = vanilla::price(&data, trades, method, false, context)?;
    Ok(priced.into_iter().map(|own| own.price).collect())
}

/// The value of one unit of a trade that shares no work, in the first currency.
fn alone(trade: &Trade<Contract>, market: &RateMarket, context: &Context) -> Result<Estimate> {
    let at_expiry = |asset: usize| {
        let asset = &market.data.assets[asset];
        let at_expiry = asset.forwards.at_expiry(trade.expiry);
        (at_expiry, at_expiry.discount * market.exchange_rates[asset.currency])
    };
    match &trade.contract {
        Contract::OnRates(swaps::Contract::Swap(swap)) => Ok(swap.value(market)),
        Contract::OnRates(swaps::Contract::Swaption(swaption)) => {
            swaption.value(market, trade.pointer, context)
        }
        Contract::OnRates(swaps::Contract::Cap(cap)) => cap.value(market),
        &Contract::Forward { asset, strike } => {
            let (at_expiry, unit) = at_expiry(asset);
            let rounding = at_expiry.rounding() * (at_expiry.forward.abs() + strike.abs());
            Ok(Estimate::new(at_expiry.forward - strike, rounding) * unit)
        }
        Contract::Implied(asset, claims) => {
            let (at_expiry, unit) = at_expiry(*asset);
            Ok(claims.iter().map(|claim| claim.value(&at_expiry)).sum::<Estimate>() * unit)
        }
        Contract::Expired | Contract::Vanilla(..) | Contract::OnPath(..) | Contract::OnTwo(..) => {
            Ok(Estimate::default())
        }
    }
}
