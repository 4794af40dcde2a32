//! The derivatives of the adjustments by every coefficient of the market at once, from one pass backwards along each
//! path (Giles and Glasserman 2006).
//!
//! A shift of the market then costs only the changes that it makes in those coefficients. This holds for a set whose
//! exposure is continuous in the market, and all of whose factors are normal.

mod coefficient;
mod factors;
mod set;

use std::iter::zip;

use serde::Serialize;
use utoipa::ToSchema;

use super::closed_form::Slopes;
use super::paths::{Memory, Model, Paths};
use super::run::{Run, each_stretch};
use super::{ADJUSTMENTS, CVA, DVA, FBA, FCA, NettingSet, accumulate};
use crate::base::{Context, Result};
use crate::engines::simulation::{Accumulator, PathPayoff};
use crate::math::simd::{Block, WIDE};
pub use coefficient::{Coefficient, Gradient};
use factors::FactorSlopes;
pub use factors::HistorySlopes;

/// Sums over this many wide blocks of paths are large enough to be worth merging.
const BLOCKS_A_BATCH: u64 = 4;

/// The adjustment that a derivative is of. `fva` is `fca` less `fba`.
#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Adjustment {
    Cva,
    Dva,
    Fva,
}

/// A number in each lane of the paths, for each adjustment that is wanted.
pub type Lanes = [Block; 3];

pub fn add_lanes(total: &mut Lanes, weight: f64, more: &Lanes) {
    zip(total, more).for_each(|(total, more)| accumulate(total, weight, more));
}

impl Adjustment {
    /// Its weights on the exposure and on the negative exposure, from [those of a set](NettingSet::weights).
    pub fn weights(self, all: &[f64; ADJUSTMENTS]) -> [f64; 2] {
        match self {
            Self::Cva => [all[CVA], 0.0],
            Self::Dva => [0.0, all[DVA]],
            Self::Fva => [all[FCA], -all[FBA]],
        }
    }
}

struct Backwards<'a> {
    model: &'a Model<'a>,
    /// The runs whose derivatives are added up, for each result.
    results: &'a [Vec<&'a Run<'a>>],
    adjustments: &'a [Adjustment],
    context: &'a Context,
}

/// The slopes of each run of one result, and those by the factors for all of them.
struct Sums(Vec<Slopes>, FactorSlopes);

impl Accumulator for Sums {
    fn merge(&mut self, later: Self) {
        self.0.merge(later.0);
        self.1.merge(later.1);
    }
}

impl PathPayoff<Model<'_>> for Backwards<'_> {
    type Sums = Vec<Sums>;

    fn finish(self, blocks: &[Paths]) -> Result<Vec<Sums>> {
        let of_result = |runs: &Vec<&Run>| {
            let mut slopes =
                Vec::from_iter(runs.iter().map(|run| run.scenarios[0].valued[0].zero_slopes()));
            let mut by_factors = FactorSlopes::default();
            for Paths { history, .. } in blocks {
                let mut by_history =
                    HistorySlopes::new(self.model.dynamics, history, self.adjustments.len());
                for (run, slopes) in zip(runs, &mut slopes) {
                    self.context.poll()?;
                    set::pass_back(run, self.adjustments, history, &mut by_history, slopes);
                }
                by_history.pass_back(self.model, history, &mut by_factors);
            }
            Ok(Sums(slopes, by_factors))
        };
        self.results.iter().map(of_result).collect()
    }
}

impl NettingSet {
    /// Whether its exposure is a continuous function of trades in closed form. It jumps at an exercise, and at a call
    /// that just reaches a minimum transfer.
    pub fn is_smooth(&self) -> bool {
        let has_swaptions = self.closed_form.iter().any(|trade| trade.contract.is_swaption());
        self.on_grids.is_empty()
            && !has_swaptions
            && !self.keeps_paths
            && self.collateral.minimum_transfer == 0.0
    }
}

/// The gradient of each run if they are wanted `apart`, and else one of their sum. The weights of the dates are held.
pub fn gradients(
    runs: &[Run],
    adjustments: &[Adjustment],
    apart: bool,
    context: &Context,
) -> Result<Vec<Gradient>> {
    let mut gradients =
        Vec::from_iter((0..if apart { runs.len() } else { 1 }).map(|_| Gradient::default()));
    let mut all_slopes =
        Vec::from_iter(runs.iter().map(|run| run.scenarios[0].valued[0].zero_slopes()));
    each_stretch(runs, context, |members, simulation, context| {
        let own = Vec::from_iter(members.iter().map(|&member| &runs[member]));
        let mut model = Model::new(&own, context)?;
        model.memory = Memory::Everything;
        model.batch_paths *= (simulation.paths / (2 * WIDE as u64)).clamp(1, BLOCKS_A_BATCH);
        let size = if apart { 1 } else { own.len() };
        let results = &Vec::from_iter(own.chunks(size).map(<[_]>::to_vec));
        let sums = simulation.run(
            &model,
            |_| Backwards { model: &model, results, adjustments, context },
            context,
        )?;
        for (members, Sums(slopes, by_factors)) in zip(members.chunks(size), sums) {
            zip(members, slopes).for_each(|(&member, own)| all_slopes[member].merge(own));
            by_factors.add_gradient(&model, &mut gradients[if apart { members[0] } else { 0 }]);
        }
        Ok(())
    })?;
    for (index, (run, slopes)) in zip(runs, all_slopes).enumerate() {
        context.poll()?;
        let gradient = &mut gradients[if apart { index } else { 0 }];
        run.scenarios[0].valued[0].add_gradient(
            &slopes,
            &run.pricer.dynamics,
            run.schedule,
            gradient,
        );
    }
    Ok(gradients)
}
