//! Values of contracts: each part by its formula if it has one, and else on grids that later markets use again.

use std::iter::zip;
use std::sync::OnceLock;

use super::flat::Flat;
use super::on_grid::{Bumps, Meshes, Solver};
use super::values::Values;
use super::{Contract, Resolution, american, european, reflection};
use crate::base::{Context, Result, parallel};
use crate::engines::Value;
use crate::engines::grid::{Flow, Payoff, PdeProblem, Size, Termination};
use crate::models::Diffusion;
use crate::quotes::{OptionType, Rates};

/// How some contracts were priced in today's market.
pub struct Pricer {
    underlying: Diffusion,
    rates: Rates,
    resolution: Resolution,
    /// For each contract, its plain part and its terminable part.
    parts: Vec<[Option<Part>; 2]>,
}

struct Part {
    problem: PdeProblem,
    is_on_grid: bool,
    /// A part with a formula gets its grids only if a later market has none.
    meshes: OnceLock<Meshes>,
}

/// A part of a contract: the contract's index, which of its two parts it is, and its flows.
type Numbered = ([usize; 2], PdeProblem);

fn problems<'a>(contracts: impl Iterator<Item = (usize, &'a Contract)>) -> Vec<Numbered> {
    let parts = |(place, contract): (usize, &Contract)| {
        let plain = contract.plain.map(|flow| PdeProblem { flows: vec![flow], termination: None });
        zip(0.., [plain, contract.terminable.clone()])
            .filter_map(move |(part, own)| Some(([place, part], own?)))
    };
    contracts.flat_map(parts).collect()
}

impl Pricer {
    /// Values one unit of each contract. `bumps` makes the markets that the Greeks of grids need.
    pub fn new(
        (underlying, rates): (&Diffusion, &Rates),
        contracts: &[&Contract],
        resolution: Resolution,
        bumps: Option<&dyn Fn() -> Result<Bumps>>,
        context: &Context,
    ) -> Result<(Self, Vec<Values>)> {
        let untracked = &context.without_progress();
        let problems = problems(contracts.iter().copied().enumerate());
        let known = formulas(
            &problems,
            (underlying, rates),
            !resolution.is_given(),
            bumps.is_some(),
            untracked,
        )?;
        let on_grids = known.iter().filter(|known| known.is_none()).count();
        context.advance(usize::from(on_grids == 0), 1)?;
        let bumps = bumps.filter(|_| on_grids > 0).map(|bumps| bumps()).transpose()?;
        let at_once = on_grids.min(rayon::current_num_threads());
        let open = zip(&problems, &known).filter(|(_, known)| known.is_none());
        let solved = parallel::try_map(open, |((_, problem), _)| {
            let found = Solver { problem, underlying, rates, context: untracked }.values(
                resolution,
                at_once,
                bumps.as_ref(),
            )?;
            context.advance(1, on_grids).map(|()| found)
        })?;

        let mut solved = solved.into_iter();
        let mut totals = vec![Values::default(); contracts.len()];
        let mut parts = Vec::from_iter(contracts.iter().map(|_| [None, None]));
        for (([place, part], problem), known) in zip(problems, known) {
            let (found, meshes) = known.is_none().then(|| solved.next()).flatten().unzip();
            totals[place] = totals[place] + known.or(found).unwrap_or_default();
            let meshes = meshes.map_or_else(OnceLock::new, OnceLock::from);
            parts[place][part] = Some(Part { problem, is_on_grid: known.is_none(), meshes });
        }
        Ok((
            Self { underlying: underlying.clone(), rates: rates.clone(), resolution, parts },
            totals,
        ))
    }

    /// The finest grid of a contract, if it needed one.
    pub fn size(&self, place: usize) -> Option<Size> {
        let on_grids = self.parts[place].iter().flatten().filter(|part| part.is_on_grid);
        on_grids.filter_map(|part| Some(part.meshes.get()?.size)).reduce(Size::most)
    }

    /// Values some of the contracts, each with its index, as they stand in another market.
    pub fn revalue(
        &self,
        (underlying, rates): (&Diffusion, &Rates),
        contracts: &[(usize, Contract)],
        context: &Context,
    ) -> Result<Vec<Value>> {
        let today = |[row, part]: [usize; 2]| self.parts[contracts[row].0][part].as_ref();
        let all = problems(contracts.iter().map(|(_, contract)| contract).enumerate());
        let (mut open, others): (Vec<_>, Vec<_>) = all.into_iter().partition(|(place, problem)| {
            problem.expiry() > 0.0 && today(*place).is_some_and(|part| part.is_on_grid)
        });
        let known =
            formulas(&others, (underlying, rates), !self.resolution.is_given(), false, context)?;
        let mut values = vec![Value::default(); contracts.len()];
        for (numbered @ ([row, _], _), known) in zip(&others, known) {
            match known {
                Some(known) => values[*row] += &known.price.estimate().into(),
                None => open.push(numbered.clone()),
            }
        }
        let size = self.resolution.size(underlying, rates)?;
        let solved = parallel::try_map(&open, |(place, problem)| {
            let solver = Solver { problem, underlying, rates, context };
            let Some(Part { problem, meshes, .. }) =
                today(*place).filter(|part| part.problem.expiry() > 0.0)
            else {
                return solver.revalue(&solver.meshes(size));
            };
            let todays =
                Solver { problem, underlying: &self.underlying, rates: &self.rates, context };
            solver.revalue(meshes.get_or_init(|| todays.meshes(size)))
        })?;
        zip(open, solved).for_each(|(([row, _], _), value)| values[row] += &value);
        Ok(values)
    }
}

/// The values of the problems that need no grid. Americans are among them only `by_boundary`.
fn formulas(
    problems: &[Numbered],
    (underlying, rates): (&Diffusion, &Rates),
    by_boundary: bool,
    with_greeks: bool,
    context: &Context,
) -> Result<Vec<Option<Values>>> {
    let is_plain = |problem: &PdeProblem| {
        problem.termination.is_none() || is_never_exercised_early(problem, underlying, rates)
    };
    let mut flows = Vec::from_iter((0..problems.len()).filter(|&index| {
        is_plain(&problems[index].1)
            && european::has_formula(&problems[index].1.flows[0], underlying)
    }));
    let flow = |&index: &usize| problems[index].1.flows[0];
    flows.sort_by(|a, b| flow(a).time.total_cmp(&flow(b).time));
    let plain =
        parallel::try_map(flows.chunk_by(|a, b| flow(a).time == flow(b).time), |indices| {
            european::values(
                &Vec::from_iter(indices.iter().map(flow)),
                underlying,
                rates,
                with_greeks,
                context,
            )
        })?;
    let mut values = match by_boundary {
        true => americans(problems, underlying, rates, with_greeks, context)?,
        false => vec![None; problems.len()],
    };
    zip(flows, plain.into_iter().flatten()).for_each(|(index, found)| values[index] = Some(found));
    let open = zip(&mut values, problems).filter(|(known, _)| known.is_none());
    parallel::try_map(open, |(known, (_, problem))| {
        *known = reflection::values(problem, underlying, rates, with_greeks);
        context.poll()
    })?;
    Ok(values)
}

/// The values of those problems that are American options whose boundary can be found without a grid.
fn americans(
    problems: &[Numbered],
    underlying: &Diffusion,
    rates: &Rates,
    with_greeks: bool,
    context: &Context,
) -> Result<Vec<Option<Values>>> {
    let terms = |(index, (_, problem)): (usize, &Numbered)| {
        american::terms(problem).map(|(key, strike)| (key, strike, index))
    };
    let mut options: Vec<_> = problems.iter().enumerate().filter_map(terms).collect();
    options.sort_by_key(|&(key, ..)| key.order());
    let of_chain = |chain: &[(american::Key, f64, usize)]| {
        let key = chain[0].0;
        let strikes = Vec::from_iter(chain.iter().map(|option| option.1));
        let found = Flat::of(underlying, rates, key.expiry)
            .and_then(|market| american::values(key, &strikes, market, with_greeks, context));
        let indices = chain.iter().map(|option| option.2);
        context.poll().map(|()| Vec::from_iter(zip(indices, found.unwrap_or_default())))
    };
    let found: Vec<_> = parallel::try_map(options.chunk_by(|a, b| a.0 == b.0), of_chain)?;
    let mut values = vec![None; problems.len()];
    found.into_iter().flatten().for_each(|(index, found)| values[index] = Some(found));
    Ok(values)
}

/// Exercise gains interest on the strike and gives up the yield, or the reverse (Merton 1973).
fn is_never_exercised_early(problem: &PdeProblem, underlying: &Diffusion, rates: &Rates) -> bool {
    let (
        Some(Termination::Exercise(_)),
        Flow { time, payoff: Payoff::Option { option, strike }, .. },
    ) = (&problem.termination, problem.flows[0])
    else {
        return false;
    };
    let (Some(rate), Some(dividend_yield)) =
        (rates.flat_until(time), underlying.dividend_yield.flat_until(time))
    else {
        return false;
    };
    strike >= 0.0
        && if option == OptionType::Call {
            rate > 0.0 && dividend_yield <= 0.0
        } else {
            rate < 0.0 && dividend_yield >= 0.0
        }
}
