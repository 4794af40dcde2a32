//! The dependence at which each quanto is worth its quote.

use rayon::prelude::*;

use super::{Contract, Dependence, MethodSpec, Quanto};
use crate::base::{Context, Result};
use crate::engines::implied_tau::PriceByTau;
use crate::engines::implied_tau::Solution;
use crate::engines::{Trade, by_expiry, in_request_order};

/// `quotes` are the prices of the positions, quantity included.
pub fn imply(
    quanto: &Quanto,
    trades: &[Trade<Contract>],
    quotes: &[f64],
    context: &Context,
) -> Result<(Vec<Solution>, MethodSpec)> {
    let aside = &context.aside();
    let link = if let Dependence::Copula(link) = &quanto.dependence { Some(link) } else { None };
    let range = link.map_or([-1.0, 1.0], |link| link.tau_range());
    let solve_expiry = |places: &Vec<usize>| {
        let expiry = trades[places[0]].expiry;
        let (engine, discount) = (quanto.engine(expiry, aside)?.0, quanto.discount(expiry));
        let solve = |&place: &usize| {
            let Trade { contract, quantity, .. } = trades[place];
            let reported =
                |tau| Ok(engine.at_tau(tau, aside)?.quotes(&[contract.claim()], aside)?.prices[0]);
            let value = |tau| reported(tau).map(|(price, _)| price.estimate());
            let curve = PriceByTau { range, turns: false, value: &value, reported: &reported };
            let mut solution =
                curve.solve(quotes[place], quantity * contract.fixed_fx * discount)?;
            if let Some(joint) = engine.joint() {
                solution = solution.under(joint, aside)?;
            }
            let tolerance =
                engine.tolerance(&contract.claim()).map(|tolerance| tolerance * discount);
            context.advance(1, trades.len()).map(|()| (solution, (tolerance, engine.misses())))
        };
        places.par_iter().map(solve).collect()
    };
    let expiries = by_expiry(trades);
    let solved: Vec<Vec<_>> = expiries.par_iter().map(solve_expiry).collect::<Result<_>>()?;
    let (solutions, (tolerances, misses)): (Vec<Solution>, (Vec<_>, Vec<_>)) =
        in_request_order(expiries.concat(), solved.into_iter().flatten()).into_iter().unzip();
    link.inspect(|link| link.warn_of_normalization(context));
    quanto.warn_of_models(trades, &expiries, context);
    quanto.warn_of_misses(misses.into_iter(), context);
    for (place, solution) in solutions.iter().enumerate() {
        solution.warn(place, context);
    }
    Ok((solutions, quanto.method.echo(tolerances.into_iter().flatten().reduce(f64::max))))
}
