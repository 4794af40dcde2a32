//! Monte Carlo averages that do not depend on the number of threads.
//!
//! Paths come in batches, each with a random stream keyed by its number, and the batches' sums
//! are merged in order.

use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::base::{Checked, Context, Count, Field, Result};
use crate::math::moments::Moments;
use crate::math::random::Stream;
use crate::math::simd::{Block, WIDTH};

const DEFAULT_PATHS: u64 = 100_000;
const PATHS: [u64; 2] = [2, 10_000_000_000];

const BATCH_PATHS: u64 = 1024;

/// Batches in flight at once. Each holds a tally for every payoff.
const WAVE: u64 = 64;

/// After this long, the fastest wave so far tells whether all can be done in time.
const TRIAL: Duration = Duration::from_secs(3);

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
    /// Reads `paths` and `seed`, which are fields of the object `at`.
    pub fn check(paths: Option<Count>, seed: Option<Count>, at: &Field) -> Checked<Self> {
        let paths = paths.unwrap_or(Count(DEFAULT_PATHS)).within(PATHS, &at.at("paths"))?;
        Ok(Self { paths, seed: seed.map_or(0, |seed| seed.0) })
    }

    /// Tallies `payoff(index, state)` for `count` payoffs, on the same blocks of paths from `draw`.
    pub fn run<State>(
        self,
        count: usize,
        draw: impl Fn(&mut Stream) -> Result<State> + Sync,
        payoff: impl Fn(usize, &State) -> Block + Sync,
        context: &Context,
    ) -> Result<Vec<Tally>> {
        let batch = |number, paths: usize| -> Result<Vec<Tally>> {
            let stream = &mut Stream::new(self.seed, number);
            let states =
                (0..paths.div_ceil(WIDTH)).map(|_| draw(stream)).collect::<Result<Vec<State>>>()?;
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
                .map(|index| {
                    context.advance(1, count * self.batches(BATCH_PATHS)).map(|()| tally(index))
                })
                .collect()
        };
        let mut totals = vec![Tally::default(); count];
        self.in_batches(BATCH_PATHS, context, batch, |tallies| {
            for (total, tally) in totals.iter_mut().zip(tallies) {
                *total = Tally {
                    moments: total.moments.merge(tally.moments),
                    paying: total.paying + tally.paying,
                };
            }
        })?;
        Ok(totals)
    }

    pub fn batches(self, size: u64) -> usize {
        self.paths.div_ceil(size) as usize
    }

    /// Runs `batch(number, paths)` in parallel, and hands the results to `merge` in order.
    pub fn in_batches<T: Send>(
        self,
        size: u64,
        context: &Context,
        batch: impl Fn(u64, usize) -> Result<T> + Sync,
        mut merge: impl FnMut(T),
    ) -> Result<()> {
        let run = |number: u64| batch(number, size.min(self.paths - number * size) as usize);
        let batches = self.batches(size) as u64;
        let (start, mut fastest) = (Instant::now(), Duration::MAX);
        for first in (0..batches).step_by(WAVE as usize) {
            if start.elapsed() > TRIAL && first >= 2 * WAVE {
                context.foresee(fastest.saturating_mul((batches / WAVE) as u32))?;
            }
            let wave_start = Instant::now();
            let wave: Vec<T> = (0..WAVE.min(batches - first) as usize)
                .into_par_iter()
                .with_max_len(1)
                .map(|place| run(first + place as u64))
                .collect::<Result<_>>()?;
            wave.into_iter().for_each(&mut merge);
            fastest = fastest.min(wave_start.elapsed());
        }
        Ok(())
    }
}
