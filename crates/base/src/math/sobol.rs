//! Scrambled Sobol points, as normal draws.
//!
//! A block holds one point under 32 independent scramblings, one in each lane. So the scatter
//! between the lanes of a sample gives its standard error.

use std::array::from_fn;
use std::iter::zip;
use std::sync::LazyLock;

use sobol::Sobol;
use sobol::params::JoeKuoD6;

use super::random::mix;
use super::simd::{WIDTH, each, fused};
use super::single::{self, Singles};

pub const DIMENSIONS: usize = 1000;

/// The direction numbers of Joe and Kuo (2008), with their bits reversed.
static DIRECTIONS: LazyLock<Vec<[u32; 32]>> = LazyLock::new(|| {
    let numbers = Sobol::<u32>::init_direction_vals::<u32>(DIMENSIONS, 32, &JoeKuoD6::standard());
    numbers.iter().map(|numbers| from_fn(|bit| numbers[bit].reverse_bits())).collect()
});

/// The scramblings of one dimension.
pub struct Scramblings {
    directions: &'static [u32; 32],
    offsets: [u32; WIDTH],
    multipliers: [u32; WIDTH],
}

impl Scramblings {
    pub fn new(seed: u64, dimension: usize) -> Self {
        let key = mix(mix(!seed) ^ dimension as u64);
        let words: [u64; WIDTH] = from_fn(|lane| mix(key.wrapping_add(mix(lane as u64 + 1))));
        Self {
            directions: &DIRECTIONS[dimension],
            offsets: words.map(|word| word as u32),
            multipliers: words.map(|word| (word >> 32) as u32 | 1),
        }
    }

    /// Owen's (1995) nested scrambling, by a hash in which each digit depends only on those before it
    /// (Burley 2020, with the constants of Vegdahl 2021).
    #[inline(always)]
    fn uniforms(&self, point: u32) -> [u32; WIDTH] {
        let (mut digits, mut bits) = (0, point);
        while bits != 0 {
            digits ^= self.directions[bits.trailing_zeros() as usize];
            bits &= bits - 1;
        }
        let digits = digits ^ digits.wrapping_mul(0x3d20_adea);
        let Self { offsets, multipliers, .. } = self;
        each!(|offsets, multipliers| {
            let x = digits.wrapping_add(offsets).wrapping_mul(multipliers);
            let x = x ^ x.wrapping_mul(0x0552_6c56);
            (x ^ x.wrapping_mul(0x53a2_2864)).reverse_bits()
        })
    }

    /// Fills each block with one point, from `first` on. The work goes in passes, whose waits a processor can overlap.
    pub fn fill(&self, first: u32, blocks: &mut [Singles]) {
        fused! {
            for (point, block) in zip(first.., &mut *blocks) {
                let uniforms = self.uniforms(point);
                *block = each!(|uniforms| f32::from_bits(uniforms));
            }
            for block in blocks {
                let words = *block;
                let depths = each!(|words| single::depth(words.to_bits()));
                *block = each!(|words, depths| single::normal_quantile(words.to_bits(), depths));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::normal;

    /// The first two dimensions are a (0, m, 2)-net, and nested scrambling keeps that (Owen 1995).
    #[test]
    fn every_scrambling_has_one_point_in_each_elementary_interval() {
        let [first, second] = [0, 1].map(|dimension| Scramblings::new(7, dimension));
        for lane in 0..WIDTH {
            for bits in 0..=8 {
                let cell = |point| {
                    let [x, y] = [&first, &second].map(|own| u64::from(own.uniforms(point)[lane]));
                    ((x >> (32 - bits)) << (8 - bits)) | (y >> (24 + bits))
                };
                let mut cells: Vec<u64> = (0..256).map(cell).collect();
                cells.sort_unstable();
                assert!(cells.into_iter().eq(0..256), "lane {lane}, {bits} bits");
            }
        }
    }

    #[test]
    fn the_single_precision_quantile_agrees_with_the_exact_one() {
        let tails = (0..31).flat_map(|bit| [1 << bit, !(1 << bit)]);
        for word in (0..u32::MAX).step_by(999_983).chain(tails) {
            let exact = normal::quantile((f64::from(word) + 0.5) / 2f64.powi(32));
            let miss =
                (f64::from(single::normal_quantile(word, single::depth(word))) - exact).abs();
            assert!(miss < if exact.abs() < 5.3 { 2e-6 } else { 0.02 }, "{exact}: {miss}");
        }
    }
}
