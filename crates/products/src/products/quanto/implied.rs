//! The dependence at which each quanto is worth its quote.

use std::iter::zip;

use super::{Contract, MethodSpec, Quanto};
use crate::base::{Context, Result, parallel};
use crate::engines::implied_tau::{PriceByTau, Solution};
use crate::engines::{Trade, each_expiry};

/// `quotes` are the prices of the positions, quantity included.
pub fn imply(
    quanto: &Quanto,
    trades: &[Trade<Contract>],
    quotes: &[f64],
    context: &Context,
) -> Result<(Vec<Solution>, MethodSpec)> {
    let untracked = &context.without_progress();
    let link = quanto.market.copula().ok().map(|(link, _)| link);
    let range = link.map_or([-1.0, 1.0], |link| link.tau_range());
    let solve_expiry = |expiry: f64, indices: &[usize], context: &Context| {
        let engine = quanto.engine(expiry, untracked)?.0;
        let discount = quanto.discount(expiry);
        let solve = |&index: &usize| {
            let Trade { contract, quantity, .. } = trades[index];
            let reported = |tau| {
                Ok(engine.at_tau(tau, untracked)?.quotes(&[contract.claim()], untracked)?.prices[0])
            };
            let value = |tau| reported(tau).map(|(price, _)| price.estimate());
            let curve = PriceByTau { range, turns: false, value: &value, reported: &reported };
            let mut solution =
                curve.solve(quotes[index], quantity * contract.fixed_fx * discount)?;
            if let Some(joint) = engine.joint() {
                solution = solution.under(joint, untracked)?;
            }
            let tolerance =
                engine.tolerance(&contract.claim()).map(|tolerance| tolerance * discount);
            context.advance(1, indices.len()).map(|()| (solution, (tolerance, engine.misses())))
        };
        parallel::try_map(indices, solve)
    };
    let (solutions, (tolerances, misses)): (Vec<Solution>, (Vec<_>, Vec<_>)) =
        each_expiry(trades, context, solve_expiry)?.into_iter().unzip();
    link.inspect(|link| link.warn_of_normalization(context));
    quanto.warn_of_models(trades, context);
    quanto.warn_of_misses(misses.into_iter(), context);
    zip(&solutions, trades).for_each(|(solution, trade)| solution.warn(trade.pointer, context));
    Ok((solutions, quanto.method.echo(tolerances.into_iter().flatten().reduce(f64::max))))
}
