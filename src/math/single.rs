//! Kernels in single precision, which fit twice as many lanes. They are good to 2e-7: enough for the
//! small steps of a path, whose sampling error is far larger.

use std::array::from_fn;
use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2, LOG2_E};

use multiversion::multiversion;

use super::simd::{Block, WIDTH};

#[inline(always)]
fn horner<const N: usize>(x: f32, coefficients: [f32; N]) -> f32 {
    let (mut total, mut i) = (coefficients[N - 1], N - 1);
    while i > 0 {
        i -= 1;
        total = total * x + coefficients[i];
    }
    total
}

/// Writes `factor` × e^x, with x held within ±80, and adds it to `total`.
#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
pub fn add_scaled_exp(factor: f64, x: &Block, result: &mut Block, total: &mut Block) {
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    const SERIES: [f32; 7] = [1.0, 1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0];
    let mut values: [f32; WIDTH] = from_fn(|lane| x[lane] as f32);
    for value in &mut values {
        let x = value.clamp(-80.0, 80.0);
        let shifted = x * LOG2_E + ROUNDER;
        let power = f32::from_bits(shifted.to_bits().wrapping_add(127) << 23);
        *value = power * horner(x - (shifted - ROUNDER) * LN_2, SERIES);
    }
    for lane in 0..WIDTH {
        result[lane] = factor * f64::from(values[lane]);
        total[lane] += result[lane];
    }
}

/// Box and Muller's two normal draws, from two random words. They reach 6.6 deviations.
#[inline(always)]
pub(super) fn normals(for_radius: u32, for_angle: u32) -> [f32; 2] {
    const PER_WORD: f32 = 1.0 / (1u64 << 31) as f32;
    let uniform = ((for_radius >> 1) as i32 as f32 + 0.5) * PER_WORD;
    // As in the double-precision logarithm: 2^k (1 + f), and ln(1 + f) = 2 atanh s.
    let bits = uniform.to_bits() + (1f32.to_bits() - FRAC_1_SQRT_2.to_bits());
    let k = ((bits >> 23) as i32 - 127) as f32;
    let f = f32::from_bits((bits & ((1 << 23) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    let s = f / (2.0 + f);
    let ln = k * LN_2 + s * horner(s * s, [2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0]);
    // Twice an angle within ±π/4 covers half the circle; the lowest bit picks the half.
    let radius = f32::from_bits((-2.0 * ln).abs().sqrt().to_bits() | (for_angle << 31));
    let angle = (for_angle as i32 as f32) * (0.5 * FRAC_PI_2 * PER_WORD);
    let square = angle * angle;
    let sin =
        angle * horner(square, [1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0]);
    let cos = horner(square, [1.0, -0.5, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0]);
    [radius * (cos - sin) * (cos + sin), radius * 2.0 * sin * cos]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::simd::{INDICES, ONES, ZEROS};

    #[test]
    fn the_exponential_is_good_to_single_precision() {
        let (x, mut result, mut total) = (INDICES.map(|i| 0.11 * i - 1.7), ZEROS, ONES);
        add_scaled_exp(3.0, &x, &mut result, &mut total);
        assert!((0..WIDTH).all(|i| (result[i] / (3.0 * x[i].exp()) - 1.0).abs() < 4e-7));
        assert_eq!(total, result.map(|result| result + 1.0));
    }

    #[test]
    fn draws_are_box_and_mullers() {
        for i in 0..1000_u32 {
            let (radius, angle) =
                (i.wrapping_mul(2_654_435_761) >> (i % 20), i.wrapping_mul(40_503_001) << 1);
            let exact = (-2.0 * ((f64::from(radius >> 1) + 0.5) / 2f64.powi(31)).ln()).sqrt();
            let turn = f64::from(angle as i32) / 2f64.powi(32) * std::f64::consts::PI;
            let [x, y] = normals(radius, angle).map(f64::from);
            assert!((x - exact * turn.cos()).hypot(y - exact * turn.sin()) < 3e-6, "{i}");
        }
    }
}
