//! The minimum of a function of one variable in a range.

use super::roots::Point;

const MAX_STEPS: usize = 200;

/// The smaller part of the golden section.
const GOLDEN: f64 = 0.381_966_011_250_105_1;

pub struct Minimum {
    pub point: Point,
    pub converged: bool,
}

/// Brent's (1973) search, by parabolas where they can be trusted and golden sections elsewhere.
/// It finds a local minimum to within `tolerance` in x, and may end on either bound.
pub fn minimize<E>(
    range: [f64; 2],
    start: f64,
    tolerance: f64,
    mut f: impl FnMut(f64) -> Result<f64, E>,
) -> Result<Minimum, E> {
    let mut at = |x: f64| f(x).map(|y| Point { x, y: if y.is_nan() { f64::INFINITY } else { y } });
    let [mut low, mut high] = range;
    let [mut best, mut second, mut third] = [at(start.clamp(low, high))?; 3];
    let (mut step, mut earlier_step) = (0.0, 0.0);
    let mut steps_left = MAX_STEPS;
    while (best.x - low).max(high - best.x) > 2.0 * tolerance && steps_left > 0 {
        steps_left -= 1;
        let wider_side = if best.x - low > high - best.x { low } else { high } - best.x;
        let vertex = step_to_vertex(best, second, third);
        if vertex.abs() < 0.5 * f64::abs(earlier_step)
            && low < best.x + vertex
            && best.x + vertex < high
        {
            let near_end = (best.x + vertex - low).min(high - best.x - vertex) < 2.0 * tolerance;
            (earlier_step, step) =
                (step, if near_end { tolerance.copysign(wider_side) } else { vertex });
        } else {
            (earlier_step, step) = (wider_side, GOLDEN * wider_side);
        }
        let trial = at(best.x + f64::abs(step).max(tolerance).copysign(step))?;

        let (kept, edge) = if trial.y <= best.y { (trial, best) } else { (best, trial) };
        *(if edge.x < kept.x { &mut low } else { &mut high }) = edge.x;
        if trial.y <= best.y {
            [best, second, third] = [trial, best, second];
        } else if trial.y <= second.y || second.x == best.x {
            [second, third] = [trial, second];
        } else if trial.y <= third.y || third.x == best.x || third.x == second.x {
            third = trial;
        }
    }
    if let Some(&bound) = range.iter().find(|&bound| (bound - best.x).abs() <= 4.0 * tolerance) {
        best = at(bound)?;
    }
    Ok(Minimum { point: best, converged: steps_left > 0 && best.y.is_finite() })
}

/// From `a` to the vertex of the parabola through three points; not a number if there is none.
fn step_to_vertex(a: Point, b: Point, c: Point) -> f64 {
    let (p, q) = ((a.x - b.x) * (a.y - c.y), (a.x - c.x) * (a.y - b.y));
    0.5 * ((a.x - c.x) * q - (a.x - b.x) * p) / (p - q)
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use super::*;

    fn argmin(start: f64, f: fn(f64) -> f64) -> f64 {
        let Ok(minimum) = minimize::<Infallible>([0.0, 4.0], start, 1e-8, |x| Ok(f(x)));
        assert!(minimum.converged);
        minimum.point.x
    }

    #[test]
    fn finds_an_inner_minimum_from_any_start() {
        for start in [0.0, 1.0, 4.0] {
            assert!((argmin(start, f64::cos) - std::f64::consts::PI).abs() < 1e-7);
            assert!((argmin(start, |x| (x - 0.3).abs()) - 0.3).abs() < 1e-7);
        }
    }

    #[test]
    fn lands_exactly_on_a_bound() {
        assert_eq!([argmin(2.0, f64::exp), argmin(2.0, |x| -x)], [0.0, 4.0]);
    }
}
