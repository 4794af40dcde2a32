//! Prices of a list of trades, with their Greeks and the comparison of copulas.

use rayon::prelude::*;

use super::comparison::Rivals;
use super::greeks::greeks;
use super::quadrature::Tolerance;
use super::trade::Payoff;
use super::{Alternative, Contract, Greeks, Market, Method, MethodSpec};
use crate::base::{Context, Price, Result};
use crate::copulas::Copula;
use crate::products::{Doubt, PriceRange, Trade, by_expiry, in_request_order, trade_pointer};

/// What is wanted beside each price.
#[derive(Clone, Copy)]
pub struct Extras {
    pub greeks: bool,
    /// Whether the Greeks include that by the copula's parameter.
    pub by_parameter: bool,
    pub comparison: bool,
}

pub struct Priced {
    pub price: Price,
    pub greeks: Option<Greeks>,
    pub comparison: Option<Vec<Alternative>>,
    pub bounds: Option<PriceRange>,
    doubt: Option<Doubt>,
    doubted_greeks: Vec<&'static str>,
    tolerance: f64,
}

/// The results in the order of the trades, and the settings that were used.
pub fn price(
    market: &Market,
    copula: &Copula,
    trades: &[Trade<Contract>],
    method: Method,
    extras: Extras,
    context: &Context,
) -> Result<(Vec<Priced>, MethodSpec)> {
    let rivals = extras.comparison.then(|| Rivals::of(copula));
    let tolerance =
        if let Method::Quadrature(tolerance) = method { tolerance } else { Tolerance::Default };
    let stages = 1 + usize::from(extras.greeks) + usize::from(extras.comparison);

    let price_expiry = |places: &Vec<usize>| -> Result<Vec<Priced>> {
        let context = context.part(places.len(), stages * trades.len());
        let slice = market.at(trades[places[0]].expiry, &context.aside())?;
        let contracts: Vec<Contract> = places.iter().map(|&i| trades[i].contract).collect();
        let prices = method.prices(&slice, copula, &contracts, &context)?;
        let tolerances = tolerance.each(&slice, copula, &contracts);
        let greeks = extras
            .greeks
            .then(|| greeks(method, &slice, copula, extras.by_parameter, &contracts, &context))
            .transpose()?;
        let rival_prices = rivals
            .as_ref()
            .map(|rivals| rivals.prices(&slice, &contracts, tolerance, &context))
            .transpose()?;
        let assemble = |(row, &place): (usize, &usize)| {
            let (quantity, (price, doubt)) = (trades[place].quantity, prices[row]);
            let (greeks, rival_prices) =
                (greeks.as_ref().map(|all| &all[row]), rival_prices.as_ref().map(|all| &all[row]));
            Priced {
                price: price.scaled(quantity),
                greeks: greeks.map(|(greeks, _)| greeks.scaled(quantity)),
                comparison: rivals
                    .as_ref()
                    .zip(rival_prices)
                    .map(|(rivals, prices)| rivals.alternatives(prices, quantity)),
                bounds: rival_prices.map(|prices| prices.bounds(quantity)),
                doubt,
                doubted_greeks: greeks.map(|(_, doubted)| doubted.clone()).unwrap_or_default(),
                tolerance: tolerances[row],
            }
        };
        Ok(places.iter().enumerate().map(assemble).collect())
    };
    let expiries = by_expiry(trades);
    let priced: Vec<Vec<Priced>> = expiries.par_iter().map(price_expiry).collect::<Result<_>>()?;
    let results = in_request_order(expiries.concat(), priced.into_iter().flatten());

    market.warn_of_arbitrage(trades, &expiries, context);
    for (index, (trade, result)) in trades.iter().zip(&results).enumerate() {
        result.warn(index, trade.contract.payoff, context);
    }
    if extras.greeks && extras.by_parameter && copula.parameter().is_infinite() {
        context.warn(
            "no_greeks",
            "The Greek `correlation` is left out: at a Kendall's tau of ±1, theta is infinite.",
        );
    }
    let method =
        method.echo(results.iter().map(|result| result.tolerance).reduce(f64::max), context);
    Ok((results, method))
}

impl Priced {
    fn warn(&self, index: usize, payoff: Payoff, context: &Context) {
        if let Some(doubt) = self.doubt {
            doubt.warn(trade_pointer(index), context);
        }
        if !self.doubted_greeks.is_empty() {
            context.warn_at(trade_pointer(index), "greeks_uncertain", || {
                format!(
                    "{} may be off by more than 0.1%: the price is not smooth enough here.",
                    self.doubted_greeks.join(", ")
                )
            });
        }
        if self.bounds.is_some() && payoff == Payoff::SpreadDigital {
            context.warn_at(trade_pointer(index), "not_bounded", || {
                "`bounds` are the prices at the Fréchet bounds, but a spread digital can be worth more or less than both.".into()
            });
        }
    }
}
