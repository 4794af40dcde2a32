//! Prices of a list of trades, with their Greeks and the comparison of copulas.

use std::iter::zip;

use super::comparison::ComparisonCopulas;
use super::contract::Payoff;
use super::greeks::greeks;
use super::quadrature::Tolerance;
use super::slice::{Slice, warn_of_forwards};
use super::{Comparison, Greeks, Method, MethodSpec, UnresolvedTrade, quadrature};
use crate::base::{AccuracyWarning, Context, Pointer, Price, Result};
use crate::copulas::{Fitted, Joint};
use crate::engines::greeks::{shortened, thetas};
use crate::engines::trade::{Trade, each_expiry, list_pointer, warn_of_arbitrage};
use crate::market::MarketData;

#[derive(Clone, Copy, Default)]
pub struct Extras {
    pub greeks: bool,
    /// Whether the Greeks include the derivative with respect to the copula's parameter.
    pub by_parameter: bool,
    pub comparison: bool,
}

impl Extras {
    /// Reserves memory for a comparison, which makes the response about ten times as long.
    pub fn claim_memory<C>(self, trades: &[Trade<C>], context: &Context) -> Result<()> {
        let bytes = if self.comparison { 2500.0 * trades.len() as f64 } else { 0.0 };
        context.claim_memory(bytes, list_pointer(trades))
    }
}

pub struct Priced {
    pub price: Price,
    pub greeks: Option<Greeks>,
    pub comparison: Comparison,
    pub fitted: Fitted,
    pub adjustments: [f64; 2],
    warning: Option<AccuracyWarning>,
    uncertain_greeks: Vec<&'static str>,
    forwards_missed: Option<[f64; 2]>,
    tolerance: f64,
}

/// The results in the order of the trades, and the settings that were used.
pub fn price<W: UnresolvedTrade>(
    market: &MarketData,
    trades: &[Trade<W>],
    method: Method,
    extras: Extras,
    context: &Context,
) -> Result<(Vec<Priced>, MethodSpec)> {
    let tolerance =
        if let Method::Quadrature(tolerance) = method { tolerance } else { Tolerance::Default };
    let stages = 1 + usize::from(extras.greeks) + usize::from(extras.comparison);

    extras.claim_memory(trades, context)?;
    let price_expiry = |expiry: f64, indices: &[usize], context: &Context| {
        let context = context.part(1, stages);
        let slice = Slice::new(market, expiry, &context.without_progress())?;
        let joint = slice.joint(&context.without_progress())?;
        let (terms, quantities): (Vec<W>, Vec<f64>) =
            indices.iter().map(|&i| (trades[i].contract.clone(), trades[i].quantity)).unzip();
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
        let comparisons = extras
            .comparison
            .then(|| ComparisonCopulas::of(&joint).compare(&quantities, under, &context));
        let mut comparisons = comparisons.transpose()?.into_iter().flatten();
        let forwards_missed = slice.forwards_missed(&joint);
        let assemble = |(row, quantity): (usize, f64)| {
            let (price, warning) = prices[row];
            let greeks = greeks.as_ref().map(|all| &all[row]);
            Priced {
                price: price.scaled(quantity),
                greeks: greeks.map(|(greeks, _)| greeks.scaled(quantity)),
                comparison: comparisons.next().unwrap_or_default(),
                fitted: joint.fitted(),
                adjustments: contracts[row].adjustments,
                warning,
                uncertain_greeks: greeks
                    .map(|(_, uncertain)| uncertain.clone())
                    .unwrap_or_default(),
                forwards_missed,
                tolerance: tolerances[row],
            }
        };
        Ok(quantities.iter().copied().enumerate().map(assemble).collect())
    };
    let mut results = each_expiry(trades, context, price_expiry)?;
    if extras.greeks {
        let found = zip(&mut results, thetas_of(market, trades, method, &context.isolated())?);
        found
            .for_each(|(own, theta)| own.greeks.iter_mut().for_each(|greeks| greeks.theta = theta));
    }

    warn_of_arbitrage(market, trades, context);
    for (trade, result) in trades.iter().zip(&results) {
        if let Some(warning) = result.warning {
            warning.warn(trade.pointer, context);
        }
        if let Some(missed) = result.forwards_missed {
            warn_of_forwards(market, missed, trade.pointer, context);
        }
        warn_of_greeks(&result.uncertain_greeks, trade.pointer, context);
        if extras.comparison && trade.contract.payoff() == Payoff::SpreadDigital {
            context.warn_at(trade.pointer, "not_bounded", || {
                "`bounds` are the prices at the Fréchet bounds, but a spread digital can be worth more or less than both.".into()
            });
        }
    }
    extras.warn_of_parameter(market, context);
    let method = method.echo(results.iter().map(|result| result.tolerance).reduce(f64::max));
    Ok((results, method))
}

/// Like the other Greeks, theta comes from quadrature even if the price is simulated.
fn thetas_of<W: UnresolvedTrade>(
    market: &MarketData,
    trades: &[Trade<W>],
    method: Method,
    context: &Context,
) -> Result<Vec<f64>> {
    let method =
        if let Method::Kirk = method { method } else { Method::Quadrature(Tolerance::Default) };
    let rate = market.assets[0].forwards.rate();
    let prices = |later: &MarketData, trades: &[&Trade<W>], elapsed: f64| {
        let (priced, _) =
            price(later, &shortened(trades, elapsed), method, Extras::default(), context)?;
        // A position's quantity includes the discount from its payment back to its expiry.
        let price = |(trade, own): (&&Trade<W>, Priced)| {
            let waiting = |expiry: f64| {
                rate.discount(expiry + trade.contract.delay()) / rate.discount(expiry)
            };
            own.price.value() * waiting(trade.expiry - elapsed) / waiting(trade.expiry)
        };
        Ok(zip(trades, priced).map(price).collect())
    };
    thetas(market, trades, |trade| [trade.expiry; 2], prices)
}

impl Extras {
    pub fn warn_of_parameter(self, market: &MarketData, context: &Context) {
        let is_infinite =
            market.dependence.parameter().is_some_and(|(parameter, _)| parameter.is_infinite());
        if self.greeks && self.by_parameter && is_infinite {
            context.warn(
                "no_greeks",
                "The Greek `correlation` is left out: at a Kendall's tau of ±1, theta is infinite.",
            );
        }
    }
}

/// Warns of any uncertain Greeks of one trade.
pub fn warn_of_greeks(uncertain: &[&str], pointer: Pointer, context: &Context) {
    if !uncertain.is_empty() {
        context.warn_at(pointer, "greeks_uncertain", || {
            format!(
                "{} may be off by more than 0.1%: the price is not smooth enough here.",
                uncertain.join(", ")
            )
        });
    }
}
