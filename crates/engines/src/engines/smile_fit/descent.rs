//! Which starts to descend from, and when to stop trying more.

use rayon::prelude::*;

use super::Objective;
use super::misses::Residuals;
use crate::base::{Context, Result, parallel};
use crate::math::least_squares::{self, Solution, clamped};
use crate::math::rising_order;
use crate::models::{Pricing, Search};

/// A descent stops at this error in volatility, which is near the error of the prices themselves. A formula is accurate
/// to `EXACT_FORMULA`, and telling its parameters apart may need that accuracy.
const EXACT_FIT: f64 = 1e-8;
const EXACT_FORMULA: f64 = 1e-14;

/// A fit this close leaves nothing for another start to find.
const GOOD_FIT: f64 = 1e-6;

/// A fit within a tenth of a basis point is finished, even if it was still creeping along a valley.
const FINISHED: f64 = 1e-5;

/// When this many descents end equally well, their fit is taken to be the best.
const AGREEING: usize = 3;

/// The number of descents that run at once. It is fixed, so that the answer does not depend on the threads.
const ABREAST: usize = 2;

/// The best descent goes on for up to this many more rounds, if it is still creeping along a valley.
const MORE_ROUNDS: usize = 5;

/// The fit has converged if a whole round reduces the sum of squares by less than this fraction.
const IMMATERIAL: f64 = 1e-3;

/// Finds the best fit. For a long chain, the starts are tried on a subset of quotes and the best is refined on all.
pub fn best(search: &Search, objective: Objective, context: &Context) -> Result<Solution> {
    let thinned = search.smile.thinned();
    let [few, all] =
        [&thinned, &search.smile].map(|smile| Residuals::new(search, smile, objective, context));
    let mut ends = explore(search, &few, context)?;
    if thinned.quotes().len() == search.smile.quotes().len() {
        return finish(search, &all, ends.swap_remove(0));
    }
    let points = ends.iter().map(|end| &end.point).chain(&search.initial);
    finish(search, &all, descend(&all, best_first(&all, points.collect())?[0])?)
}

fn descend(misses: &Residuals, start: &[f64]) -> Result<Solution> {
    least_squares::solve(&misses.variables, start, EXACT_FIT.powi(2), |point| {
        misses.linearised(point)
    })
}

fn best_first<'a>(misses: &Residuals, points: Vec<&'a Vec<f64>>) -> Result<Vec<&'a Vec<f64>>> {
    let rate = |point: &&Vec<f64>| {
        misses.sum_of_squares(&clamped(&misses.variables, point.iter().copied()))
    };
    let ratings: Vec<f64> = parallel::try_map(points.iter(), rate)?;
    Ok(rising_order(&ratings, |&rating| rating).into_iter().map(|index| points[index]).collect())
}

/// Runs the descents and returns their results, best first. There is at least one.
fn explore(search: &Search, misses: &Residuals, context: &Context) -> Result<Vec<Solution>> {
    let own = best_first(misses, search.starts.iter().collect())?;
    let starts: Vec<&Vec<f64>> = search.initial.iter().chain(own).collect();
    let descend = |start: &&Vec<f64>| {
        let solution = descend(misses, start)?;
        context.advance(1, starts.len()).map(|()| solution)
    };
    let mut found = vec![descend(&starts[0])?];
    for more in starts[1..].chunks(ABREAST) {
        let least = found[0].sum_of_squares;
        let agreeing =
            found.iter().filter(|other| other.sum_of_squares <= least * (1.0 + 1e-4)).count();
        if least < GOOD_FIT.powi(2) || least.is_finite() && agreeing >= AGREEING && !search.rugged {
            break;
        }
        found.extend(more.par_iter().with_max_len(1).map(descend).collect::<Result<Vec<_>>>()?);
        found.sort_by(|a, b| a.sum_of_squares.total_cmp(&b.sum_of_squares));
    }
    Ok(found)
}

fn finish(search: &Search, misses: &Residuals, mut best: Solution) -> Result<Solution> {
    best.converged |= best.sum_of_squares < FINISHED.powi(2);
    for _ in 0..MORE_ROUNDS {
        if best.converged || !best.sum_of_squares.is_finite() {
            break;
        }
        let unchanged = (1.0 - IMMATERIAL) * best.sum_of_squares;
        best = descend(misses, &best.point)?;
        best.converged |= best.sum_of_squares < FINISHED.powi(2) || best.sum_of_squares > unchanged;
    }
    let has_formula = || {
        (search.dynamics_at)(&best.point)
            .is_some_and(|model| matches!(model.pricing(), Pricing::Formula(_)))
    };
    if best.sum_of_squares < EXACT_FIT.powi(2) && has_formula() {
        let linearised = |point: &[f64]| misses.linearised(point);
        let polished = least_squares::solve(
            &misses.variables,
            &best.point,
            EXACT_FORMULA.powi(2),
            linearised,
        )?;
        return Ok(Solution { converged: true, ..polished });
    }
    Ok(best)
}
