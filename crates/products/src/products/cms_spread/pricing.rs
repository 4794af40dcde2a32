//! Prices of a list of trades on swap rates, and the copulas that quotes imply.

use std::slice::from_ref;

use super::trade::Coupon;
use super::{Contract, SwapRates};
use crate::base::{Context, Price, Result};
use crate::copulas::Link;
use crate::engines::implied_tau::Solution;
use crate::engines::two_asset::{self, Extras, Greeks, Method, MethodSpec, Move, warn_of_greeks};
use crate::engines::{Trade, in_request_order, warn_of_arbitrage};
use crate::math::Estimate;

pub enum Priced {
    Option(Box<two_asset::Priced>),
    Swap { price: Price, fair_spread: Estimate, greeks: Option<Greeks> },
}

fn options(trades: &[Trade<Contract>]) -> Vec<Trade<Coupon>> {
    let option = |&Trade { contract, expiry, quantity, place }: &Trade<Contract>| match contract {
        Contract::Option(contract, units) => {
            Some(Trade { contract, expiry, quantity: quantity * units, place })
        }
        Contract::Swap(_) => None,
    };
    trades.iter().filter_map(option).collect()
}

/// The results in the order of the trades, and the settings that were used for the options.
pub fn price(
    rates: &SwapRates,
    link: &Link,
    trades: &[Trade<Contract>],
    method: Method,
    extras: Extras,
    context: &Context,
) -> Result<(Vec<Priced>, MethodSpec)> {
    let options = options(trades);
    let of_options = context.part(options.len(), trades.len());
    let (priced, method) =
        two_asset::price(&rates.market, link, &options, method, extras, &of_options)?;
    let mut places: Vec<usize> = options.iter().map(|trade| trade.place).collect();
    let mut results: Vec<Priced> =
        priced.into_iter().map(|priced| Priced::Option(Box::new(priced))).collect();
    for trade in trades {
        let Contract::Swap(swap) = trade.contract else { continue };
        warn_of_arbitrage(&rates.market.assets[swap.leg], from_ref(trade), &[vec![0]], context);
        let (valued, units) =
            (swap.value(rates, Move::NONE, context)?, trade.quantity * swap.notional);
        let greeks =
            extras.greeks.then(|| swap.greeks(rates, &valued, &context.aside())).transpose()?;
        let greeks = greeks.map(|(greeks, doubted)| {
            warn_of_greeks(&doubted, trade.place, context);
            greeks.scaled(units)
        });
        places.push(trade.place);
        results.push(Priced::Swap {
            price: Price::from(valued.price).scaled(units),
            fair_spread: valued.fair_spread,
            greeks,
        });
        context.advance(1, trades.len())?;
    }
    Ok((in_request_order(places, results), method))
}

/// Every trade must be an option. `quotes` are the prices of the positions.
pub fn imply(
    rates: &SwapRates,
    family: &Link,
    trades: &[Trade<Contract>],
    quotes: &[f64],
    method: Method,
    context: &Context,
) -> Result<(Vec<Solution>, MethodSpec)> {
    two_asset::imply(&rates.market, family, &options(trades), quotes, method, context)
}
