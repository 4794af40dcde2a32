//! The standard normal law, in functions that vectorise.
//!
//! A *score* is a probability written as its normal quantile. One number then keeps both tails
//! accurate, and the complement of a probability is a change of sign.
//!
//! Both rational functions are minimax fits made in 90-digit arithmetic, with relative errors
//! under 1e-16. Their coefficients are positive, so no sum cancels.

use std::f64::consts::LN_2;

use super::elementary::{exp, exp_m1, ln, polynomial};

/// Scores stay within this limit: its tail, 1e-268, leaves formulas room before they underflow.
pub const SCORE_LIMIT: f64 = 35.0;

const FRAC_1_SQRT_2PI: f64 = 0.398_942_280_401_432_7;

/// `Φ(-x) e^(x²/2)` for x from 0 to 39: numerator and denominator.
const SCALED_TAIL: ([f64; 10], [f64; 11]) = (
    [
        0.5,
        0.7746318953382355,
        0.5936890072420924,
        0.28907311085088233,
        0.09758084237010757,
        0.023585542998275765,
        0.0040813165750396545,
        0.0004892330669196781,
        3.7143473944852324e-05,
        1.3805824562521702e-06,
    ],
    [
        1.0,
        2.34714835147933,
        2.5601314460436977,
        1.7132229206504315,
        0.7813012231957084,
        0.25464302049104137,
        0.060339593605793516,
        0.010323448395422553,
        0.0012297860456470442,
        9.310488200602764e-05,
        3.4606070203116395e-06,
    ],
);

/// `x / r`, where `2 Φ(-x) = e^(-r (r + 2))`, for r from 0 to 26.5: numerator and denominator.
const INVERSE_TAIL: ([f64; 13], [f64; 13]) = (
    [
        2.5066282746310007,
        19.422798508396845,
        62.130036662917746,
        107.50506709551166,
        111.24998197691534,
        72.10568572403625,
        29.76671229038956,
        7.747201520037741,
        1.2208702040177508,
        0.10824711960557047,
        0.004835057570126241,
        9.158503792048397e-05,
        5.144607418776607e-07,
    ],
    [
        1.0,
        8.24857552871735,
        28.196722054228626,
        52.252444390555084,
        57.89206346746003,
        40.052029973814705,
        17.566165706220605,
        4.830671858428518,
        0.7982286780477801,
        0.07337990582210474,
        0.0033558905636416623,
        6.439716425224156e-05,
        3.637780408042555e-07,
    ],
);

#[inline(always)]
pub fn density(x: f64) -> f64 {
    FRAC_1_SQRT_2PI * exp(-0.5 * x * x)
}

/// The probability beyond `x`, on the side away from zero.
#[inline(always)]
pub fn tail(x: f64) -> f64 {
    let size = x.abs().clamp(0.0, 39.0);
    let scaled = polynomial(size, &SCALED_TAIL.0) / polynomial(size, &SCALED_TAIL.1);
    scaled * exp(-0.5 * size * size)
}

#[inline(always)]
pub fn cdf(x: f64) -> f64 {
    let tail = tail(x);
    if x < 0.0 { tail } else { 1.0 - tail }
}

/// `-ln Φ(x)`, accurate in both tails.
#[inline(always)]
pub fn minus_ln_cdf(x: f64) -> f64 {
    let tail = tail(x);
    let body = 1.0 - tail;
    let rounding = if x < 0.0 { 0.0 } else { tail - (1.0 - body) };
    rounding - ln(if x < 0.0 { tail } else { body })
}

/// `ln Φ(-x)` for `x` above 30, from the asymptotic series of Mills's ratio.
pub fn ln_far_tail(x: f64) -> f64 {
    let series = polynomial(1.0 / (x * x), &[1.0, -1.0, 3.0, -15.0, 105.0, -945.0, 10395.0]);
    (FRAC_1_SQRT_2PI * series / x).ln() - 0.5 * x * x
}

/// The positive x with `2 Φ(-x) = e^(-decay)`, up to 37.
#[inline(always)]
pub fn inverse_tail(decay: f64) -> f64 {
    let decay = decay.clamp(0.0, 700.0);
    let r = decay / ((decay + 1.0).sqrt() + 1.0);
    r * polynomial(r, &INVERSE_TAIL.0) / polynomial(r, &INVERSE_TAIL.1)
}

/// Keeps a score within [`SCORE_LIMIT`].
#[inline(always)]
pub fn limited(score: f64) -> f64 {
    score.clamp(-SCORE_LIMIT, SCORE_LIMIT)
}

/// The score of a probability given with its complement; only the smaller need be accurate.
#[inline(always)]
pub fn score(below: f64, above: f64) -> f64 {
    let smaller = if below < above { below } else { above };
    limited(inverse_tail(-ln(2.0 * smaller))).copysign(below - above)
}

/// The inverse of [`cdf`].
#[inline(always)]
pub fn quantile(probability: f64) -> f64 {
    score(probability, 1.0 - probability)
}

/// The inverse of [`minus_ln_cdf`].
#[inline(always)]
pub fn score_of_minus_ln(x: f64) -> f64 {
    let upper = -ln(-2.0 * exp_m1(-x));
    limited(inverse_tail(if x > LN_2 { x - LN_2 } else { upper })).copysign(LN_2 - x)
}

#[cfg(test)]
mod tests {
    use implied_vol::{DefaultSpecialFn as Reference, SpecialFn};

    use super::*;

    fn scores() -> impl Iterator<Item = f64> {
        (-3499..3500).map(|i| f64::from(i) * 0.010_001)
    }

    #[test]
    fn cdf_matches_an_independent_implementation() {
        for x in scores() {
            // Rounding x² alone moves the tail by x²/2 units in the last place.
            let tolerance = f64::EPSILON * (6.0 + 1.5 * x * x);
            assert!((cdf(x) / Reference::norm_cdf(x) - 1.0).abs() < tolerance, "{x}");
        }
    }

    #[test]
    fn quantile_matches_an_independent_implementation() {
        for p in scores().map(cdf).filter(|&p| p < 1.0 && p != 0.5) {
            assert!((quantile(p) / Reference::inverse_norm_cdf(p) - 1.0).abs() < 2e-15, "{p}");
        }
        assert_eq!([quantile(0.0), quantile(0.5), quantile(1.0)], [-SCORE_LIMIT, 0.0, SCORE_LIMIT]);
    }

    #[test]
    fn the_logarithmic_pair_keeps_both_tails() {
        for x in scores() {
            let back = score_of_minus_ln(minus_ln_cdf(x));
            assert!((back - x).abs() < 2e-15 * (1.0 + x.abs()), "{x}: {back}");
        }
    }
}
