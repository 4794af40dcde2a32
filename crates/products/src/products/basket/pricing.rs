//! Prices of a list of trades, with their Black volatilities and Greeks.

use std::iter::zip;

use super::greeks::Bumper;
use super::{Greeks, Holdings, Method, MethodSpec};
use crate::base::{AccuracyWarning, Context, Price, Result};
use crate::engines::{Trade, each_expiry};
use crate::math::Estimate;
use crate::quotes::{Claim, Convention};

pub struct Priced {
    pub price: Price,
    pub implied_volatility: Option<f64>,
    pub greeks: Option<Greeks>,
    warning: Option<AccuracyWarning>,
    greeks_uncertain: bool,
}

/// The results in the order of the trades, and the settings that were used.
pub fn price(
    holdings: &Holdings,
    trades: &[Trade<Claim>],
    method: Method,
    with_greeks: bool,
    context: &Context,
) -> Result<(Vec<Priced>, MethodSpec)> {
    let is_long = holdings.is_long();
    let correlation = holdings.market.correlation()?;
    let price_expiry = |expiry: f64, indices: &[usize], context: &Context| {
        let untracked = &context.without_progress();
        let (basket, at_expiry) = (holdings.at(expiry), holdings.at_expiry(expiry));
        let (claims, quantities): (Vec<Claim>, Vec<f64>) =
            indices.iter().map(|&index| (trades[index].contract, trades[index].quantity)).unzip();
        let by = |method: Method| {
            method.prices(&basket, correlation, &claims, at_expiry.discount, untracked)
        };
        let found = by(method)?;
        let truth = method.truth().map(by).transpose()?;
        let bumper = Bumper { holdings, expiry, claims: &claims, context: untracked };
        let mut greeks = (with_greeks && basket.width(1.0) > 0.0)
            .then(|| bumper.greeks(method, &quantities))
            .transpose()?
            .map(Vec::into_iter);
        let priced = |i: usize| {
            let Estimate { value, error } = found[i].price;
            let Claim { option, strike, .. } = claims[i];
            let gap = truth
                .as_ref()
                .map_or(0.0, |truth| (truth[i].price.value - value).abs() + truth[i].price.error);
            let time_value = Estimate::new(value - option.payoff(at_expiry.forward, strike), error);
            let (greeks, uncertain) = greeks.as_mut().and_then(Iterator::next).unzip();
            Priced {
                price: Price::new(value, method.accuracy(error + gap))
                    .scaled(at_expiry.discount * quantities[i]),
                implied_volatility: Convention::Black
                    .of_time_value(time_value, strike, &at_expiry)
                    .ok()
                    .filter(|_| is_long)
                    .map(|found| found.value),
                greeks,
                greeks_uncertain: uncertain == Some(true),
                warning: found[i].warning,
            }
        };
        let priced = (0..indices.len()).map(priced).collect();
        context.advance(1, 1).map(|()| priced)
    };
    let results = each_expiry(trades, context, price_expiry)?;

    for (trade, result) in zip(trades, &results) {
        let warn = |code, message: &str| context.warn_at(trade.pointer, code, || message.into());
        result.warning.into_iter().for_each(|warning| warning.warn(trade.pointer, context));
        if is_long && result.implied_volatility.is_none() {
            warn(
                "no_implied_volatility",
                "no Black volatility gives this price, or its error is too large to tell which does.",
            );
        }
        if with_greeks && result.greeks.is_none() {
            warn("no_greeks", "nothing about the basket is uncertain at this expiry.");
        } else if with_greeks && !is_long {
            warn(
                "greeks_uncertain",
                "with a negative weight the Greeks are sampled too, and gamma is the noisiest. Compare two seeds.",
            );
        } else if result.greeks_uncertain {
            warn(
                "greeks_uncertain",
                "a Greek may be off by more than 1%: the price is not smooth enough here, or a volatility is near its limit.",
            );
        }
    }
    Ok((results, method.echo(holdings, trades)))
}
