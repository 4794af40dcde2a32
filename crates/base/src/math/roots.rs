//! Roots of a function of one variable.

/// Bisection alone would end within about 1,100 steps on any pair of doubles; on the brackets
/// used here it takes under 60.
const MAX_STEPS: usize = 200;

/// An argument and the function's value there.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

/// Finds a sign change between two points that have one, to within `tolerance` in x, by
/// Chandrupatla's (1997) mix of bisection and inverse quadratic interpolation. Gives `None` if
/// the steps run out.
pub fn bracketed<E>(
    [mut newest, mut opposite]: [Point; 2],
    tolerance: f64,
    mut f: impl FnMut(f64) -> Result<f64, E>,
) -> Result<Option<f64>, E> {
    let mut fraction = newest.y / (newest.y - opposite.y);
    for _ in 0..MAX_STEPS {
        let best = if newest.y.abs() < opposite.y.abs() { newest } else { opposite };
        let margin =
            (0.5 * tolerance + 2.0 * f64::EPSILON * best.x.abs()) / (opposite.x - newest.x).abs();
        if best.y == 0.0 || margin >= 0.5 {
            return Ok(Some(best.x));
        }
        let x = newest.x + fraction.max(margin).min(1.0 - margin) * (opposite.x - newest.x);
        let point = Point { x, y: f(x)? };
        let dropped = if (point.y < 0.0) == (newest.y < 0.0) {
            newest
        } else {
            std::mem::replace(&mut opposite, newest)
        };
        newest = point;
        fraction = next_fraction(newest, opposite, dropped);
    }
    Ok(None)
}

/// How far from `a` towards `b` to look next: the inverse parabola where it is monotone.
fn next_fraction(a: Point, b: Point, c: Point) -> f64 {
    let along = (a.x - b.x) / (c.x - b.x);
    let up = (a.y - b.y) / (c.y - b.y);
    if up * up < along && (1.0 - up).powi(2) < 1.0 - along {
        a.y / (b.y - a.y) * c.y / (b.y - c.y)
            + (c.x - a.x) / (b.x - a.x) * a.y / (c.y - a.y) * b.y / (c.y - b.y)
    } else {
        0.5
    }
}

/// Where a rising function reaches `target` in a range; the nearer end if it never does.
pub fn invert(
    [low, high]: [f64; 2],
    target: f64,
    tolerance: f64,
    f: impl Fn(f64) -> f64,
) -> Option<f64> {
    let ends = [low, high].map(|x| Point { x, y: f(x) - target });
    match ends.map(|end| end.y) {
        [y, _] if y >= 0.0 => Some(low),
        [_, y] if y <= 0.0 => Some(high),
        _ => {
            let Ok(root) =
                bracketed::<std::convert::Infallible>(ends, tolerance, |x| Ok(f(x) - target));
            root
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_smooth_flat_and_jumping_roots() {
        let root = |f: fn(f64) -> f64| invert([0.0, 5.0], 0.0, 1e-14, f).unwrap();
        assert!((root(|x| x.exp() - 2.0) - 2f64.ln()).abs() < 1e-14);
        assert!((root(|x| (x - 1.3).powi(9)) - 1.3).abs() < 2e-14);
        assert!((root(|x| (x - 4.1).signum()) - 4.1).abs() < 2e-14);
    }

    #[test]
    fn a_target_out_of_reach_gives_the_nearer_end() {
        assert_eq!(invert([0.0, 1.0], 9.0, 1e-9, f64::exp), Some(1.0));
        assert_eq!(invert([0.0, 1.0], 0.5, 1e-9, f64::exp), Some(0.0));
    }
}
