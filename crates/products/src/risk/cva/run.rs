//! One run of paths through a schedule.

use super::pricer::Pricer;
use super::scenarios::Scenarios;
use super::schedule::Schedule;
use crate::engines::simulation::{Batch, Simulation};
use crate::math::simd::WIDE;

/// A large batch makes more use of each grid while it is in the cache, but its own paths must fit
/// there too. There must also be enough batches to share out, and memory for the wide blocks of every problem.
const MAX_BLOCKS: u64 = 16;
const ENOUGH_BATCHES: u64 = 24;
const MOST_WIDE_BLOCKS: u64 = 12_500;

pub struct Run<'a> {
    pub pricer: &'a Pricer<'a>,
    pub schedule: &'a Schedule,
    pub simulation: Simulation,
    /// The sets of scenarios, which successive batches use in turn.
    pub scenarios: &'a [Scenarios],

    pub purpose: Purpose,
}

#[derive(Clone, Copy)]
pub enum Purpose {
    /// Keeps the exposures of `kept_paths` paths for quantiles, in multiples of `unit`.
    Report { kept_paths: u64, unit: f64 },
    /// Keeps only each path's totals, without the contributions, to compare with another run's.
    Comparison,
}

impl<'a> Run<'a> {
    pub fn batch_paths(&self) -> u64 {
        let pending = self.schedule.most_pending_calls();
        let wide_blocks: usize = self.scenarios[0]
            .views
            .iter()
            .map(|view| (4 + view.grids.len()) * (1 + 2 * pending))
            .sum::<usize>()
            + self.schedule.fixings.len()
            + self.scenarios[0].swaps.len() * pending
            + self.accounts().iter().sum::<usize>() * (8 + 2 * pending);
        let blocks = self.simulation.paths.div_ceil(WIDE as u64 * ENOUGH_BATCHES);
        WIDE as u64 * blocks.min(MOST_WIDE_BLOCKS / wide_blocks.max(1) as u64).clamp(1, MAX_BLOCKS)
    }

    /// How many accounts a path keeps: for the scenarios, and for the trades.
    pub fn accounts(&self) -> [usize; 2] {
        let set = self.pricer.set;
        let is_shared_out =
            set.with_contributions && matches!(self.purpose, Purpose::Report { .. });
        let trades = usize::from(is_shared_out) * (set.trades.len() + set.swaps.len());
        if set.collateral.is_plain() { [0; 2] } else { [self.scenarios[0].scenarios.len(), trades] }
    }

    pub fn scenarios_of(&self, batch: Batch) -> &'a Scenarios {
        &self.scenarios[batch.number as usize % self.scenarios.len()]
    }
}
