//! Which starts to descend from, and when to stop trying more.

use rayon::prelude::*;

use super::Objective;
use super::misses::Misses;
use crate::base::{Context, Result};
use crate::math::least_squares::{self, Solution, clamped};
use crate::models::Search;

/// A descent stops at this error in volatility, which is near that of the prices themselves.
const EXACT_FIT: f64 = 1e-8;

/// A fit this close leaves nothing for another start to find.
const GOOD_FIT: f64 = 1e-6;

/// A fit within a tenth of a basis point is finished, even if it was still creeping along a valley.
const FINISHED: f64 = 1e-5;

/// So many descents that end equally well have found the best that there is.
const AGREEING: usize = 3;

/// Descents that run at once. It is fixed, so that the answer does not depend on the threads.
const ABREAST: usize = 2;

pub fn best(search: &Search, objective: Objective, context: &Context) -> Result<Solution> {
    let misses = Misses::new(search, objective, context);
    let variables = &misses.variables;
    let rate = |start: &Vec<f64>| misses.sum_of_squares(&clamped(variables, start.iter().copied()));
    let ratings: Vec<f64> = search.starts.par_iter().map(rate).collect::<Result<_>>()?;
    let mut own: Vec<(f64, &Vec<f64>)> = ratings.into_iter().zip(&search.starts).collect();
    own.sort_by(|a, b| a.0.total_cmp(&b.0));
    let starts: Vec<&Vec<f64>> =
        search.initial.iter().chain(own.into_iter().map(|(_, start)| start)).collect();

    let descend = |start: &&Vec<f64>| {
        let solution = least_squares::solve(variables, start, EXACT_FIT.powi(2), |point| {
            misses.linearised(point)
        })?;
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
    let best = found.swap_remove(0);
    Ok(Solution { converged: best.converged || best.sum_of_squares < FINISHED.powi(2), ..best })
}
