//! The minimum of a smooth function of a few variables in a box, by BFGS.

const MAX_STEPS: usize = 200;
const MAX_HALVINGS: usize = 30;
const DIFFERENCE_STEP: f64 = 1e-5;

/// The search ends once a step promises to gain less than this.
const NEGLIGIBLE_GAIN: f64 = 1e-12;

pub struct Minimum {
    pub point: Vec<f64>,
    pub converged: bool,
}

/// Descends from `start`. The variables and `f` should be scaled so that its second derivatives
/// are of order one, and `f` must be defined a hair outside the box.
pub fn minimize<E>(
    bounds: &[[f64; 2]],
    start: &[f64],
    f: impl Fn(&[f64]) -> Result<f64, E>,
) -> Result<Minimum, E> {
    let moved = |from: &[f64], direction: &[f64], length: f64| -> Vec<f64> {
        let step = |(i, &[low, high]): (usize, &[f64; 2])| {
            (from[i] + length * direction[i]).clamp(low, high)
        };
        bounds.iter().enumerate().map(step).collect()
    };
    let mut point = moved(start, start, 0.0);
    let mut value = f(&point)?;
    let mut slope = free_gradient(bounds, &point, &f)?;
    let mut inverse = InverseHessian::identity(point.len());
    for _ in 0..MAX_STEPS {
        let direction = inverse.times(&slope);
        if dot(&direction, &slope) < NEGLIGIBLE_GAIN {
            return Ok(Minimum { point, converged: value.is_finite() });
        }
        let mut length = 1f64.min(0.5 / dot(&direction, &direction).sqrt());
        let mut accepted = None;
        for _ in 0..MAX_HALVINGS {
            let trial = moved(&point, &direction, -length);
            let trial_value = f(&trial)?;
            if trial_value < value + 1e-4 * dot(&slope, &difference(&trial, &point)).min(0.0) {
                accepted = Some((trial, trial_value));
                break;
            }
            length *= 0.5;
        }
        let Some((next, next_value)) = accepted else { break };
        let next_slope = free_gradient(bounds, &next, &f)?;
        let same_face = slope.iter().zip(&next_slope).all(|(&a, &b)| (a == 0.0) == (b == 0.0));
        if same_face {
            inverse.learn(&difference(&next, &point), &difference(&next_slope, &slope));
        } else {
            inverse = InverseHessian::identity(point.len());
        }
        (point, value, slope) = (next, next_value, next_slope);
    }
    Ok(Minimum { point, converged: false })
}

/// The gradient by central differences, with zero for each variable that a bound holds.
fn free_gradient<E>(
    bounds: &[[f64; 2]],
    point: &[f64],
    f: impl Fn(&[f64]) -> Result<f64, E>,
) -> Result<Vec<f64>, E> {
    let slope = |(i, &[low, high]): (usize, &[f64; 2])| {
        let shifted = |shift: f64| {
            let mut point = point.to_vec();
            point[i] += shift;
            f(&point)
        };
        let slope =
            (shifted(DIFFERENCE_STEP)? - shifted(-DIFFERENCE_STEP)?) / (2.0 * DIFFERENCE_STEP);
        let held = if slope > 0.0 { point[i] <= low } else { point[i] >= high };
        Ok(if held { 0.0 } else { slope })
    };
    bounds.iter().enumerate().map(slope).collect()
}

struct InverseHessian(Vec<Vec<f64>>);

impl InverseHessian {
    fn identity(size: usize) -> Self {
        Self((0..size).map(|i| (0..size).map(|j| f64::from(i == j)).collect()).collect())
    }

    fn times(&self, vector: &[f64]) -> Vec<f64> {
        self.0.iter().map(|row| dot(row, vector)).collect()
    }

    /// The BFGS update (Nocedal and Wright 2006, eq. 6.17), skipped where curvature is negative.
    fn learn(&mut self, step: &[f64], change: &[f64]) {
        let curvature = dot(step, change);
        if curvature <= 0.0 {
            return;
        }
        let image = self.times(change);
        let stretch = 1.0 + dot(change, &image) / curvature;
        for (i, row) in self.0.iter_mut().enumerate() {
            for (j, entry) in row.iter_mut().enumerate() {
                *entry += (stretch * step[i] * step[j] - image[i] * step[j] - step[i] * image[j])
                    / curvature;
            }
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use super::*;

    #[test]
    fn follows_rosenbrocks_valley_to_its_end_or_to_a_wall() {
        let valley = |p: &[f64]| {
            Ok::<_, Infallible>((1.0 - p[0]).powi(2) + 100.0 * (p[1] - p[0] * p[0]).powi(2))
        };
        for (wall, x) in [(5.0, 1.0), (0.5, 0.5)] {
            let Ok(found) = minimize(&[[-5.0, wall], [-5.0, 5.0]], &[-1.2, 1.0], valley);
            assert!(found.converged);
            assert!((found.point[0] - x).abs() < 1e-5 && (found.point[1] - x * x).abs() < 1e-5);
        }
    }
}
