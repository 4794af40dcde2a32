//! The valuation adjustments of many netting sets on one market, with their risk and their scenarios.
//!
//! Sets are worked out in groups. Every group draws the same paths, and each set takes as many of them as its
//! tolerance needs, so totals add lane by lane.

mod differences;
mod group;
mod model;
mod outcome;
mod pathwise;
mod rows;
mod settings;
mod terms;
mod values;
mod warnings;
mod wrong_way;

use std::collections::BTreeMap;
use std::iter::zip;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use outcome::{Adjustments, Outcome, SetOutcome};
pub use settings::{FundingSpec, NettingSetSpec, Set, SimulationSpec};
pub use terms::{Contract, Setting, Terms};

use super::exposure::{Adjustment, Dynamics, NettingSet, Timeline, Timing};
use super::portfolio::Wanted;
use crate::base::{Context, Cost, Error, Pointer, Result, parallel};
use crate::market::{MarketData, Shift};
use crate::quotes::Curve;
use crate::time::Date;
use group::Group;
use model::Dependencies;

/// The most netting sets that take their paths together. More would share the cost of drawing them, but need more memory.
const GROUP: usize = 16;

/// The least time that one set takes for one date of one path.
const SECONDS_A_DATE: f64 = 3e-9;

pub struct Xva {
    pub market: MarketData,
    pub today: Date,
    pub sets: Vec<Set>,
    /// Our own credit, and the spreads at which we borrow and lend.
    pub own: Option<usize>,
    pub funding: Option<[Curve; 2]>,
    pub timing: Timing,
    /// The most paths that a set takes on the way to its tolerance.
    pub most_paths: u64,
    pub pfe_levels: Vec<f64>,
    pub wanted: Option<Wanted>,
    pub scenarios: Vec<(Pointer, Vec<Shift>)>,
    pub with_contributions: bool,
}

/// What all groups share.
struct Plan<'a> {
    xva: &'a Xva,
    dynamics: Arc<Dynamics>,
    timeline: Arc<Timeline>,
    /// Each set as the engine takes it, and what it rests on.
    sets: Vec<Arc<NettingSet>>,
    dependencies: Vec<Dependencies>,
}

/// The outcomes of some groups, by their numbers. They let several workers share a request.
#[derive(Default, Deserialize, Serialize)]
pub struct Share(Vec<(usize, Outcome)>);

pub struct Report {
    pub outcome: Outcome,
    pub dates: usize,
    pub steps_per_year: Option<u64>,
}

impl Xva {
    pub fn cost(&self) -> Cost {
        let runs = self.sets.len() * self.timing.dates.len() * (1 + self.scenarios.len());
        self.timing.simulation.cost(SECONDS_A_DATE * runs as f64)
    }

    /// Those that the request gives the inputs for.
    pub fn adjustments(&self) -> Vec<Adjustment> {
        let all = [
            (Adjustment::Cva, true),
            (Adjustment::Dva, self.own.is_some()),
            (Adjustment::Fva, self.funding.is_some()),
        ];
        all.into_iter()
            .filter_map(|(adjustment, is_given)| is_given.then_some(adjustment))
            .collect()
    }

    /// The indices of each group's sets. A set that keeps its paths or may need grids is alone.
    fn groups(&self) -> Vec<Vec<usize>> {
        let is_large = |&set: &usize| {
            let Set { wrong_way, trades, .. } = &self.sets[set];
            wrong_way.is_some()
                || trades.iter().any(|trade| trade.contract.may_need_grid(&self.market))
        };
        let (large, small): (Vec<usize>, Vec<usize>) = (0..self.sets.len()).partition(is_large);
        large.chunks(1).chain(small.chunks(GROUP)).map(<[usize]>::to_vec).collect()
    }

    /// The number of workers that would each have enough to do.
    pub fn useful_shares(&self) -> usize {
        self.groups().len()
    }

    /// Works out every `count`-th group from the one numbered `place` on. Faults are left for [`Self::report`] to find.
    pub fn share(&self, [place, count]: [usize; 2], context: &Context) -> Result<Share> {
        let (numbers, groups): (Vec<usize>, Vec<_>) =
            self.groups().into_iter().enumerate().skip(place).step_by(count).unzip();
        match Plan::new(self, &context.isolated()).and_then(|plan| plan.outcomes(&groups, context))
        {
            Err(Error::Invalid(_)) => Ok(Share::default()),
            found => Ok(Share(zip(numbers, found?).collect())),
        }
    }

    /// `shares` are any that other workers have found. The answer is the same with and without them.
    pub fn report(&self, shares: Vec<Share>, context: &Context) -> Result<Report> {
        let mut outcomes = BTreeMap::from_iter(shares.into_iter().flat_map(|share| share.0));
        let plan = Plan::new(self, &context.without_progress())?;
        let left = self
            .groups()
            .into_iter()
            .enumerate()
            .filter(|(number, _)| !outcomes.contains_key(number));
        let (numbers, groups): (Vec<usize>, Vec<_>) = left.unzip();
        outcomes.extend(zip(numbers, plan.outcomes(&groups, context)?));
        let outcome = Outcome::sum(outcomes.into_values());
        plan.warn(&outcome, &context.without_progress())?;
        Ok(Report {
            outcome,
            dates: plan.timeline.dates.len() - 1,
            steps_per_year: plan.timeline.steps_per_year,
        })
    }
}

impl Plan<'_> {
    fn outcomes(&self, groups: &[Vec<usize>], context: &Context) -> Result<Vec<Outcome>> {
        let whole = groups.iter().map(Vec::len).sum();
        let mut found = Vec::new();
        // In waves, since a thread that waits would else start on further groups and hold all their memory.
        for wave in groups.chunks(rayon::current_num_threads()) {
            found.extend(parallel::try_map(wave, |sets| {
                Group::outcome(self, sets, &context.part(sets.len(), whole))
            })?);
        }
        let (mut outcomes, slopes): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        self.add_pathwise_risk(&slopes, &mut outcomes, context)?;
        Ok(outcomes)
    }
}
