//! Random streams that fill a block at a time.
//!
//! A stream is named by a seed and a key. Simulations key their streams by block of paths, so
//! which thread runs a block never changes a digit.

use std::f64::consts::FRAC_PI_2;

use super::elementary::{ln, small_sin_cos};
use super::simd::{Block, WIDTH, ZEROS, each, fused};
use super::single;
use super::single::Singles;

type State = [[u64; WIDTH]; 4];

/// One xoshiro256++ generator (Blackman and Vigna 2021) in each lane.
#[derive(Clone)]
pub struct Stream(State);

impl Stream {
    pub fn new(seed: u64, key: u64) -> Self {
        const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
        let start = mix(mix(seed.wrapping_add(GOLDEN)) ^ key);
        fused! {
            let mut state = [[0; WIDTH]; 4];
            for (i, word) in state.as_flattened_mut().iter_mut().enumerate() {
                *word = mix(start.wrapping_add(GOLDEN.wrapping_mul(i as u64 + 1)));
            }
            Self(state)
        }
    }

    /// Two blocks of independent standard normal draws, by Box and Muller (1958): unlike a ziggurat it
    /// rejects nothing, so the lanes stay in step.
    pub fn normals(&mut self) -> [Block; 2] {
        fused! {
            let (lengths, angles) = (self.words(), self.words());
            let radius = each!(|lengths| (-2.0 * ln(uniform(lengths))).sqrt());
            let [mut first, mut second] = [ZEROS; 2];
            for lane in 0..WIDTH {
                // Twice an angle within ±π/4 covers half the circle; a spare bit picks the half.
                let (sin, cos) = small_sin_cos(FRAC_PI_2 * (uniform(angles[lane]) - 0.5));
                let radius = f64::from_bits(radius[lane].to_bits() | (angles[lane] << 63));
                first[lane] = radius * (cos - sin) * (cos + sin);
                second[lane] = radius * 2.0 * sin * cos;
            }
            [first, second]
        }
    }

    /// Fills an even number of blocks with normal draws in single precision, for a quarter of the work.
    pub fn fill(&mut self, blocks: &mut [Singles]) {
        fused! {
            for pair in blocks.as_chunks_mut().0 {
                *pair = self.singles();
            }
        }
    }

    #[inline(always)]
    fn singles(&mut self) -> [Singles; 2] {
        let words = self.words();
        let (lengths, angles) = (each!(|words| words as u32), each!(|words| (words >> 32) as u32));
        let radius = each!(|lengths| single::radius(lengths));
        let [mut first, mut second] = [[0.0; WIDTH]; 2];
        for lane in 0..WIDTH {
            [first[lane], second[lane]] = single::turned(radius[lane], angles[lane]);
        }
        [first, second]
    }

    #[inline(always)]
    fn words(&mut self) -> [u64; WIDTH] {
        let mut words = [0; WIDTH];
        for (lane, word) in words.iter_mut().enumerate() {
            *word = next(&mut self.0, lane);
        }
        words
    }
}

/// The output function of SplitMix64 (Steele, Lea and Flood 2014).
#[inline(always)]
pub(super) fn mix(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    word ^ (word >> 31)
}

#[inline(always)]
fn next(state: &mut State, lane: usize) -> u64 {
    let [a, b, c, d] = [state[0][lane], state[1][lane], state[2][lane], state[3][lane]];
    state[0][lane] = a ^ b ^ d;
    state[1][lane] = a ^ b ^ c;
    state[2][lane] = a ^ c ^ (b << 17);
    state[3][lane] = (b ^ d).rotate_left(45);
    a.wrapping_add(d).rotate_left(23).wrapping_add(a)
}

/// The top 52 bits, as a number strictly between 0 and 1.
#[inline(always)]
fn uniform(bits: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | (bits >> 12)) - (1.0 - 0.5 * f64::EPSILON)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::normal;

    #[test]
    fn a_lane_gives_the_reference_sequence() {
        // The first outputs of Blackman and Vigna's C code from the state 1, 2, 3, 4.
        let mut state = [1, 2, 3, 4].map(|word| [word; WIDTH]);
        let outputs = [(); 4].map(|()| next(&mut state, 5));
        assert_eq!(outputs, [41943041, 58720359, 3588806011781223, 3591011842654386]);
    }

    fn assert_even_on_the_square(draw: impl Fn(&mut Stream) -> [Block; 2]) {
        const SIDE: usize = 16;
        let mut counts = [0.0; SIDE * SIDE];
        let cell = |z: f64| (normal::cdf(z) * SIDE as f64) as usize;
        for key in 0..2000 {
            let mut stream = Stream::new(7, key);
            for [x, y] in (0..16).map(|_| draw(&mut stream)) {
                x.iter().zip(y).for_each(|(&x, y)| counts[cell(x) * SIDE + cell(y)] += 1.0);
            }
        }
        let expected = counts.iter().sum::<f64>() / counts.len() as f64;
        let chi_square: f64 = counts.iter().map(|n| (n - expected).powi(2) / expected).sum();
        // 255 degrees of freedom: a mean of 255 and a deviation of 22.6.
        assert!((165.0..345.0).contains(&chi_square), "{chi_square}");
    }

    #[test]
    fn pairs_of_draws_fill_the_square_evenly() {
        assert_even_on_the_square(Stream::normals);
        assert_even_on_the_square(|stream| {
            let mut pair = [[0.0; WIDTH]; 2];
            stream.fill(&mut pair);
            pair.map(|block| block.map(f64::from))
        });
    }

    #[test]
    fn seed_and_key_each_name_another_stream() {
        let draws = |seed, key| Stream::new(seed, key).normals();
        assert_eq!(draws(1, 2), draws(1, 2));
        assert_ne!(draws(1, 2), draws(2, 1));
        assert_ne!(draws(0, 0), draws(0, 1));
    }
}
