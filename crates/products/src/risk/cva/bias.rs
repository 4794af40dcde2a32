//! What the grid, the time steps and the bumps add to a simulation's results.
//!
//! Some paths are run again on a grid with half the intervals and with wider bumps (errors of at most
//! second order), and with half the step (of first order). Under collateral, they are also run with more dates
//! and more calls.

use std::iter::zip;

use super::pricer::Pricer;
use super::run::{Purpose, Run};
use super::scenarios::{Fineness, Scenarios};
use super::schedule::Schedule;
use crate::base::{Accuracy, Context, Result, step_bias};
use crate::engines::simulation::Simulation;
use crate::math::Estimate;
use crate::math::moments::Running;

/// A bias is measured on one path in this many, with the count clamped to `PATHS`.
const SHARE: u64 = 16;
const PATHS: [u64; 2] = [2048, 65_536];

/// The most path results that a run keeps. With many sensitivities, a run therefore has fewer paths.
const MOST_KEPT: u64 = 1 << 20;

/// The finer schedule that measures the dates' bias has at least this many dates, and at least twice the request's.
const ENOUGH_DATES: usize = 50;

/// The wider bumps and the coarse grids together about triple the bias.
const GRID_ORDER: f64 = 1.585;

/// The bias that the numerical settings add to one number.
#[derive(Clone, Copy, Default)]
pub struct Bias {
    pub size: Accuracy,
    /// The part of the bias that exceeds three standard errors of its measurement.
    pub at_least: f64,
}

impl Bias {
    /// Adds the bias shown by a second run on the same paths, whose step is `ratio` times as long.
    fn add(&mut self, [base, other]: [&[f64]; 2], ratio: f64, order: f64, by_lane: bool) {
        let mut running = Running::new(by_lane);
        running.add(&Vec::from_iter(zip(other, base).map(|(a, b)| a - b)));
        let change = Estimate::new(running.moments().mean(), running.moments().standard_error());
        let clear = Estimate::new((change.value.abs() - 3.0 * change.error).max(0.0), 0.0);
        self.size = self.size + step_bias(change, ratio, order);
        self.at_least += step_bias(clear, ratio, order).value();
    }
}

/// The bias in each of the first `columns` of the totals.
pub fn measure(main: &Run, columns: usize, context: &Context) -> Result<Vec<Bias>> {
    let &Run { pricer, schedule, scenarios, simulation, .. } = main;
    let paths =
        (simulation.paths / SHARE).min(MOST_KEPT / columns as u64).clamp(PATHS[0], PATHS[1]);
    let run = |schedule: &Schedule, scenarios: &[Scenarios], is_paired: bool| {
        let simulation = Simulation { paths, is_paired, ..simulation };
        let run = Run { pricer, schedule, simulation, scenarios, purpose: Purpose::Comparison };
        run.sums(context).map(|found| found.by_path)
    };
    let stepped = schedule.steps_per_year.is_some();
    let base = run(schedule, scenarios, stepped)?;
    let coarse = run(schedule, &pricer.moved_both_ways(Fineness::Coarse, context)?, stepped)?;
    let halved = stepped.then(|| run(&schedule.halved(), scenarios, false)).transpose()?;
    // Treating two early terminations as independent within a step gives an error of order √step.
    let several = pricer.books.iter().map(|book| book.chains.len()).sum::<usize>() > 1;
    let order = if several { 0.5 } else { 1.0 };
    let bias = |column: usize| {
        let mut bias = Bias::default();
        bias.add([&base[column], &coarse[column]], 2.0, GRID_ORDER, simulation.by_lane);
        if let Some(halved) = &halved {
            bias.add([&base[column], &halved[column]], 0.5, order, simulation.by_lane);
        }
        bias
    };
    Ok((0..columns).map(bias).collect())
}

/// What the number of dates, and the calls that are left out, add to the CVA and to the DVA. Collateral leaves
/// an exposure that changes within weeks, which a count of dates may not follow. Listed dates define the sum.
pub fn of_dates(main: &Run, context: &Context) -> Result<[Bias; 2]> {
    let &Pricer { set, books, .. } = main.pricer;
    let dates = main.schedule.dates.len() - 1;
    let is_counted = set.collateral.is_agreed && set.timing.is_even;
    if dates == 0 || !(is_counted || set.collateral.minimum_transfer > 0.0) {
        return Ok([Bias::default(); 2]);
    }
    let parts = if is_counted { ENOUGH_DATES.div_ceil(dates).max(2) } else { 1 };
    let refined = &Schedule::refined(parts, set, books);
    let pricer = &Pricer::on_grids_of(main.pricer, refined, context)?;
    let paths = (main.simulation.paths / SHARE).clamp(PATHS[0], PATHS[1]);
    let simulation = Simulation { paths, ..main.simulation };
    let scenarios = &[pricer.unmoved(Fineness::Coarse)];
    let run = |schedule: &Schedule| {
        let run = Run { pricer, schedule, simulation, scenarios, purpose: Purpose::Comparison };
        run.sums(context).map(|found| found.by_path)
    };
    let (fine, base) = (run(refined)?, run(&refined.thinned(parts))?);
    // Both errors are of the first order.
    Ok([0, 1].map(|side| {
        let mut bias = Bias::default();
        bias.add([&base[side], &fine[side]], 1.0 / parts.max(2) as f64, 1.0, simulation.by_lane);
        bias
    }))
}
