//! Prices of a list of trades, with their Greeks and the comparison of copulas.

use rayon::prelude::*;

use super::comparison::Rivals;
use super::contract::Payoff;
use super::greeks::greeks;
use super::quadrature::Tolerance;
use super::{Comparison, Greeks, Market, Method, MethodSpec, Written, quadrature};
use crate::base::{Context, Doubt, Price, Result};
use crate::copulas::{Fitted, Joint, Link};
use crate::engines::trade::{Trade, by_expiry, in_request_order, trade_pointer};

/// What is wanted beside each price.
#[derive(Clone, Copy)]
pub struct Extras {
    pub greeks: bool,
    /// Whether the Greeks include that by the copula's parameter.
    pub by_parameter: bool,
    pub comparison: bool,
}

impl Extras {
    /// A comparison makes an answer some ten times as long.
    pub fn claim_memory(self, trades: usize, context: &Context) -> Result<()> {
        let bytes = if self.comparison { 2500.0 * trades as f64 } else { 0.0 };
        context.claim_memory(bytes, "/trades")
    }
}

pub struct Priced {
    pub price: Price,
    pub greeks: Option<Greeks>,
    pub comparison: Comparison,
    pub fitted: Fitted,
    pub adjustments: [f64; 2],
    doubt: Option<Doubt>,
    doubted_greeks: Vec<&'static str>,
    forwards_missed: Option<[f64; 2]>,
    tolerance: f64,
}

/// The results in the order of the trades, and the settings that were used.
pub fn price<W: Written>(
    market: &Market,
    link: &Link,
    trades: &[Trade<W>],
    method: Method,
    extras: Extras,
    context: &Context,
) -> Result<(Vec<Priced>, MethodSpec)> {
    let tolerance =
        if let Method::Quadrature(tolerance) = method { tolerance } else { Tolerance::Default };
    let stages = 1 + usize::from(extras.greeks) + usize::from(extras.comparison);

    let price_expiry = |places: &Vec<usize>| -> Result<Vec<Priced>> {
        let context = context.part(places.len(), stages * trades.len());
        let slice = market.at(trades[places[0]].expiry, &context.aside())?;
        let joint = market.joint(link, &slice, &context.aside())?;
        let (terms, quantities): (Vec<W>, Vec<f64>) =
            places.iter().map(|&i| (trades[i].contract, trades[i].quantity)).unzip();
        let contracts = W::contracts(&terms, &slice)?;
        let prices = method.prices(&slice, &joint, &contracts, &context)?;
        let tolerances = tolerance.each(&slice, &joint, &contracts);
        let greeks = extras
            .greeks
            .then(|| greeks(method, &slice, &joint, extras.by_parameter, &terms, &context))
            .transpose()?;
        let under = |rival: &Joint, context: &Context| {
            Ok(quadrature::prices(&slice, rival, &contracts, tolerance, context)?.prices)
        };
        let comparisons =
            extras.comparison.then(|| Rivals::of(&joint).compare(&quantities, under, &context));
        let mut comparisons = comparisons.transpose()?.into_iter().flatten();
        let forwards_missed = slice.forwards_missed(&joint);
        let assemble = |(row, quantity): (usize, f64)| {
            let ((price, doubt), greeks) = (prices[row], greeks.as_ref().map(|all| &all[row]));
            Priced {
                price: price.scaled(quantity),
                greeks: greeks.map(|(greeks, _)| greeks.scaled(quantity)),
                comparison: comparisons.next().unwrap_or_default(),
                fitted: joint.fitted(),
                adjustments: contracts[row].adjustments,
                doubt,
                doubted_greeks: greeks.map(|(_, doubted)| doubted.clone()).unwrap_or_default(),
                forwards_missed,
                tolerance: tolerances[row],
            }
        };
        Ok(quantities.iter().copied().enumerate().map(assemble).collect())
    };
    let expiries = by_expiry(trades);
    let priced: Vec<Vec<Priced>> = expiries.par_iter().map(price_expiry).collect::<Result<_>>()?;
    let results = in_request_order(expiries.concat(), priced.into_iter().flatten());

    market.warn_of_arbitrage(trades, &expiries, context);
    for (trade, result) in trades.iter().zip(&results) {
        let pointer = || trade_pointer(trade.place);
        if let Some(doubt) = result.doubt {
            doubt.warn(pointer(), context);
        }
        if let Some(missed) = result.forwards_missed {
            market.warn_of_forwards(missed, pointer(), context);
        }
        warn_of_greeks(&result.doubted_greeks, trade.place, context);
        if extras.comparison && trade.contract.payoff() == Payoff::SpreadDigital {
            context.warn_at(pointer(), "not_bounded", || {
                "`bounds` are the prices at the Fréchet bounds, but a spread digital can be worth more or less than both.".into()
            });
        }
    }
    extras.warn_of_parameter(link, context);
    let method =
        method.echo(results.iter().map(|result| result.tolerance).reduce(f64::max), context);
    Ok((results, method))
}

impl Extras {
    pub fn warn_of_parameter(self, link: &Link, context: &Context) {
        let is_infinite = link.parameter().is_some_and(|(parameter, _)| parameter.is_infinite());
        if self.greeks && self.by_parameter && is_infinite {
            context.warn(
                "no_greeks",
                "The Greek `correlation` is left out: at a Kendall's tau of ±1, theta is infinite.",
            );
        }
    }
}

/// Of the trade at `place`, if any are doubted.
pub fn warn_of_greeks(doubted: &[&str], place: usize, context: &Context) {
    if !doubted.is_empty() {
        context.warn_at(trade_pointer(place), "greeks_uncertain", || {
            format!(
                "{} may be off by more than 0.1%: the price is not smooth enough here.",
                doubted.join(", ")
            )
        });
    }
}
