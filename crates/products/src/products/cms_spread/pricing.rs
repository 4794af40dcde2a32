//! Prices of a list of trades on swap rates, and the copulas that quotes imply.

use std::slice::from_ref;

use super::trade::Coupon;
use super::{Contract, SwapRates};
use crate::base::{Context, Price, Result};
use crate::engines::implied_tau::Solution;
use crate::engines::two_asset::{self, Extras, Greeks, Method, MethodSpec, warn_of_greeks};
use crate::engines::{Trade, in_request_order, warn_of_smile};
use crate::math::Estimate;

pub enum Priced {
    Option(Box<two_asset::Priced>),
    Swap { price: Price, fair_spread: Estimate, greeks: Option<Greeks> },
}

impl Priced {
    pub fn price(&self) -> Price {
        match self {
            Self::Option(priced) => priced.price,
            Self::Swap { price, .. } => *price,
        }
    }
}

fn options(trades: &[Trade<Contract>]) -> Vec<Trade<Coupon>> {
    let option = |trade: &Trade<Contract>| match &trade.contract {
        Contract::Option(coupon, units) => {
            Some(Trade { quantity: trade.quantity * units, ..trade.with_contract(coupon.clone()) })
        }
        Contract::Swap(_) => None,
    };
    trades.iter().filter_map(option).collect()
}

/// The results in the order of the trades, and the settings that were used for the options.
pub fn price(
    rates: &SwapRates,
    trades: &[Trade<Contract>],
    method: Method,
    extras: Extras,
    context: &Context,
) -> Result<(Vec<Priced>, MethodSpec)> {
    let options = options(trades);
    let of_options = context.part(options.len(), trades.len());
    let (priced, method) = two_asset::price(&rates.market, &options, method, extras, &of_options)?;
    let mut indices: Vec<usize> = options.iter().map(|trade| trade.index).collect();
    let mut results: Vec<Priced> =
        priced.into_iter().map(|priced| Priced::Option(Box::new(priced))).collect();
    for trade in trades {
        let Contract::Swap(swap) = &trade.contract else { continue };
        warn_of_smile(&rates.market.assets[swap.leg], from_ref(trade), context);
        let valued = swap.value(rates, &rates.market, 0.0, context)?;
        let units = trade.quantity * swap.swap.notional;
        let greeks = extras
            .greeks
            .then(|| swap.greeks(rates, &valued, &context.without_progress()))
            .transpose()?;
        let greeks = greeks.map(|(greeks, uncertain)| {
            warn_of_greeks(&uncertain, trade.pointer, context);
            greeks.scaled(units)
        });
        indices.push(trade.index);
        results.push(Priced::Swap {
            price: Price::from(valued.price).scaled(units),
            fair_spread: valued.fair_spread,
            greeks,
        });
        context.advance(1, trades.len())?;
    }
    Ok((in_request_order(indices, results), method))
}

/// Every trade must be an option. `quotes` are the prices of the positions.
pub fn imply(
    rates: &SwapRates,
    trades: &[Trade<Contract>],
    quotes: &[f64],
    method: Method,
    context: &Context,
) -> Result<(Vec<Solution>, MethodSpec)> {
    two_asset::imply(&rates.market, &options(trades), quotes, method, context)
}
