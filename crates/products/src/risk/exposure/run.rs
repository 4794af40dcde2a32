//! Runs of netting sets along the same paths.

use std::iter::zip;
use std::ops::Range;

use super::observer::{Exposure, ExposureSums};
use super::paths::Model;
use super::pricer::Pricer;
use super::scenarios::Scenarios;
use super::schedule::Schedule;
use crate::base::{Context, Result};
use crate::engines::simulation::{Accumulator, Batch, Simulation};
use crate::math::simd::WIDE;

/// A large batch makes more use of each grid while it is in the cache, but its own paths must fit
/// there too. There must also be enough batches to share out, and memory for the wide blocks of every problem.
const MAX_BLOCKS: u64 = 16;
const ENOUGH_BATCHES: u64 = 24;
const MOST_WIDE_BLOCKS: u64 = 12_500;

/// One netting set on some of the paths.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    pub pricer: &'a Pricer,
    pub schedule: &'a Schedule,
    pub simulation: Simulation,
    /// The sets of scenarios, which successive batches use in turn.
    pub scenarios: &'a [Scenarios],
    pub purpose: Purpose<'a>,
}

#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    /// Gives the profile too, and keeps the exposures of the first `kept_paths` paths for its quantiles.
    Report { kept_paths: u64 },
    /// Gives the contributions if default is so many times as likely as on average, by date and then by path.
    Contributions(&'a [Vec<f32>]),
    /// Gives only the totals, without the contributions, to compare with another run's.
    Comparison,
}

impl<'a> Run<'a> {
    /// The sums of each run. They must share their dynamics and their stops, and paths are drawn once for all.
    pub fn sums(runs: &[Self], context: &Context) -> Result<Vec<ExposureSums>> {
        let mut all = Vec::from_iter(runs.iter().map(|_| None::<ExposureSums>));
        each_stretch(runs, context, |members, simulation, context| {
            let runs = Vec::from_iter(members.iter().map(|&member| &runs[member]));
            let wide_blocks: usize = runs.iter().map(|run| run.wide_blocks()).sum();
            let blocks = simulation
                .paths
                .div_ceil(WIDE as u64 * ENOUGH_BATCHES)
                .min(MOST_WIDE_BLOCKS / wide_blocks.max(1) as u64);
            let most =
                if runs.iter().all(|run| run.pricer.books.is_empty()) { 2 } else { MAX_BLOCKS };
            let mut model = Model::new(&runs, context)?;
            model.batch_paths *= blocks.clamp(1, most);
            let observers =
                |batch| Vec::from_iter(runs.iter().map(|run| Exposure::new(run, batch)));
            for (&member, sums) in zip(members, simulation.run(&model, observers, context)?) {
                match &mut all[member] {
                    Some(earlier) => earlier.merge(sums),
                    none => *none = Some(sums),
                }
            }
            Ok(())
        })?;
        Ok(all.into_iter().map(Option::unwrap_or_default).collect())
    }

    fn paths(&self) -> Range<u64> {
        self.simulation.first_path..self.simulation.first_path + self.simulation.paths
    }

    /// About the wide blocks that each wide block of paths keeps.
    fn wide_blocks(&self) -> usize {
        let pending = self.schedule.most_pending_calls();
        let Scenarios { views, valued, .. } = &self.scenarios[0];
        views.iter().map(|view| (4 + view.grids.len()) * (1 + 2 * pending)).sum::<usize>()
            + self.schedule.timeline.fixings.len()
            + (valued.len() + self.pricer.apart.len()) * (1 + pending)
            + self.accounts().iter().sum::<usize>() * (8 + 2 * pending)
    }

    /// The number of trades that get a contribution.
    pub(super) fn contributions(&self) -> usize {
        let set = &self.pricer.set;
        let is_shared_out = match self.purpose {
            Purpose::Report { .. } => set.with_contributions && !set.keeps_paths,
            Purpose::Contributions(_) => true,
            Purpose::Comparison => false,
        };
        usize::from(is_shared_out) * set.trade_count()
    }

    /// How many accounts a path keeps: for the scenarios, and for the trades.
    pub(super) fn accounts(&self) -> [usize; 2] {
        let set = &self.pricer.set;
        match set.collateral.is_plain() && !set.keeps_paths {
            true => [0; 2],
            false => [self.scenarios[0].scenarios.len(), self.contributions()],
        }
    }

    pub(super) fn scenarios_of(&self, batch: Batch) -> &'a Scenarios {
        &self.scenarios[batch.number as usize % self.scenarios.len()]
    }
}

/// Visits each stretch of the paths in order, with the indices of the runs that take it and its share of the progress.
pub fn each_stretch(
    runs: &[Run],
    context: &Context,
    mut visit: impl FnMut(&[usize], Simulation, &Context) -> Result<()>,
) -> Result<()> {
    let mut cuts = Vec::from_iter(runs.iter().flat_map(|run| [run.paths().start, run.paths().end]));
    cuts.sort_unstable();
    cuts.dedup();
    let whole: u64 = runs.iter().map(|run| run.simulation.paths).sum();
    for &[first_path, end] in cuts.array_windows() {
        let members =
            Vec::from_iter((0..runs.len()).filter(|&run| runs[run].paths().contains(&first_path)));
        if let Some(&first) = members.first() {
            let simulation =
                Simulation { first_path, paths: end - first_path, ..runs[first].simulation };
            visit(
                &members,
                simulation,
                &context.part(members.len() * simulation.paths as usize, whole as usize),
            )?;
        }
    }
    Ok(())
}
