//! The copula at which each option on two assets is worth its quote.

use std::iter::zip;

use super::slice::Slice;
use super::{Method, MethodSpec, Payoff, Tolerance, UnresolvedTrade, kirk};
use crate::base::{Context, Result, parallel};
use crate::engines::implied_tau::{PriceByTau, Solution};
use crate::engines::trade::{Trade, each_expiry, warn_of_arbitrage};
use crate::market::MarketData;

/// The market's copula is any member of the family, and `quotes` are the prices of the positions, quantity included.
pub fn imply<W: UnresolvedTrade>(
    market: &MarketData,
    trades: &[Trade<W>],
    quotes: &[f64],
    method: Method,
    context: &Context,
) -> Result<(Vec<Solution>, MethodSpec)> {
    let untracked = &context.without_progress();
    let (family, _) = market.copula()?;
    let range @ [low, high] = family.tau_range();
    let solve_expiry = |expiry: f64, indices: &[usize], context: &Context| {
        let slice = Slice::new(market, expiry, untracked)?;
        let joint = slice.joint(untracked)?;
        let typical = joint.at_tau(0.75 * high + 0.25 * low, untracked)?;
        let solve = |&index: &usize| {
            let Trade { ref contract, quantity, .. } = trades[index];
            let contracts = W::contracts(std::slice::from_ref(contract), &slice)?;
            let reported = |tau| {
                Ok(method.prices(&slice, &joint.at_tau(tau, untracked)?, &contracts, untracked)?[0])
            };
            let value = |tau| match method {
                Method::Kirk => {
                    Ok(kirk::prices(&slice, &joint.at_tau(tau, untracked)?, &contracts)[0])
                }
                _ => reported(tau).map(|(price, _)| price.estimate()),
            };
            let turns = contract.payoff() == Payoff::SpreadDigital;
            let curve = PriceByTau { range, turns, value: &value, reported: &reported };
            let solution = curve.solve(quotes[index], quantity)?.under(&joint, untracked)?;
            let tolerance = Tolerance::Default.each(&slice, &typical, &contracts)[0];
            context.advance(1, indices.len())?;
            Ok((solution, tolerance))
        };
        parallel::try_map(indices, solve)
    };
    let (solutions, tolerances): (Vec<Solution>, Vec<_>) =
        each_expiry(trades, context, solve_expiry)?.into_iter().unzip();
    family.warn_of_normalization(context);
    warn_of_arbitrage(market, trades, context);
    zip(&solutions, trades).for_each(|(solution, trade)| solution.warn(trade.pointer, context));
    Ok((solutions, method.echo(tolerances.into_iter().reduce(f64::max))))
}
