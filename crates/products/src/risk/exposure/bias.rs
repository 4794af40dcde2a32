//! What the grids, the time steps, the bumps and the dates add to a simulation's results.
//!
//! Some paths are run again on a grid with half the intervals, with a third of the fixings and with wider bumps (errors
//! of at most second order), and with half the step (of first order). Under collateral, they are also run with more
//! dates and more calls.

use std::array::from_fn;
use std::iter::zip;
use std::sync::Arc;

use super::pricer::Pricer;
use super::run::{Purpose, Run};
use super::scenarios::{Fineness, Scenarios};
use super::schedule::Schedule;
use crate::base::{Accuracy, Context, Result, parallel, step_bias};
use crate::engines::simulation::{Sampling, Simulation};
use crate::engines::{Sampled, mean_of_lanes};
use crate::math::simd::{Block, WIDE};

/// A bias is measured on one path in this many, within these limits. Sobol points need a quarter of the least.
const SHARE: u64 = 16;
const PATHS: [u64; 2] = [2048, 65_536];

/// The finer schedule that measures the dates' bias has at least this many dates, and at least twice the request's.
const ENOUGH_DATES: usize = 50;

/// The wider bumps and the coarse grids together about triple the bias.
const GRID_ORDER: f64 = 1.585;

/// The bias in one number from each source, as each lane of the paths shows it.
#[derive(Clone, Copy, Default)]
pub struct Bias {
    of_grids: Block,
    of_steps: Block,
    pub of_dates: Block,
}

impl Bias {
    pub fn size(&self) -> f64 {
        let sizes = [&self.of_grids, &self.of_steps, &self.of_dates]
            .map(|own| step_bias(mean_of_lanes(own), 2.0, 1.0));
        sizes.into_iter().map(Accuracy::value).sum()
    }

    /// The part of the grids' and the steps' bias that exceeds three standard errors of its measurement.
    pub fn at_least(&self) -> f64 {
        let found = [&self.of_grids, &self.of_steps].map(mean_of_lanes);
        found.iter().map(|own| (own.value.abs() - 3.0 * own.error).max(0.0)).sum()
    }

    pub fn beside(&self, means: Block) -> Sampled {
        Sampled::with_biases(
            means,
            [from_fn(|lane| self.of_steps[lane] + self.of_dates[lane]), self.of_grids],
        )
    }
}

/// The mean in each lane, by run and then by column of the totals.
type Totals = Vec<Vec<Block>>;

fn totals<'a>(
    runs: impl Iterator<Item = Run<'a>>,
    is_paired: bool,
    context: &Context,
) -> Result<Totals> {
    let smaller = |run: Run<'a>| {
        let least = PATHS[0] / if run.simulation.sampling == Sampling::Sobol { 4 } else { 1 };
        let paths =
            (run.simulation.paths / SHARE).clamp(least, PATHS[1]).next_multiple_of(WIDE as u64);
        let simulation = Simulation { paths, is_paired, by_lane: true, ..run.simulation };
        Run { simulation, purpose: Purpose::Comparison, ..run }
    };
    let sums = Run::sums(&Vec::from_iter(runs.map(smaller)), context)?;
    Ok(sums
        .iter()
        .map(|own| own.totals.iter().map(|column| column.lane_means()).collect())
        .collect())
}

/// The bias that a second run on the same paths shows, whose step is `ratio` times as long.
fn shown([base, other]: [&Block; 2], ratio: f64, order: f64) -> Block {
    let per_change = 1.0 / (ratio.powf(order) - 1.0);
    from_fn(|lane| per_change * (other[lane] - base[lane]))
}

/// The bias from grids and steps, by run and then by column of the totals. Each run has its `coarse` scenarios.
pub fn of_numerics(runs: &[(Run, &[Scenarios])], context: &Context) -> Result<Vec<Vec<Bias>>> {
    let stepped = runs.iter().any(|(run, _)| run.schedule.timeline.steps_per_year.is_some());
    let halves =
        Vec::from_iter(runs.iter().filter(|_| stepped).map(|(run, _)| run.schedule.halved()));
    let base = totals(runs.iter().map(|&(run, _)| run), stepped, context)?;
    let coarse =
        totals(runs.iter().map(|&(run, scenarios)| Run { scenarios, ..run }), stepped, context)?;
    let halved = totals(
        zip(runs, &halves).map(|(&(run, _), schedule)| Run { schedule, ..run }),
        false,
        context,
    )?;
    let of_run = |(index, base): (usize, &Vec<Block>)| {
        // Treating two early terminations as independent within a step gives an error of order √step.
        let several =
            runs[index].0.pricer.books.iter().map(|book| book.chains.len()).sum::<usize>() > 1;
        let order = if several { 0.5 } else { 1.0 };
        let bias = |(column, base): (usize, &Block)| Bias {
            of_grids: shown([base, &coarse[index][column]], 2.0, GRID_ORDER),
            of_steps: halved
                .get(index)
                .map(|own| shown([base, &own[column]], 0.5, order))
                .unwrap_or_default(),
            of_dates: Block::default(),
        };
        base.iter().enumerate().map(bias).collect()
    };
    Ok(base.iter().enumerate().map(of_run).collect())
}

/// What the number of dates, and the calls that are left out, add to each adjustment of each run. Collateral leaves an
/// exposure that changes within weeks, which a count of dates may not follow. Listed dates define the sum.
pub fn of_dates(all: &[Run], context: &Context) -> Result<Totals> {
    let is_concerned = |run: &&Run| {
        let (collateral, is_even) = (run.pricer.set.collateral, run.pricer.set.has_even_dates);
        run.schedule.dates.len() > 1
            && ((collateral.is_agreed && is_even) || collateral.minimum_transfer > 0.0)
    };
    let runs = Vec::from_iter(all.iter().filter(is_concerned));
    let Some(&&Run { pricer: Pricer { dynamics, set, .. }, schedule, .. }) = runs.first() else {
        return Ok(vec![Vec::new(); all.len()]);
    };
    let parts =
        if set.has_even_dates { ENOUGH_DATES.div_ceil(schedule.dates.len() - 1).max(2) } else { 1 };
    let sets = Vec::from_iter(runs.iter().map(|run| Arc::clone(&run.pricer.set)));
    let timeline = &Arc::new(schedule.timeline.refined(parts, dynamics, &sets, context)?);
    let refined = parallel::try_map(&runs, |Run { pricer, .. }| {
        let schedule = Schedule::new(&pricer.set, timeline);
        let pricer =
            pricer.on_same_meshes(dynamics, &pricer.set, schedule, &[Fineness::Coarse], context)?;
        Ok(([pricer.unmoved(Fineness::Coarse)], pricer.schedule.thinned(parts), pricer))
    })?;
    let on = |is_thinned: bool| {
        let runs = zip(&runs, &refined).map(|(&&run, (scenarios, thinned, pricer))| Run {
            pricer,
            scenarios,
            schedule: if is_thinned { thinned } else { &pricer.schedule },
            ..run
        });
        totals(runs, false, context)
    };
    // Both errors are of the first order.
    let of_column = |(base, fine)| shown([base, fine], 1.0 / parts.max(2) as f64, 1.0);
    let (base, fine) = (on(true)?, on(false)?);
    let mut found = zip(&base, &fine)
        .map(|(base, fine)| zip(base, fine).take(super::FBA + 1).map(of_column).collect());
    Ok(all
        .iter()
        .map(|run| if is_concerned(&run) { found.next().unwrap_or_default() } else { Vec::new() })
        .collect())
}
