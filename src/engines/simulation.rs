//! Monte Carlo averages that do not depend on the number of threads.
//!
//! Paths come in batches, each with a random stream keyed by its number, and the batches' sums
//! are merged in order.

use rayon::prelude::*;

use crate::base::{Context, Result};
use crate::math::moments::Moments;
use crate::math::random::Stream;
use crate::math::simd::{Block, WIDTH};

const BATCH_PATHS: u64 = 1024;

/// Batches in flight at once. Each holds a tally for every payoff.
const WAVE: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub struct Simulation {
    pub paths: u64,
    pub seed: u64,
}

/// What the paths paid for one payoff.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub moments: Moments,
    /// The number of paths that paid anything.
    pub paying: u64,
}

impl Simulation {
    /// Tallies `payoff(index, state)` for `count` payoffs, on the same blocks of paths from `draw`.
    pub fn run<State>(
        self,
        count: usize,
        draw: impl Fn(&mut Stream) -> Result<State> + Sync,
        payoff: impl Fn(usize, &State) -> Block + Sync,
        context: &Context,
    ) -> Result<Vec<Tally>> {
        let batches = self.paths.div_ceil(BATCH_PATHS);
        let batch = |number: u64| -> Result<Vec<Tally>> {
            let paths = BATCH_PATHS.min(self.paths - number * BATCH_PATHS) as usize;
            let mut stream = Stream::new(self.seed, number);
            let states = (0..paths.div_ceil(WIDTH))
                .map(|_| draw(&mut stream))
                .collect::<Result<Vec<State>>>()?;
            let mut paid = Vec::with_capacity(states.len());
            let mut tally = |index| {
                paid.clear();
                paid.extend(states.iter().map(|state| payoff(index, state)));
                let paying =
                    paid.as_flattened()[..paths].iter().filter(|&&amount| amount != 0.0).count()
                        as u64;
                Tally { moments: Moments::of(&mut paid, paths), paying }
            };
            (0..count)
                .map(|index| context.advance(1, count * batches as usize).map(|()| tally(index)))
                .collect()
        };

        let mut totals = vec![Tally::default(); count];
        for first in (0..batches).step_by(WAVE as usize) {
            let wave: Vec<Vec<Tally>> = (first..batches.min(first + WAVE))
                .into_par_iter()
                .map(batch)
                .collect::<Result<_>>()?;
            for tallies in wave {
                for (total, tally) in totals.iter_mut().zip(tallies) {
                    *total = Tally {
                        moments: total.moments.merge(tally.moments),
                        paying: total.paying + tally.paying,
                    };
                }
            }
        }
        Ok(totals)
    }
}
