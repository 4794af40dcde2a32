//! Payoffs that depend only on where a path ends, and models that get there in one exact step.

use std::ops::Range;

use super::settings::Simulation;
use super::{Accumulator, Batch, PathModel, PathPayoff};
use crate::base::{Context, Result};
use crate::math::moments::{Moments, Running};
use crate::math::normals::Normals;
use crate::math::simd::Block;

/// The most payoffs that share one run. Each keeps sums in every batch, so more would take too much memory.
const PAYOFFS_A_RUN: usize = 4096;

/// A model that draws its final state in one step from `factors` normals.
pub struct Exact<F> {
    pub factors: usize,
    pub draw: F,
}

impl<State: Default, F: Fn(&mut Normals) -> State + Sync> PathModel for Exact<F> {
    type Paths = State;
    type Scratch = ();

    fn factors(&self) -> usize {
        self.factors
    }

    fn steps(&self) -> usize {
        1
    }

    fn scratch(&self, _: Batch) {}

    fn start(&self, _: &mut Normals, (): &mut ()) -> State {
        State::default()
    }

    fn step(&self, _: usize, state: &mut State, normals: &mut Normals, (): &mut ()) -> Result<()> {
        *state = (self.draw)(normals);
        Ok(())
    }
}

/// What the paths paid for one payoff.
pub struct Payments {
    pub moments: Moments,
    /// The number of paths that paid anything.
    pub paying: u64,
}

impl Accumulator for Payments {
    fn merge(&mut self, later: Self) {
        self.moments.merge(later.moments);
        self.paying += later.paying;
    }
}

/// A payoff that computes its sums from the blocks on the last date alone.
struct AtExpiry<F>(F);

impl<M: PathModel, F: FnOnce(&[M::Paths]) -> Result<Vec<Payments>>> PathPayoff<M> for AtExpiry<F> {
    type Sums = Vec<Payments>;

    fn finish(self, blocks: &[M::Paths]) -> Result<Self::Sums> {
        self.0(blocks)
    }
}

impl Simulation {
    /// Sums `payoff(index, state)` for `count` payoffs on the same paths. `state` does the work that they share.
    pub fn at_expiry<M: PathModel, State>(
        &self,
        model: &M,
        state: impl Fn(&M::Paths) -> State + Sync,
        count: usize,
        payoff: impl Fn(usize, &State) -> Block + Sync,
        context: &Context,
    ) -> Result<Vec<Payments>> {
        let sum = |indices: Range<usize>, paths: usize, blocks: &[M::Paths]| {
            let states: Vec<State> = blocks.iter().map(&state).collect();
            let mut paid = Vec::with_capacity(states.len());
            let of_payoff = |index| {
                paid.clear();
                paid.extend(states.iter().map(|state| payoff(index, state)));
                let paid = &paid.as_flattened()[..paths];
                let mut running = Running::new(self.by_lane);
                running.add(paid);
                let paying = paid.iter().filter(|&&amount| amount != 0.0).count() as u64;
                context.poll().map(|()| Payments { moments: running.moments(), paying })
            };
            indices.map(of_payoff).collect()
        };
        let mut all = Vec::with_capacity(count);
        for first in (0..count).step_by(PAYOFFS_A_RUN) {
            let end = count.min(first + PAYOFFS_A_RUN);
            let sum = &sum;
            let payoff = |batch: Batch| {
                AtExpiry(move |blocks: &[M::Paths]| sum(first..end, batch.paths, blocks))
            };
            all.extend(self.run(model, payoff, &context.part(end - first, count))?);
        }
        Ok(all)
    }
}
