//! What the grid, the time steps and the bumps add to a simulation's results.
//!
//! Some paths are run again on a grid with half the intervals and with wider bumps (errors of at most
//! second order), and with half the step (of first order). Under collateral, they are also run with more dates
//! and more calls.

use std::f64::consts::FRAC_1_SQRT_2;
use std::iter::zip;

use super::exposure::{Purpose, Run};
use super::market::Market;
use super::scenarios::{Fineness, Scenarios};
use super::schedule::Schedule;
use crate::base::{Context, Result};
use crate::engines::simulation::Simulation;
use crate::math::Estimate;
use crate::math::moments::Running;

/// A bias is measured on this share of the paths, but on no fewer or more than these.
const SHARE: u64 = 16;
const PATHS: [u64; 2] = [2048, 65_536];

/// A run keeps each path's results, so with many sensitivities it has fewer paths.
const MOST_KEPT: u64 = 1 << 20;

/// The dates are compared with at least so many, and at least twice as many.
const ENOUGH_DATES: usize = 50;

/// The size of the bias in each of the first `columns` of the totals, with the noise of measuring it.
pub fn measure(main: &Run, columns: usize, context: &Context) -> Result<Vec<Estimate>> {
    let &Run { market, schedule, scenarios, simulation: Simulation { paths, seed }, .. } = main;
    let paths = (paths / SHARE).min(MOST_KEPT / columns as u64).clamp(PATHS[0], PATHS[1]);
    let simulation = Simulation { paths, seed };
    let run = |schedule: &Schedule, scenarios: &[Scenarios], paired: bool| {
        let run =
            Run { market, schedule, simulation, scenarios, paired, purpose: Purpose::Comparison };
        run.tallies(context).map(|found| found.by_path)
    };
    let stepped = schedule.steps_per_year.is_some();
    let base = run(schedule, scenarios, stepped)?;
    let coarse = run(schedule, &market.moved_both_ways(Fineness::Coarse, context)?, stepped)?;
    let halved = stepped.then(|| run(&schedule.halved(), scenarios, false)).transpose()?;
    // Taking two gates as independent within a step is an error of the order of its root.
    let several = market.books.iter().map(|book| book.chains.len()).sum::<usize>() > 1;
    let per_halving = 1.0 / (1.0 - if several { FRAC_1_SQRT_2 } else { 0.5 });
    let bias = |column: usize| {
        let distance = |other: &Vec<Vec<f64>>| distance(&other[column], &base[column]);
        distance(&coarse) * 0.5 + halved.iter().map(|halved| distance(halved) * per_halving).sum()
    };
    Ok((0..columns).map(bias).collect())
}

/// The size of the mean difference between two runs on the same paths.
fn distance(one: &[f64], other: &[f64]) -> Estimate {
    let mut running = Running::default();
    running.add(&Vec::from_iter(zip(one, other).map(|(a, b)| a - b)));
    Estimate::new(running.moments().mean().abs(), running.moments().standard_error())
}

/// What the number of dates, and the calls that are left out, add to the CVA and to the DVA. Collateral leaves
/// an exposure that changes within weeks, which a count of dates may not follow. Listed dates define the sum.
pub fn of_dates(main: &Run, context: &Context) -> Result<[Estimate; 2]> {
    let (&Market { set, books, .. }, dates) = (main.market, main.schedule.dates.len() - 1);
    let is_counted = set.collateral.is_agreed && set.timing.is_even;
    if dates == 0 || !(is_counted || set.collateral.minimum_transfer > 0.0) {
        return Ok([Estimate::default(); 2]);
    }
    let parts = if is_counted { ENOUGH_DATES.div_ceil(dates).max(2) } else { 1 };
    let refined = &Schedule::refined(parts, set, books);
    let market = &Market::on_grids_of(main.market, refined, context)?;
    let paths = (main.simulation.paths / SHARE).clamp(PATHS[0], PATHS[1]);
    let (simulation, scenarios) =
        (Simulation { paths, ..main.simulation }, &[market.unmoved(Fineness::Coarse)]);
    let run = |schedule: &Schedule| {
        let run = Run {
            market,
            schedule,
            simulation,
            scenarios,
            paired: false,
            purpose: Purpose::Comparison,
        };
        run.tallies(context).map(|found| found.by_path)
    };
    let (fine, base) = (run(refined)?, run(&refined.thinned(parts))?);
    // Both errors are of the first order.
    Ok([0, 1]
        .map(|side| distance(&fine[side], &base[side]) * (1.0 / (1.0 - 1.0 / parts.max(2) as f64))))
}
