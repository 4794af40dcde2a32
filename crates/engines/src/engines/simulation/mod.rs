//! The one simulation: [`Normals`] drive a [`PathModel`], and a [`PathPayoff`] observes its paths.
//!
//! Each block of paths has draws of its own, and the sums of the batches are merged in order. So no
//! result depends on the number of threads.

mod at_expiry;
mod run;
mod settings;
mod tolerance;

pub use at_expiry::{Exact, Payments};
pub use settings::{MonteCarloSpec, Sampling, Simulation};
pub use tolerance::MaySimulate;

use std::iter::zip;

use crate::base::Result;
use crate::math::controls::Sums;
use crate::math::moments::Moments;
use crate::math::normals::Normals;
use crate::math::simd::WIDTH;

/// Steps a block of paths from one date to the next. Date 0 is today, and step i ends on date i + 1.
pub trait PathModel: Sync {
    type Paths;
    /// What the blocks of one batch share. A payoff finds in it what the last step left there.
    type Scratch;

    /// The paths in a block, a multiple of [`WIDTH`].
    const BLOCK: usize = WIDTH;

    /// The paths that take each step together, while its constants are in the cache.
    fn batch_paths(&self) -> u64 {
        1024
    }

    /// Names the random stream of the block that starts at this path.
    fn stream_key(first_path: u64) -> u64 {
        first_path
    }

    /// The normal draws that a path takes in a step.
    fn factors(&self) -> usize;

    fn steps(&self) -> usize;

    /// In any unit. The Brownian bridge needs it where steps differ.
    fn step_length(&self, _step: usize) -> f64 {
        1.0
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

    /// `blocks` are on the last date.
    fn finish(self, blocks: &[M::Paths]) -> Result<Self::Sums>;
}

#[derive(Clone, Copy)]
pub struct Batch {
    pub number: u64,
    pub first_path: u64,
    /// Its last block may have more paths than count.
    pub paths: usize,
/// Whether its sums must be kept [by lane](Simulation::by_lane).
pub by_lane: bool,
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
