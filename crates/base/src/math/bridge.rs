//! A Brownian bridge, which gives the first Sobol dimensions to the broad shape of a path.
//!
//! The steps are gathered into a few intervals, and Sobol points decide the increment over each, by
//! bisection. Pseudo-random draws fill in the steps of an interval as they come, so memory does not
//! grow with the number of steps. Increments are in units of their deviation. Every split of one is
//! then a rotation, which loses no digits however short a step is.

use std::collections::VecDeque;
use std::iter::zip;
use std::sync::Arc;

use super::random::Stream;
use super::simd::{WIDTH, each, fused};
use super::single::Singles;
use super::sobol::{DIMENSIONS, Scramblings};

pub const MOST_INTERVALS: usize = 64;

/// The rotation that splits a Brownian increment in two. `cos`² is the first part's share of the time.
#[derive(Clone, Copy)]
struct Split {
    cos: f32,
    sin: f32,
}

impl Split {
    fn new(first: f64, rest: f64) -> Self {
        let angle = rest.sqrt().atan2(first.sqrt());
        Self { cos: angle.cos() as f32, sin: angle.sin() as f32 }
    }

    /// Splits in place: each of `draws` becomes the first part, and each of `wholes` becomes the remainder.
    fn apply(self, wholes: &mut [Singles], draws: &mut [Singles]) {
        let Self { cos, sin } = self;
        fused! {
            for (whole, draw) in zip(wholes, draws) {
                (*whole, *draw) = (each!(|whole, draw| sin * whole - cos * draw), each!(|whole, draw| cos * whole + sin * draw));
            }
        }
    }
}

/// What all paths of a simulation share.
pub struct Bridge {
    factors: usize,
    /// The Sobol dimensions, in order of bisection and then of factor.
    dimensions: Vec<Scramblings>,
    /// A run of intervals is stored at its last index. Each bisection splits the run at `late` after index `early`.
    bisections: Vec<([usize; 2], Split)>,
    /// For each step, its interval and the split that separates it from the rest of that interval.
    steps: Vec<(usize, Split)>,
}

impl Bridge {
    /// A bridge for `factors` Brownian motions, over at least one step.
    pub fn new(seed: u64, factors: usize, lengths: &[f64], intervals: usize) -> Self {
        let count =
            (DIMENSIONS / factors).clamp(1, MOST_INTERVALS.min(intervals)).min(lengths.len());
        let mut spans = vec![0.0; count];
        let from_the_end = |(step, &length): (usize, &f64)| {
            let interval = step * count / lengths.len();
            let split = Split::new(length, spans[interval]);
            spans[interval] += length;
            (interval, split)
        };
        let mut steps: Vec<_> = lengths.iter().enumerate().rev().map(from_the_end).collect();
        steps.reverse();

        let mut bisections = Vec::new();
        let mut open = VecDeque::from([[0, count]]);
        while let Some([start, end]) = open.pop_front() {
            if end - start > 1 {
                let middle = start.midpoint(end);
                let split =
                    Split::new(spans[start..middle].iter().sum(), spans[middle..end].iter().sum());
                bisections.push(([middle - 1, end - 1], split));
                open.extend([[start, middle], [middle, end]]);
            }
        }
        let dimensions =
            (0..DIMENSIONS.min(count * factors)).map(|dimension| Scramblings::new(seed, dimension));
        Self { factors, dimensions: dimensions.collect(), bisections, steps }
    }
}

/// The remaining Brownian increments of some blocks of paths.
pub struct Increments {
    bridge: Arc<Bridge>,
    /// The increments, indexed by interval, then factor, then block.
    values: Vec<Singles>,
    /// The number of blocks of draws that one step takes, and the number taken so far.
    per_step: usize,
    taken: usize,
}

impl Increments {
    /// The increments of `blocks` blocks, which use successive Sobol points from `first` on.
    pub fn new(bridge: &Arc<Bridge>, first: u32, blocks: usize, stream: &mut Stream) -> Self {
        let per_step = bridge.factors * blocks;
        let last = bridge.bisections.len();
        let mut values = vec![[0.0; WIDTH]; (last + 1) * per_step];
        let mut draw = |rank: usize, values: &mut [Singles]| {
            for (factor, values) in values.chunks_mut(blocks).enumerate() {
                match bridge.dimensions.get(rank * bridge.factors + factor) {
                    Some(dimension) => dimension.fill(first, values),
                    None => values.fill_with(|| stream.normals()[0].map(|draw| draw as f32)),
                }
            }
        };
        draw(0, &mut values[last * per_step..]);
        for (rank, &([early, late], split)) in zip(1.., &bridge.bisections) {
            let (before, wholes) = values.split_at_mut(late * per_step);
            let draws = &mut before[early * per_step..][..per_step];
            draw(rank, draws);
            split.apply(wholes, draws);
        }
        Self { bridge: Arc::clone(bridge), values, per_step, taken: 0 }
    }

    /// Fills in the next draws, which must all belong to one step. Draws after the last step are pseudo-random.
    pub fn fill(&mut self, blocks: &mut [Singles], stream: &mut Stream) {
        let Some(&(interval, split)) = self.bridge.steps.get(self.taken / self.per_step) else {
            return stream.fill(blocks);
        };
        let wholes = &mut self.values[interval * self.per_step + self.taken % self.per_step..]
            [..blocks.len()];
        self.taken += blocks.len();
        if split.sin == 0.0 {
            blocks.copy_from_slice(wholes);
        } else {
            stream.fill(blocks);
            split.apply(wholes, blocks);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_steps_are_independent_standard_normals_that_add_up_to_the_first_dimension() {
        let lengths: Vec<f64> =
            (0..150).map(|step| if step == 70 { 1e-12 } else { f64::from(1 + step % 3) }).collect();
        let total: f64 = lengths.iter().sum();
        let bridge = Arc::new(Bridge::new(3, 2, &lengths, MOST_INTERVALS));
        let stream = &mut Stream::new(3, 0);
        let mut products = vec![[0.0; 3]; lengths.len()];
        for point in 0..256 {
            let mut increments = Increments::new(&bridge, point, 1, stream);
            let (mut end, mut last) = ([0.0; WIDTH], [0.0; WIDTH]);
            for (length, products) in zip(&lengths, &mut products) {
                let mut draws = [[0.0; WIDTH]; 2];
                increments.fill(&mut draws, stream);
                for lane in 0..WIDTH {
                    let own = draws[0][lane];
                    end[lane] += (length / total).sqrt() as f32 * own;
                    zip(&mut *products, [own, last[lane], draws[1][lane]])
                        .for_each(|(sum, other)| *sum += own * other / 8192.0);
                }
                last = draws[0];
            }
            let mut first = [[0.0; WIDTH]];
            bridge.dimensions[0].fill(point, &mut first);
            assert!(zip(end, first[0]).all(|(end, first)| (end - first).abs() < 1e-5));
        }
        // Over 8,192 paths these means have deviations of at most 0.016 and 0.011.
        for [square, lagged, across] in products {
            assert!((square - 1.0).abs() < 0.07 && lagged.abs().max(across.abs()) < 0.05);
        }
    }
}
