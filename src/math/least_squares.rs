//! Least squares in a box, by Levenberg-Marquardt.

use rmpfit::{MPConfig, MPError, MPFitter, MPMaxFev, MPPar, MPResult, MPSuccess};

const MAX_STEPS: usize = 400;

/// One unknown of a fit.
#[derive(Clone, Copy, Debug)]
pub struct Variable {
    pub low: f64,
    pub high: f64,
    /// A change of this size matters. It sets the step for derivatives.
    pub scale: f64,
}

#[derive(Clone, Debug)]
pub struct Solution {
    pub point: Vec<f64>,
    pub sum_of_squares: f64,
    pub converged: bool,
}

/// Minimises the sum of the squares of `count` residuals, and gives the best point seen even if
/// the search breaks down. A variable whose bounds are equal is fixed.
pub fn solve<E>(
    variables: &[Variable],
    start: &[f64],
    count: usize,
    residuals: impl FnMut(&[f64], &mut [f64]) -> Result<(), E>,
) -> Result<Solution, E> {
    let mut point: Vec<f64> =
        start.iter().zip(variables).map(|(x, v)| x.clamp(v.low, v.high)).collect();
    let parameter = |variable: &Variable| MPPar {
        fixed: variable.low == variable.high,
        limited_low: true,
        limited_up: true,
        limit_low: variable.low,
        limit_up: variable.high,
        step: (1e-7 * variable.scale).min(0.25 * (variable.high - variable.low)),
        ..MPPar::new()
    };
    let mut problem = Problem {
        residuals,
        count,
        parameters: variables.iter().map(parameter).collect(),
        config: MPConfig {
            max_iter: MAX_STEPS,
            max_fev: MPMaxFev::Limited(MAX_STEPS * (variables.len() + 3)),
            ..MPConfig::new()
        },
        best: Solution { point: point.clone(), sum_of_squares: f64::INFINITY, converged: false },
        failure: None,
    };
    problem.best.converged = match problem.mpfit(&mut point) {
        Ok(status) => status.success != MPSuccess::MaxIter,
        Err(MPError::NoFree) => problem.eval(&point, &mut vec![0.0; count]).is_ok(),
        Err(_) => false,
    };
    problem.failure.map_or(Ok(problem.best), Err)
}

struct Problem<F, E> {
    residuals: F,
    count: usize,
    parameters: Vec<MPPar>,
    config: MPConfig,
    best: Solution,
    failure: Option<E>,
}

impl<E, F: FnMut(&[f64], &mut [f64]) -> Result<(), E>> MPFitter for Problem<F, E> {
    fn eval(&mut self, point: &[f64], residuals: &mut [f64]) -> MPResult<()> {
        let (residuals, padding) = residuals.split_at_mut(self.count);
        padding.fill(0.0);
        if let Err(failure) = (self.residuals)(point, residuals) {
            self.failure = Some(failure);
            return Err(MPError::Eval);
        }
        let sum_of_squares = residuals.iter().map(|residual| residual * residual).sum();
        if sum_of_squares < self.best.sum_of_squares {
            self.best.sum_of_squares = sum_of_squares;
            self.best.point.copy_from_slice(point);
        }
        Ok(())
    }

    /// The solver wants no fewer residuals than unknowns, so zeros make up the number.
    fn number_of_points(&self) -> usize {
        self.count.max(self.parameters.len())
    }

    fn config(&self) -> &MPConfig {
        &self.config
    }

    fn parameters(&self) -> &[MPPar] {
        &self.parameters
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use super::*;

    #[test]
    fn fits_a_line_whose_slope_is_free_bounded_or_fixed() {
        let line = |p: &[f64], residuals: &mut [f64]| {
            for (x, residual) in [-1.0, 0.0, 1.0].into_iter().zip(residuals) {
                *residual = p[0] + p[1] * x - (3.0 + 2.0 * x);
            }
            Ok::<_, Infallible>(())
        };
        for (low, high, slope) in [(-9.0, 9.0, 2.0), (-9.0, 1.5, 1.5), (1.0, 1.0, 1.0)] {
            let variables =
                [(-9.0, 9.0), (low, high)].map(|(low, high)| Variable { low, high, scale: 1.0 });
            let Ok(fit) = solve(&variables, &[0.0, 0.0], 3, line);
            assert!(fit.converged);
            assert!(
                (fit.point[0] - 3.0).abs() < 1e-6 && (fit.point[1] - slope).abs() < 1e-6,
                "{fit:?}"
            );
        }
    }
}
