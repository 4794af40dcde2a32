//! The terms that trades on several underlyings share.

use std::iter::zip;

use crate::base::{Checked, Field, LARGEST, SMALLEST};
use crate::models::Asset;

fn require_one_each(given: usize, count: usize, at: &Field) -> Checked<()> {
    at.require(
        given == count,
        format_args!("must have one number for each of the {count} underlyings, not {given}"),
    )
}

pub fn check_weight(weight: f64, at: &Field) -> Checked<f64> {
    at.require(weight == 0.0 || weight.abs() >= SMALLEST, "must be 0, or at least 1e-30 in size")?;
    at.amount(weight)
}

pub fn check_weights(weights: &[f64], count: usize, at: &Field) -> Checked<Vec<f64>> {
    require_one_each(weights.len(), count, at)?;
    at.require(weights.iter().any(|&weight| weight != 0.0), "must not all be 0")?;
    at.each(weights, |&weight, at| check_weight(weight, at))
}

/// The prices that performances start from. By default they are today's spots.
pub fn check_initial_levels(
    levels: Option<&[f64]>,
    assets: &[&Asset],
    at: &Field,
) -> Checked<Vec<f64>> {
    if let Some(levels) = levels {
        require_one_each(levels.len(), assets.len(), at)?;
        return at.each(levels, |&level, at| at.positive(level));
    }
    at.require(
        assets.iter().all(|asset| asset.forwards.has_spot()),
        "is needed, because an asset has a `forward` and no spot to start from",
    )?;
    let spots = Vec::from_iter(assets.iter().map(|asset| asset.forwards.spot()));
    at.require(
        spots.iter().all(|&spot| spot >= 1.0 / LARGEST),
        "is needed, because a performance cannot start from a spot that is not positive",
    )?;
    Ok(spots)
}

/// The size of an option on a weighted sum: its strike, or the sum's gross value if the strike is 0.
pub fn size_of_sum(strike: f64, weights: &[f64], spots: &[f64]) -> f64 {
    if strike == 0.0 {
        zip(weights, spots).map(|(weight, spot)| (weight * spot).abs()).sum()
    } else {
        strike.abs()
    }
}
