//! Elementary functions without branches or calls, so that they vectorise inside
//! [`lanes!`](super::simd::lanes). Outside it, the standard library's are as quick.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_2, FRAC_PI_4, LOG2_E, PI, SQRT_2};

use super::simd::{Block, INDICES, lanes};

/// ln 2 in two parts; the first is short enough to multiply exactly by any exponent.
const LN_2_HIGH: f64 = f64::from_bits(0x3FE6_2E42_FEE0_0000);
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// Adding this rounds a number to an integer, which lands in the low bits of the sum.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;

/// `sign^i / (first + stride i)!`: the Taylor coefficients of exp, sin and cos.
const fn taylor<const N: usize>(first: usize, stride: usize, sign: f64) -> [f64; N] {
    let mut coefficients = [0.0; N];
    let (mut i, mut order, mut factorial) = (0, 0, 1.0);
    while i < N {
        while order < first + stride * i {
            order += 1;
            factorial *= order as f64;
        }
        coefficients[i] = if i % 2 == 0 { 1.0 } else { sign } / factorial;
        i += 1;
    }
    coefficients
}

/// `a.max(b)` in one instruction, for numbers that are not NaN.
#[inline(always)]
pub fn larger<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

/// `x.clamp(-limit, limit)` in two instructions, for numbers that are not NaN.
#[inline(always)]
pub fn within(x: f32, limit: f32) -> f32 {
    let x = larger(x, -limit);
    if x < limit { x } else { limit }
}

/// A polynomial, constant term first. Even and odd terms run as two chains that the CPU overlaps.
#[inline(always)]
pub fn polynomial<const N: usize>(x: f64, coefficients: &[f64; N]) -> f64 {
    let square = x * x;
    let mut chains = [0.0; 2];
    let mut i = N;
    while i > 0 {
        i -= 1;
        let higher = chains[i % 2];
        chains[i % 2] =
            if i + 2 >= N { coefficients[i] } else { higher * square + coefficients[i] };
    }
    chains[0] + x * chains[1]
}

/// Splits `e^x` into `2^k (1 + fraction)`, for `|x|` up to 709.
#[inline(always)]
fn exp_parts(x: f64) -> (f64, f64) {
    const SERIES: [f64; 12] = taylor(2, 1, 1.0);
    let shifted = x * LOG2_E + ROUNDER;
    let k = shifted - ROUNDER;
    let rest = (x - k * LN_2_HIGH) - k * LN_2_LOW;
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    (power, rest + rest * rest * polynomial(rest, &SERIES))
}

#[inline(always)]
fn saturated(x: f64, result: f64, lowest: f64) -> f64 {
    let result = if x < -708.0 { lowest } else { result };
    if x > 709.0 { f64::INFINITY } else { result }
}

/// `e^x`: zero below -708 and infinite above 709.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let (power, fraction) = exp_parts(x.clamp(-708.0, 709.0));
    saturated(x, power * (1.0 + fraction), 0.0)
}

/// `e^x - 1`, accurate near zero.
#[inline(always)]
pub fn exp_m1(x: f64) -> f64 {
    // Below -40 the result is -1 already; going lower would only make slow subnormal numbers.
    let (power, fraction) = exp_parts(x.clamp(-40.0, 709.0));
    saturated(x, power * fraction + (power - 1.0), -1.0)
}

/// The natural logarithm. A subnormal number counts as zero.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const ATANH: [f64; 10] = {
        let mut series = [0.0; 10];
        let mut i = 0;
        while i < series.len() {
            series[i] = 2.0 / (2 * i + 3) as f64;
            i += 1;
        }
        series
    };
    // x = 2^k (1 + f), with 1 + f between 1/sqrt 2 and sqrt 2.
    let bits = x.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let k = f64::from_bits(ROUNDER.to_bits() + (bits >> 52)) - (ROUNDER + 1023.0);
    let f = f64::from_bits((bits & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    // ln(1 + f) = 2 atanh s, and 2 s = f - s f.
    let s = f / (2.0 + f);
    let mantissa = f - s * (f - s * s * polynomial(s * s, &ATANH));
    let result = k * LN_2_HIGH + (mantissa + k * LN_2_LOW);
    let result = if x < f64::INFINITY { result } else { x };
    let result = if x < f64::MIN_POSITIVE { f64::NEG_INFINITY } else { result };
    if x < 0.0 { f64::NAN } else { result }
}

/// `ln(1 + x)` for a finite `x` above -1, accurate near zero.
#[inline(always)]
pub fn ln_1p(x: f64) -> f64 {
    let rounded = 1.0 + x;
    ln(rounded) + (x - (rounded - 1.0)) / rounded
}

/// `ln(1 + e^x)`, which never overflows.
#[inline(always)]
pub fn softplus(x: f64) -> f64 {
    x.max(0.0) + ln_1p(exp(-x.abs()))
}

/// `1 / (1 + e^-x)`, which is half of `1 + tanh(x / 2)`.
#[inline(always)]
pub fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + exp(-x))
}

/// The hyperbolic sine, for `|x|` up to 709.
#[inline(always)]
pub fn sinh(x: f64) -> f64 {
    let grown = exp_m1(x.abs());
    (0.5 * (grown + grown / (1.0 + grown))).copysign(x)
}

/// The inverse hyperbolic sine, for `|x|` up to 1e150.
#[inline(always)]
pub fn asinh(x: f64) -> f64 {
    ln_1p(x.abs() + x * x / (1.0 + (1.0 + x * x).sqrt())).copysign(x)
}

/// `ln cosh x`, accurate near zero and for any large `x`.
#[inline(always)]
pub fn ln_cosh(x: f64) -> f64 {
    let curved = x.abs().min(40.0);
    let grown = exp_m1(curved);
    ln_1p(0.5 * grown * grown / (1.0 + grown)) + (x.abs() - curved)
}

/// The sine and cosine of an angle within ±π/4.
#[inline(always)]
pub fn small_sin_cos(angle: f64) -> (f64, f64) {
    const SIN: [f64; 8] = taylor(1, 2, -1.0);
    const COS: [f64; 9] = taylor(0, 2, -1.0);
    (angle * polynomial(angle * angle, &SIN), polynomial(angle * angle, &COS))
}

/// The sine and cosine. Past a million the error is that of rounding `x` once more.
#[inline(always)]
pub fn sin_cos(x: f64) -> (f64, f64) {
    // π/2 in two parts; the first has 33 bits (Cody and Waite 1980).
    const HIGH: f64 = f64::from_bits(0x3FF9_21FB_5440_0000);
    const LOW: f64 = 6.077_100_506_506_192e-11;
    let x = x.clamp(-1e15, 1e15);
    let shifted = x * FRAC_2_PI + ROUNDER;
    let quarters = shifted - ROUNDER;
    let turns = shifted.to_bits();
    let (sin, cos) = small_sin_cos((x - quarters * HIGH) - quarters * LOW);
    let (sin, cos) = if turns & 1 == 0 { (sin, cos) } else { (cos, -sin) };
    let flip = |value: f64| f64::from_bits(value.to_bits() ^ ((turns & 2) << 62));
    (flip(sin), flip(cos))
}

/// The angle of the point (x, y), from -π to π.
#[inline(always)]
pub fn atan2(y: f64, x: f64) -> f64 {
    // In two halves, since a longer polynomial is not unrolled and would keep its caller scalar.
    const SERIES: [[f64; 10]; 2] = {
        let mut series = [[0.0; 10]; 2];
        let mut i = 0;
        while i < 20 {
            series[i / 10][i % 10] = if i % 2 == 0 { 1.0 } else { -1.0 } / (2 * i + 1) as f64;
            i += 1;
        }
        series
    };
    let steep = y.abs() > x.abs();
    let (short, long) = if steep { (x.abs(), y.abs()) } else { (y.abs(), x.abs()) };
    // Turning by π/4 where that helps brings the slope within ±tan(π/8).
    let turned = short > (SQRT_2 - 1.0) * long;
    let (rise, run) = if turned { (short - long, short + long) } else { (short, long) };
    let slope = rise / (run + f64::MIN_POSITIVE);
    let square = slope * slope;
    let tenth = slope.powi(10);
    let series = polynomial(square, &SERIES[0]) + tenth * tenth * polynomial(square, &SERIES[1]);
    let angle = slope * series + if turned { FRAC_PI_4 } else { 0.0 };
    let angle = if steep { FRAC_PI_2 - angle } else { angle };
    (if x < 0.0 { PI - angle } else { angle }).copysign(y)
}

/// A geometric sequence.
pub fn geometric(first: f64, ln_ratio: f64) -> Block {
    let indices = INDICES;
    lanes!(|indices| first * exp(indices * ln_ratio))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn worst_ulps(ours: fn(f64) -> f64, theirs: fn(f64) -> f64, points: &[f64]) -> f64 {
        let ulps = |&x: &f64| (ours(x) / theirs(x) - 1.0).abs() / f64::EPSILON;
        points.iter().map(ulps).max_by(f64::total_cmp).unwrap()
    }

    #[test]
    fn kernels_match_the_standard_library() {
        let sizes = (1..20_000).map(|i| 700.0 * (-0.002 * f64::from(i)).exp());
        let signed: Vec<f64> = sizes.flat_map(|x| [x, -x]).collect();
        let positive: Vec<f64> = signed.iter().map(|x| x.exp()).filter(|&x| x != 1.0).collect();
        let above_minus_one: Vec<f64> = signed.iter().copied().filter(|&x| x > -1.0).collect();
        assert!(worst_ulps(exp, f64::exp, &signed) <= 1.0);
        assert!(worst_ulps(exp_m1, f64::exp_m1, &signed) <= 2.0);
        assert!(worst_ulps(ln, f64::ln, &positive) <= 1.0);
        assert!(worst_ulps(ln_1p, f64::ln_1p, &above_minus_one) <= 2.0);
        assert!(worst_ulps(sinh, f64::sinh, &signed) <= 3.0);
        assert!(worst_ulps(asinh, f64::asinh, &signed) <= 3.0);
        assert!(worst_ulps(|x| sin_cos(x).0, f64::sin, &signed) <= 2.0);
        assert!(worst_ulps(|x| sin_cos(x).1, f64::cos, &signed) <= 2.0);
        assert!(worst_ulps(|y| atan2(y, 3.0), |y| y.atan2(3.0), &signed) <= 3.0);
        assert!(worst_ulps(|x| atan2(-3.0, x), |x| f64::atan2(-3.0, x), &signed) <= 3.0);
    }

    #[test]
    fn the_ends_of_each_range_give_their_limits() {
        assert_eq!([exp(f64::NEG_INFINITY), exp(0.0), exp(1e3)], [0.0, 1.0, f64::INFINITY]);
        assert_eq!([exp_m1(-1e9), exp_m1(1e9)], [-1.0, f64::INFINITY]);
        assert_eq!([ln(0.0), ln(1.0), ln(f64::INFINITY)], [f64::NEG_INFINITY, 0.0, f64::INFINITY]);
        assert!([exp(f64::NAN), ln(f64::NAN), ln(-1.0)].iter().all(|x| x.is_nan()));
        assert_eq!([softplus(1e9), softplus(-1e9)], [1e9, 0.0]);
    }
}
