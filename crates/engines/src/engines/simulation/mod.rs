//! The simulation engine: [`Normals`] drive a [`PathModel`], and a [`PathPayoff`] observes its paths.
//!
//! Each block of paths has its own draws, and the sums of the batches are merged in order, so no result depends on the
//! number of threads.

mod at_expiry;
mod run;
mod settings;
mod tolerance;

pub use at_expiry::{Exact, Payments};
pub use settings::{MonteCarloSpec, Sampling, Simulation};
pub use tolerance::MaySimulate;

use std::iter::zip;

use crate::base::Result;
use crate::math::bridge::MOST_INTERVALS;
use crate::math::controls::Sums;
use crate::math::moments::Moments;
use crate::math::normals::Normals;
use crate::math::simd::WIDTH;

/// Steps a block of paths from one date to the next. Date 0 is today, and step i ends on date i + 1.
pub trait PathModel: Sync {
    type Paths;
    /// Working space that the blocks of one batch share. A payoff can read what the last step left in it.
    type Scratch;

    /// The number of paths in a block, a multiple of [`WIDTH`].
    const BLOCK: usize = WIDTH;

    /// The number of paths in a batch. They take each step together, while its constants are in the cache.
    fn batch_paths(&self) -> u64 {
        1024
    }

    /// The most batches whose sums wait to be merged at any time. It changes no result.
    fn batches_at_once(&self) -> usize {
        64
    }

    /// The key of the random stream for the block that starts at `first_path`.
    fn stream_key(first_path: u64) -> u64 {
        first_path
    }

    /// The number of normal draws that a path takes in each step.
    fn factors(&self) -> usize;

    fn steps(&self) -> usize;

    /// The length of a step, in any unit. The Brownian bridge needs it if the steps differ in length.
    fn step_length(&self, _step: usize) -> f64 {
        1.0
    }

    /// The most intervals of a path that Sobol points decide. Pseudo-random bridges fill them in.
    fn sobol_intervals(&self) -> usize {
        MOST_INTERVALS
    }

    fn scratch(&self, batch: Batch) -> Self::Scratch;

    fn start(&self, normals: &mut Normals, scratch: &mut Self::Scratch) -> Self::Paths;

    /// Runs once before the blocks of a batch take a step.
    fn prepare(&self, _step: usize, _scratch: &mut Self::Scratch) {}

    fn step(
        &self,
        step: usize,
        paths: &mut Self::Paths,
        normals: &mut Normals,
        scratch: &mut Self::Scratch,
    ) -> Result<()>;
}

/// Observes one batch of paths.
pub trait PathPayoff<M: PathModel> {
    type Sums: Accumulator;

    /// Runs once on each date, before its blocks are observed.
    fn prepare(&mut self, _date: usize) {}

    /// Sees each block as it reaches each date.
    fn observe(
        &mut self,
        _date: usize,
        _block: usize,
        _paths: &M::Paths,
        _scratch: &mut M::Scratch,
    ) {
    }

    /// Returns the batch's sums. `blocks` holds the paths on the last date.
    fn finish(self, blocks: &[M::Paths]) -> Result<Self::Sums>;
}

#[derive(Clone, Copy)]
pub struct Batch {
    pub number: u64,
    pub first_path: u64,
    /// The number of paths that count. The last block may hold extra paths, which must be ignored.
    pub paths: usize,
    /// Whether its sums must be kept [by lane](Simulation::by_lane).
    pub by_lane: bool,
}

/// Several payoffs observe the same paths.
impl<M: PathModel, P: PathPayoff<M>> PathPayoff<M> for Vec<P> {
    type Sums = Vec<P::Sums>;

    fn prepare(&mut self, date: usize) {
        self.iter_mut().for_each(|own| own.prepare(date));
    }

    fn observe(&mut self, date: usize, block: usize, paths: &M::Paths, scratch: &mut M::Scratch) {
        self.iter_mut().for_each(|own| own.observe(date, block, paths, scratch));
    }

    fn finish(self, blocks: &[M::Paths]) -> Result<Self::Sums> {
        self.into_iter().map(|own| own.finish(blocks)).collect()
    }
}

/// Sums over paths, to which those of a later batch can be added.
pub trait Accumulator: Send {
    fn merge(&mut self, later: Self);
}

impl<T: Accumulator> Accumulator for Vec<T> {
    fn merge(&mut self, later: Self) {
        zip(self, later).for_each(|(own, later)| own.merge(later));
    }
}

impl<T: Accumulator, const N: usize> Accumulator for [T; N] {
    fn merge(&mut self, later: Self) {
        zip(self, later).for_each(|(own, later)| own.merge(later));
    }
}

impl Accumulator for f64 {
    #[inline]
    fn merge(&mut self, later: Self) {
        *self += later;
    }
}

impl Accumulator for Sums {
    fn merge(&mut self, later: Self) {
        Self::merge(self, &later);
    }
}

impl Accumulator for Moments {
    fn merge(&mut self, later: Self) {
        Self::merge(self, later);
    }
}
