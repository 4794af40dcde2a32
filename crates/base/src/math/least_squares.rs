//! Least squares in a box, by Levenberg-Marquardt with Nielsen's (1999) control of the damping.
//!
//! Existing crates do not fit: they ask for residuals and derivatives separately, though a pricer gives both in one
//! pass, and they stop at a trial point where the model does not exist.

use std::iter::zip;

use super::cholesky::NormalEquations;

const MAX_STEPS: usize = 300;

/// A step that gains less than this share of the sum of squares has found the minimum.
const STALLED: f64 = 1e-9;

/// One unknown of a fit.
#[derive(Clone, Copy, Debug)]
pub struct Variable {
    pub low: f64,
    pub high: f64,
    /// The size of a significant change in the variable.
    pub scale: f64,
}

impl Variable {
    pub fn is_free(&self) -> bool {
        self.low < self.high
    }

    /// A step for a difference quotient, towards the side with more room.
    pub fn step_from(&self, x: f64) -> f64 {
        let step = (1e-7 * self.scale.max(0.1 * x.abs())).min(0.25 * (self.high - self.low));
        step.copysign((self.high - x) - (x - self.low))
    }
}

/// The residuals at a point, and for each variable the column of their derivatives.
pub struct Linearised {
    pub residuals: Vec<f64>,
    pub columns: Vec<Vec<f64>>,
}

impl Linearised {
    /// Linearises the residuals by forward differences.
    pub fn by_differences(
        variables: &[Variable],
        point: &[f64],
        residuals_at: impl Fn(&[f64]) -> Option<Vec<f64>>,
    ) -> Option<Self> {
        let residuals = residuals_at(point)?;
        let column = |(i, variable): (usize, &Variable)| {
            let mut moved = point.to_vec();
            let step = variable.step_from(point[i]);
            moved[i] += step;
            match variable.is_free().then(|| residuals_at(&moved)).flatten() {
                Some(after) => {
                    zip(after, &residuals).map(|(after, now)| (after - now) / step).collect()
                }
                None => vec![0.0; residuals.len()],
            }
        };
        Some(Self { columns: variables.iter().enumerate().map(column).collect(), residuals })
    }

    pub fn sum_of_squares(&self) -> f64 {
        sum_of_squares(&self.residuals)
    }

    /// The sum of squares that the derivatives predict after a step.
    fn predicted(&self, step: &[f64]) -> f64 {
        let moved =
            |i: usize| zip(&self.columns, step).map(|(column, dx)| column[i] * dx).sum::<f64>();
        self.residuals.iter().enumerate().map(|(i, residual)| (residual + moved(i)).powi(2)).sum()
    }

    fn equations(&self) -> NormalEquations {
        let mut equations = NormalEquations::new(self.columns.len());
        let mut terms = Vec::with_capacity(self.columns.len());
        for (i, residual) in self.residuals.iter().enumerate() {
            terms.clear();
            terms.extend(
                self.columns
                    .iter()
                    .map(|column| column[i])
                    .enumerate()
                    .filter(|&(_, slope)| slope != 0.0),
            );
            equations.add(&terms, -residual);
        }
        equations
    }
}

#[derive(Clone, Debug)]
pub struct Solution {
    pub point: Vec<f64>,
    /// Infinite if there are no residuals at the start.
    pub sum_of_squares: f64,
    pub converged: bool,
}

pub fn sum_of_squares(residuals: &[f64]) -> f64 {
    residuals.iter().map(|residual| residual * residual).sum()
}

pub fn clamped(variables: &[Variable], point: impl IntoIterator<Item = f64>) -> Vec<f64> {
    zip(point, variables).map(|(x, variable)| x.clamp(variable.low, variable.high)).collect()
}

/// Descends from `start` to a minimum, or to a sum of squares under `enough`. `linearise` gives
/// `None` where the residuals do not exist.
pub fn solve<E>(
    variables: &[Variable],
    start: &[f64],
    enough: f64,
    mut linearise: impl FnMut(&[f64]) -> Result<Option<Linearised>, E>,
) -> Result<Solution, E> {
    let mut point = clamped(variables, start.iter().copied());
    let Some(mut here) = linearise(&point)?.filter(|here| here.sum_of_squares().is_finite()) else {
        return Ok(Solution { point, sum_of_squares: f64::INFINITY, converged: false });
    };
    let mut damping = 1e-3;
    let mut growth = 2.0;
    let mut converged = false;
    let mut stiffness = vec![f64::MIN_POSITIVE; variables.len()];
    for _ in 0..MAX_STEPS {
        let (now, equations) = (here.sum_of_squares(), here.equations());
        converged |= now <= enough;
        if converged {
            break;
        }
        // A variable that has ceased to matter stays damped for a while (Moré 1978).
        for (i, stiffness) in stiffness.iter_mut().enumerate() {
            let floor = 1e-8 * now / variables[i].scale.powi(2);
            *stiffness = equations.diagonal(i).max(0.5 * *stiffness).max(floor);
        }
        let weights: Vec<f64> = stiffness.iter().map(|stiffness| damping * stiffness).collect();
        let trial =
            damped_step(variables, &point, equations, &weights).unwrap_or_else(|| point.clone());
        let step: Vec<f64> = zip(&trial, &point).map(|(to, from)| to - from).collect();
        let hoped = now - here.predicted(&step);
        let there = if hoped > 0.0 { linearise(&trial)? } else { None };
        match there.filter(|there| there.sum_of_squares() < now) {
            Some(there) => {
                let gained = now - there.sum_of_squares();
                converged = gained.max(hoped) < STALLED * now;
                damping *= (1.0 - (2.0 * gained / hoped - 1.0).powi(3)).max(0.1);
                (point, here, growth) = (trial, there, 2.0);
            }
            None => {
                converged = damping > 1e12 || (0.0 < hoped && hoped < STALLED * now);
                (damping, growth) = (damping * growth, 2.0 * growth);
            }
        }
    }
    Ok(Solution { point, sum_of_squares: here.sum_of_squares(), converged })
}

/// The point after a step that stays in the box. A variable that would leave it is pinned on the
/// bound, and the others make up for that.
fn damped_step(
    variables: &[Variable],
    point: &[f64],
    mut equations: NormalEquations,
    weights: &[f64],
) -> Option<Vec<f64>> {
    let pin = |equations: &mut NormalEquations, i: usize, step: f64| {
        let weight = 1e8 * equations.diagonal(i).sqrt();
        equations.add(&[(i, weight)], weight * step);
    };
    let mut pinned = vec![None; point.len()];
    for (i, variable) in variables.iter().enumerate() {
        equations.damp(i, weights[i]);
        if point[i] == if equations.pull(i) > 0.0 { variable.high } else { variable.low } {
            pin(&mut equations, i, 0.0);
            pinned[i] = Some(point[i]);
        }
    }
    // Each turn pins one more variable: the first to reach its bound.
    for _ in 0..=point.len() {
        let step = equations.clone().solve()?.unknowns;
        let free: Vec<f64> =
            (0..point.len()).map(|i| pinned[i].unwrap_or(point[i] + step[i])).collect();
        let inside = clamped(variables, free.iter().copied());
        let share = |i: usize| (inside[i] - point[i]) / step[i];
        let outside = (0..point.len()).filter(|&i| inside[i] != free[i]);
        let Some(first) = outside.min_by(|&i, &j| share(i).total_cmp(&share(j))) else {
            return Some(inside);
        };
        pin(&mut equations, first, inside[first] - point[first]);
        pinned[first] = Some(inside[first]);
    }
    None
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use super::*;

    fn fit(
        bounds: [(f64, f64); 2],
        start: [f64; 2],
        f: fn(&[f64]) -> Option<Vec<f64>>,
    ) -> Vec<f64> {
        let variables = bounds.map(|(low, high)| Variable { low, high, scale: 1.0 });
        let linearise = |point: &[f64]| Ok(Linearised::by_differences(&variables, point, f));
        let Ok(fit) = solve::<Infallible>(&variables, &start, 1e-20, linearise);
        assert!(fit.converged);
        fit.point
    }

    #[test]
    fn fits_a_line_whose_slope_is_free_bounded_or_fixed() {
        let line =
            |p: &[f64]| Some([-1.0, 0.0, 1.0].map(|x| p[0] + p[1] * x - (3.0 + 2.0 * x)).into());
        for (low, high, slope) in [(-9.0, 9.0, 2.0), (-9.0, 1.5, 1.5), (1.0, 1.0, 1.0)] {
            let found = fit([(-9.0, 9.0), (low, high)], [0.0, 0.0], line);
            assert!((found[0] - 3.0).abs() < 1e-6 && (found[1] - slope).abs() < 1e-6, "{found:?}");
        }
    }

    #[test]
    fn follows_a_curved_valley_past_points_that_do_not_exist() {
        let valley =
            |p: &[f64]| (p[1] > -0.5).then(|| vec![10.0 * (p[1] - p[0] * p[0]), 1.0 - p[0]]);
        let found = fit([(-9.0, 9.0); 2], [-1.2, 1.0], valley);
        assert!(found.iter().all(|x| (x - 1.0).abs() < 1e-7), "{found:?}");
    }
}
