//! Prices of a list of trades, with their Black volatilities and Greeks.

use std::iter::zip;

use rayon::prelude::*;

use super::greeks::Bumper;
use super::{Greeks, Market, Method, MethodSpec};
use crate::base::{Context, Doubt, Price, Result};
use crate::engines::{Trade, by_expiry, in_request_order, trade_pointer};
use crate::math::Estimate;
use crate::quotes::{Claim, Convention};

pub struct Priced {
    pub price: Price,
    pub implied_volatility: Option<f64>,
    pub greeks: Option<Greeks>,
    doubt: Option<Doubt>,
    greeks_doubted: bool,
}

/// The results in the order of the trades, and the settings that were used.
pub fn price(
    market: &Market,
    correlation: f64,
    trades: &[Trade<Claim>],
    method: Method,
    with_greeks: bool,
    context: &Context,
) -> Result<(Vec<Priced>, MethodSpec)> {
    let is_long = market.stocks.iter().all(|stock| stock.weight >= 0.0);
    let price_expiry = |places: &Vec<usize>| {
        let (expiry, aside) = (trades[places[0]].expiry, &context.aside());
        let (basket, horizon) = (market.at(expiry), market.horizon(expiry));
        let (claims, quantities): (Vec<Claim>, Vec<f64>) =
            places.iter().map(|&place| (trades[place].contract, trades[place].quantity)).unzip();
        let by =
            |method: Method| method.prices(&basket, correlation, &claims, horizon.discount, aside);
        let (found, truth) = (by(method)?, method.truth().map(by).transpose()?);
        let bumper = Bumper { market, expiry, correlation, claims: &claims, context: aside };
        let mut greeks = (with_greeks && basket.width(1.0) > 0.0)
            .then(|| bumper.greeks(method, &quantities))
            .transpose()?
            .map(Vec::into_iter);
        let priced = |i: usize| {
            let (Estimate { value, error }, Claim { option, strike, .. }) =
                (found[i].price, claims[i]);
            let gap = truth
                .as_ref()
                .map_or(0.0, |truth| (truth[i].price.value - value).abs() + truth[i].price.error);
            let time_value = Estimate::new(value - option.payoff(horizon.forward, strike), error);
            let (greeks, doubted) = greeks.as_mut().and_then(Iterator::next).unzip();
            Priced {
                price: Price::new(value, method.accuracy(error + gap))
                    .scaled(horizon.discount * quantities[i]),
                implied_volatility: Convention::Black
                    .of_time_value(time_value, strike, &horizon)
                    .ok()
                    .filter(|_| is_long)
                    .map(|found| found.value),
                greeks,
                greeks_doubted: doubted == Some(true),
                doubt: found[i].doubt,
            }
        };
        let priced = (0..places.len()).map(priced).collect();
        context.advance(places.len(), trades.len()).map(|()| priced)
    };
    let expiries = by_expiry(trades);
    let priced: Vec<Vec<Priced>> = expiries.par_iter().map(price_expiry).collect::<Result<_>>()?;
    let results = in_request_order(expiries.concat(), priced.into_iter().flatten());

    for (index, result) in zip(0.., &results) {
        let warn =
            |code, message: &str| context.warn_at(trade_pointer(index), code, || message.into());
        result.doubt.into_iter().for_each(|doubt| doubt.warn(trade_pointer(index), context));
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
        } else if result.greeks_doubted {
            warn(
                "greeks_uncertain",
                "a Greek may be off by more than 1%: the price is not smooth enough here, or a volatility is near its limit.",
            );
        }
    }
    Ok((results, method.echo(market, trades, &expiries)))
}
