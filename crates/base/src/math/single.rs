//! Kernels in single precision, which fits twice as many lanes. They are good to 2e-7. They serve
//! simulations, whose sampling error is far larger.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2, LOG2_E, SQRT_2};

use super::elementary::larger;
use super::simd::{Block, WIDTH, each};

pub type Singles = [f32; WIDTH];

/// Adding this rounds a number to an integer, which lands in the low bits of the sum.
const ROUNDER: f32 = 1.5 * (1 << 23) as f32;

const PER_WORD: f32 = 1.0 / (1u64 << 31) as f32;

#[inline(always)]
pub fn narrowed(block: &Block) -> Singles {
    each!(|block| block as f32)
}

#[inline(always)]
pub fn widened(singles: &Singles) -> Block {
    each!(|singles| f64::from(singles))
}

/// A number from 0 to 2^22, as a whole number and a rest from 0 to 1.
#[inline(always)]
pub fn split(position: f32) -> (u32, f32) {
    let shifted = (position - 0.5) + ROUNDER;
    (shifted.to_bits() % (1 << 22), position - (shifted - ROUNDER))
}

/// The sum of the blocks times their weights. A zero weight costs nothing.
#[inline(always)]
pub fn combination(weights: &[f64], blocks: &[Singles]) -> Singles {
    let mut total = [0.0; WIDTH];
    for (&weight, block) in weights.iter().zip(blocks) {
        if weight != 0.0 {
            total = each!(|total, block| block.mul_add(weight as f32, total));
        }
    }
    total
}

/// A polynomial, constant term first, taken two terms at a time so that the CPU can overlap them.
#[inline(always)]
fn polynomial<const N: usize>(x: f32, coefficients: [f32; N]) -> f32 {
    let mut i = (N - 1) / 2 * 2;
    let mut total =
        if N % 2 == 1 { coefficients[i] } else { x.mul_add(coefficients[i + 1], coefficients[i]) };
    while i > 0 {
        i -= 2;
        total = total.mul_add(x * x, x.mul_add(coefficients[i + 1], coefficients[i]));
    }
    total
}

/// Splits `e^x` into `2^k (1 + fraction)`. This and the other polynomials here are minimax fits.
#[inline(always)]
fn exp_parts(x: f32) -> (f32, f32) {
    const SERIES: [f32; 5] =
        [0.499_999_97, 0.166_665_43, 0.041_667_2, 0.008_366_519, 0.001_388_252_1];
    let shifted = x.mul_add(LOG2_E, ROUNDER + 127.0);
    let rest = (shifted - (ROUNDER + 127.0)).mul_add(-LN_2, x);
    (f32::from_bits(shifted.to_bits() << 23), polynomial(rest, SERIES).mul_add(rest * rest, rest))
}

/// `e^x`, with x held within ±60.
#[inline(always)]
pub fn exp(x: f32) -> f32 {
    let (power, fraction) = exp_parts(x.clamp(-60.0, 60.0));
    power.mul_add(fraction, power)
}

/// `1 - e^-x` for `x` from 0 on, accurate near zero.
#[inline(always)]
pub fn saturation(x: f32) -> f32 {
    let (power, fraction) = exp_parts(larger(-x, -20.0));
    (-power).mul_add(fraction, 1.0 - power)
}

/// The logarithm of a positive normal number: of 2^k (1 + f), with ln(1 + f) = 2 atanh s.
#[inline(always)]
pub fn ln(x: f32) -> f32 {
    let bits = x.to_bits().wrapping_add(1f32.to_bits() - FRAC_1_SQRT_2.to_bits());
    let k = ((bits >> 23) as i32 - 127) as f32;
    let f = f32::from_bits((bits & ((1 << 23) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let s = f / (2.0 + f);
    k.mul_add(LN_2, s * polynomial(s * s, [2.0, 0.666_667_76, 0.399_775_27, 0.298_721_52]))
}

/// `-ln Φ(-z)`: the exponential draw of the same rank as a normal one, from the lowest fifth on.
#[inline(always)]
pub fn exponential_of_normal(z: f32) -> f32 {
    const NEAR: [f32; 5] = [LN_2, 3.989_426_6, -0.552_798_3, -0.553_729_1, 0.998_652_04];
    const FAR: [f32; 4] = [1.024_924_4, -0.489_493_46, -1.079_122_8, 1.584_016_7];
    let z = larger(z, -0.85);
    let u = z / (z + 5.0);
    0.5 * z * z + polynomial(u, NEAR) + u * (u * u) * (u * u) * polynomial(u, FAR)
}

/// Twice the lesser of a word, read as a probability, and its complement.
#[inline(always)]
fn both_tails(word: u32) -> f32 {
    ((if word >> 31 == 1 { !word } else { word }) as i32 as f32 + 0.5) * PER_WORD
}

/// −ln 4p(1 − p), for a word that is read as a probability p.
#[inline(always)]
pub(super) fn depth(word: u32) -> f32 {
    -ln(both_tails(word) * (2.0 - both_tails(word)))
}

/// The normal quantile of a word with the [`depth`] `w`. It is Giles's (2011) inverse error function.
#[inline(always)]
pub(super) fn normal_quantile(word: u32, w: f32) -> f32 {
    const CENTRE: [f32; 9] = [
        1.501_409_4,
        0.246_640_73,
        -0.004_177_681_6,
        -0.001_253_725,
        2.185_808_7e-4,
        -4.391_506_5e-6,
        -3.523_387_7e-6,
        3.432_739_4e-7,
        2.810_226_4e-8,
    ];
    const TAIL: [f32; 9] = [
        2.832_976_8,
        1.001_674,
        0.009_438_870_5,
        -0.007_622_461_3,
        0.005_739_507_7,
        -0.003_673_428_4,
        0.001_349_343_2,
        1.009_505_6e-4,
        -2.002_142_6e-4,
    ];
    let ratio =
        if w < 5.0 { polynomial(w - 2.5, CENTRE) } else { polynomial(w.abs().sqrt() - 3.0, TAIL) };
    ratio * (1.0 - both_tails(word)) * if word >> 31 == 1 { SQRT_2 } else { -SQRT_2 }
}

/// The length of a pair of normal draws, from a random word (Box and Muller 1958). It reaches 6.6.
#[inline(always)]
pub(super) fn radius(word: u32) -> f32 {
    (-2.0 * ln(((word >> 1) as i32 as f32 + 0.5) * PER_WORD)).abs().sqrt()
}

/// The pair of normal draws with this radius and an angle from `word`. The lowest bit picks the half circle.
#[inline(always)]
pub(super) fn turned(radius: f32, word: u32) -> [f32; 2] {
    const SIN: [f32; 5] = [FRAC_PI_2, -0.645_963_4, 0.079_688_48, -0.004_672_228, 1.508_205_6e-4];
    const COS: [f32; 5] = [0.999_999_94, -1.233_698_2, 0.253_650_75, -0.020_810_628, 8.581_906e-4];
    let radius = f32::from_bits(radius.to_bits() | (word << 31));
    let quarters = word as i32 as f32 * PER_WORD;
    let square = quarters * quarters;
    [radius * polynomial(square, COS), radius * quarters * polynomial(square, SIN)]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::normal;

    #[test]
    fn kernels_are_good_to_single_precision() {
        let close = |found: f32, exact: f64| (f64::from(found) / exact - 1.0).abs() < 4e-7;
        for x in (0..3000).map(|i| 3.0 * 0.99f32.powi(i)) {
            let wide = f64::from(x);
            assert!(close(exp(x), wide.exp()) && close(exp(-x), (-wide).exp()), "{x}");
            assert!(close(saturation(x), -(-wide).exp_m1()) && close(ln(x), wide.ln()), "{x}");
        }
        assert_eq!([saturation(0.0), saturation(f32::INFINITY)], [0.0, 1.0]);
        for z in (-85..700).map(|i| 0.01 * i as f32) {
            let exact = normal::minus_ln_cdf(-f64::from(z));
            assert!(
                (f64::from(exponential_of_normal(z)) - exact).abs() < 4e-7 * (1.0 + exact),
                "{z}"
            );
        }
    }

    #[test]
    fn draws_are_box_and_mullers() {
        for i in 0..1000_u32 {
            let length = i.wrapping_mul(2_654_435_761) >> (i % 20);
            let angle = i.wrapping_mul(40_503_001) << 1;
            let exact = (-2.0 * ((f64::from(length >> 1) + 0.5) / 2f64.powi(31)).ln()).sqrt();
            let turn = f64::from(angle as i32) / 2f64.powi(32) * std::f64::consts::PI;
            let [x, y] = turned(radius(length), angle).map(f64::from);
            assert!((x - exact * turn.cos()).hypot(y - exact * turn.sin()) < 3e-6, "{i}");
        }
    }
}
