//! The approximation of Linders and Schoutens (2015), which matches the basket's first three moments with λ + ξ exp(sX
//! - κ(s)).
//!
//! The paper's s is positive, but an index is often more skewed to the left than that allows. Here s and ξ may both be
//! negative, which continues the family through s = 0.

use super::market::Basket;
use crate::base::{Context, Error, Pointer, Result, parallel};
use crate::fourier::{Effort, Inversion, Payout, Target};
use crate::math::Estimate;
use crate::math::elementary::exp_m1;
use crate::math::roots::invert;
use crate::math::simd::{self, Column, lanes, padded};
use crate::models::Distribution;
use crate::quotes::{ExpiryData, OptionType};

/// For a scale this close to zero the skewness is lost in rounding, so it is interpolated linearly.
const BRIDGE: f64 = 3e-4;

/// The scale is kept at least this far from zero, which changes the skewness by about three times this.
const LEAST_SCALE: f64 = 1e-6;

/// The undiscounted puts of the matched law, with the error of their inversion alone.
pub fn puts(
    basket: &Basket,
    correlation: f64,
    strikes: &[f64],
    method: Pointer,
    context: &Context,
) -> Result<Vec<Estimate>> {
    let (forward, gross) = (basket.forward(), basket.gross());
    let certain = || {
        strikes
            .iter()
            .map(|strike| Estimate::new((strike - forward).max(0.0), basket.width(1.0)))
            .collect()
    };
    if basket.width(1.0) <= 1e-9 * gross {
        return Ok(certain());
    }
    let [variance, third] = central_moments(basket, correlation, context)?;
    // The moments of a law so narrow are lost in rounding, and its skewness with them.
    let skewness = if variance > 1e-10 {
        third / variance.powf(1.5)
    } else {
        signed_skewness(basket.distribution, BRIDGE)
    };
    let scale = matching_scale(basket.distribution, skewness).ok_or_else(|| {
Error::invalid(method, "cannot be moment_matching: no law of this family is as skewed as the basket. `convolution` and `monte_carlo` still work")
})?;
    let cumulant = basket.distribution.cumulant()(&padded([scale, 2.0 * scale]));
    let size =
        gross * (variance / (cumulant[1] - 2.0 * cumulant[0]).exp_m1()).sqrt().copysign(scale);

    let unit = ExpiryData::quoted(1.0, 1.0, 1.0);
    let Some(inversion) =
        Inversion::new(basket.distribution.transform(scale), &unit).filter(|_| size.is_normal())
    else {
        return Ok(certain());
    };
    // A strike beyond the end of the matched law has no time value.
    let moved = |strike: &f64| Some((strike - forward) / size).filter(|&moved| moved > -1.0);
    let target = |moved: f64| Target {
        k: moved.ln_1p(),
        option: OptionType::out_of_the_money(0.0, moved),
        tolerance: 1e-11 * gross / (size.abs() * (1.0 + moved)),
    };
    let targets: Vec<Target> = strikes.iter().filter_map(moved).map(target).collect();
    let mut found = inversion
        .prices(Payout::European, &targets, &Effort::quick(1e-7), None, context)?
        .into_iter();
    let put = |strike: &f64| {
        let time_value = moved(strike)
            .and_then(|moved| Some(found.next()?.price * (size.abs() * (1.0 + moved))));
        let intrinsic = (strike - forward).max(0.0);
        time_value.unwrap_or_default() + Estimate::new(intrinsic, 1e-14 * (gross + intrinsic))
    };
    Ok(strikes.iter().map(put).collect())
}

/// The variance and the third central moment of the basket divided by its gross forward.
///
/// Let κ̂ be the cumulant of a sum minus the cumulants of its terms. A product of stocks then has the mean exp(ρκ̂),
/// times exp((1 - ρ)κ̂) for a stock that is repeated.
fn central_moments(basket: &Basket, rho: f64, context: &Context) -> Result<[f64; 2]> {
    let cumulant = basket.distribution.cumulant();
    let gross = basket.gross();
    let deviations = &basket.deviations;
    let [once, twice, thrice] = [1.0, 2.0, 3.0].map(|multiple| basket.cumulants(multiple));
    let amounts: Vec<f64> = basket.amounts.iter().map(|amount| amount / gross).collect();
    let columns = [deviations, &once, &amounts].map(|values| Column::new(values));
    // The sum over stocks k from `first` on of amount × (exp(ρκ̂ + own) - 1), given the other terms.
    let onward = |first: usize, deviation: f64, cumulants: f64, own: f64| -> f64 {
        let block = |index: usize| {
            let [s, kappa, amount] = columns.each_ref().map(|column| &column.blocks()[index]);
            let joint = cumulant(&s.map(|s| s + deviation));
            let lane = simd::INDICES;
            let [from, to] =
                [first, amounts.len()].map(|stock| stock as f64 - (index * simd::WIDTH) as f64);
            simd::sum(&lanes!(|joint, kappa, amount, lane| {
                if from <= lane && lane < to {
                    amount * exp_m1(rho * (joint - kappa - cumulants) + own)
                } else {
                    0.0
                }
            }))
        };
        (first / simd::WIDTH..columns[0].blocks().len()).map(block).sum()
    };
    let of_stock = |i: usize| {
        let (a, s, kappa) = (amounts[i], deviations[i], once[i]);
        let (square, cube) = (twice[i] - 2.0 * kappa, thrice[i] - 3.0 * kappa);
        let second = a * a * square.exp_m1() + 2.0 * a * onward(i + 1, s, kappa, 0.0);
        let repeated = onward(0, 2.0 * s, 2.0 * kappa, (1.0 - rho) * square)
            - a * exp_m1(rho * cube + (1.0 - rho) * square);
        let distinct: f64 = (i + 1..amounts.len())
            .map(|j| amounts[j] * onward(j + 1, s + deviations[j], kappa + once[j], 0.0))
            .sum();
        context.poll().map(|()| {
            [second, a.powi(3) * cube.exp_m1() + 3.0 * a * a * repeated + 6.0 * a * distinct]
        })
    };
    let parts: Vec<[f64; 2]> = parallel::try_map(0..amounts.len(), of_stock)?;
    let [variance, third] = [0, 1].map(|order| parts.iter().map(|part| part[order]).sum::<f64>());
    Ok([variance, third - 3.0 * amounts.iter().sum::<f64>() * variance])
}

/// The skewness of exp(sX - κ(s)), times the sign of s. It rises with s.
fn signed_skewness(distribution: Distribution, scale: f64) -> f64 {
    let [once, twice, thrice, ..] =
        distribution.cumulant()(&padded([1.0, 2.0, 3.0].map(|multiple| multiple * scale)));
    let variance = (twice - 2.0 * once).exp_m1();
    scale.signum() * ((thrice - 3.0 * once).min(700.0).exp_m1() - 3.0 * variance)
        / variance.powf(1.5)
}

fn matching_scale(distribution: Distribution, skewness: f64) -> Option<f64> {
    let [below, above] = [-BRIDGE, BRIDGE].map(|scale| signed_skewness(distribution, scale));
    let signed = |scale: f64| {
        if scale.abs() < BRIDGE {
            below + (above - below) * 0.5 * (scale / BRIDGE + 1.0)
        } else {
            signed_skewness(distribution, scale)
        }
    };
    let range @ [low, high] =
        distribution.strip().map(|edge| (edge * (1.0 - 1e-12) / 3.0).clamp(-8.0, 8.0));
    let found = invert(range, skewness.asinh(), 1e-14, |scale| signed(scale).asinh())
        .filter(|&scale| low < scale && scale < high);

    found.map(|scale| scale.abs().max(LEAST_SCALE).copysign(scale))
}
