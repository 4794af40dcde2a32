//! The standard normal draws of a block of paths: pseudo-random, or from scrambled Sobol points.

use std::f32::consts::FRAC_1_SQRT_2;

use super::bridge::Increments;
use super::random::Stream;
use super::simd::{Block, WIDTH, each};
use super::single::{Singles, widened};

pub struct Normals {
    /// The pseudo-random stream. It also supplies the draws that are not Brownian increments.
    pub stream: Stream,
    pub sobol: Option<Increments>,
    /// Whether each step combines the draws of two half steps, so that it follows the same path as a finer run.
    pub is_paired: bool,
}

impl From<Stream> for Normals {
    fn from(stream: Stream) -> Self {
        Self { stream, sobol: None, is_paired: false }
    }
}

impl Normals {
    /// Fills an even number of blocks. If steps are paired, they must be all the draws of a step.
    pub fn fill(&mut self, blocks: &mut [Singles]) {
        assert!(blocks.len().is_multiple_of(2));
        self.fill_unpaired(blocks);
        for pair in blocks.as_chunks_mut::<2>().0 {
            if !self.is_paired {
                break;
            }
            let mut later = [[0.0; WIDTH]; 2];
            self.fill_unpaired(&mut later);
            for (first, second) in pair.iter_mut().zip(&later) {
                *first = each!(|first, second| (first + second) * FRAC_1_SQRT_2);
            }
        }
    }

    fn fill_unpaired(&mut self, blocks: &mut [Singles]) {
        match &mut self.sobol {
            Some(increments) => increments.fill(blocks, &mut self.stream),
            None => self.stream.fill(blocks),
        }
    }

    #[inline]
    pub fn singles(&mut self) -> [Singles; 2] {
        let mut draws = [[0.0; WIDTH]; 2];
        self.fill(&mut draws);
        draws
    }

    /// Draws for a step that is simulated exactly. Pseudo-random draws are then in double precision.
    #[inline]
    pub fn doubles(&mut self) -> [Block; 2] {
        if self.sobol.is_some() || self.is_paired {
            self.singles().each_ref().map(widened)
        } else {
            self.stream.normals()
        }
    }
}
