//! The copula at which each option on two assets is worth its quote.

use rayon::prelude::*;

use super::{Market, Method, MethodSpec, Payoff, Tolerance, Written, kirk};
use crate::base::{Context, Result};
use crate::copulas::Link;
use crate::engines::implied_tau::PriceByTau;
use crate::engines::implied_tau::Solution;
use crate::engines::trade::{Trade, by_expiry, in_request_order};

/// `family` is any of its members, and `quotes` are the prices of the positions, quantity included.
pub fn imply<W: Written>(
    market: &Market,
    family: &Link,
    trades: &[Trade<W>],
    quotes: &[f64],
    method: Method,
    context: &Context,
) -> Result<(Vec<Solution>, MethodSpec)> {
    let (aside, range @ [low, high]) = (&context.aside(), family.tau_range());
    let solve_expiry = |places: &Vec<usize>| {
        let slice = market.at(trades[places[0]].expiry, aside)?;
        let joint = market.joint(family, &slice, aside)?;
        let typical = joint.at_tau(0.75 * high + 0.25 * low, aside)?;
        let solve = |&place: &usize| {
            let Trade { contract, quantity, .. } = trades[place];
            let contracts = W::contracts(&[contract], &slice)?;
            let reported =
                |tau| Ok(method.prices(&slice, &joint.at_tau(tau, aside)?, &contracts, aside)?[0]);
            let value = |tau| match method {
                Method::Kirk => Ok(kirk::prices(&slice, &joint.at_tau(tau, aside)?, &contracts)[0]),
                _ => reported(tau).map(|(price, _)| price.estimate()),
            };
            let turns = contract.payoff() == Payoff::SpreadDigital;
            let curve = PriceByTau { range, turns, value: &value, reported: &reported };
            let solution = curve.solve(quotes[place], quantity)?.under(&joint, aside)?;
            let tolerance = Tolerance::Default.each(&slice, &typical, &contracts)[0];
            context.advance(1, trades.len())?;
            Ok((solution, tolerance))
        };
        places.par_iter().map(solve).collect()
    };
    let expiries = by_expiry(trades);
    let solved: Vec<Vec<_>> = expiries.par_iter().map(solve_expiry).collect::<Result<_>>()?;
    let (solutions, tolerances): (Vec<Solution>, Vec<_>) =
        in_request_order(expiries.concat(), solved.into_iter().flatten()).into_iter().unzip();
    family.warn_of_normalization(context);
    market.warn_of_arbitrage(trades, &expiries, context);
    for (place, solution) in solutions.iter().enumerate() {
        solution.warn(place, context);
    }
    Ok((solutions, method.echo(tolerances.into_iter().reduce(f64::max), context)))
}
