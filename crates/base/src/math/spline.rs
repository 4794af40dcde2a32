//! Quintic splines in the B-spline basis (de Boor 1978), straight beyond their last knots.

const DEGREE: usize = 5;

/// Basis functions that are not zero at one point.
pub const ORDER: usize = DEGREE + 1;

/// Rising knots, at least two, with each end repeated to the order.
#[derive(Clone, Debug)]
pub struct Knots(Vec<f64>);

/// The basis functions from `first` on at one point, and their first three derivatives.
#[derive(Clone, Copy)]
pub struct Basis {
    pub first: usize,
    pub derivatives: [[f64; ORDER]; 4],
}

impl Basis {
    /// The spline with these coefficients, and its first three derivatives.
    #[inline]
    pub fn of(&self, coefficients: &[f64]) -> [f64; 4] {
        let nearby = &coefficients[self.first..self.first + ORDER];
        let mut jet = [0.0; 4];
        for (sum, row) in jet.iter_mut().zip(&self.derivatives) {
            *sum = (0..ORDER).map(|i| row[i] * nearby[i]).sum();
        }
        jet
    }
}

impl Knots {
    pub fn new(distinct: &[f64]) -> Self {
        let [first, last] = [distinct[0], distinct[distinct.len() - 1]];
        Self([&[first; DEGREE], distinct, &[last; DEGREE]].concat())
    }

    pub fn distinct(&self) -> &[f64] {
        &self.0[DEGREE..self.0.len() - DEGREE]
    }

    /// The number of coefficients of a spline.
    pub fn dimension(&self) -> usize {
        self.0.len() - ORDER
    }

    pub fn basis(&self, x: f64) -> Basis {
        let knots = &self.0;
        let inside = x.clamp(knots[0], knots[knots.len() - 1]);
        let span =
            (knots.partition_point(|&knot| knot <= inside) - 1).clamp(DEGREE, self.dimension() - 1);
        // Each turn raises the degree: of the values by Cox and de Boor's recurrence, and of each
        // derivative from the one below it.
        let mut rows = [[0.0; ORDER]; 4];
        rows[0][0] = 1.0;
        for degree in 1..=DEGREE {
            let lower = std::mem::take(&mut rows);
            for i in 0..degree {
                let (start, end) = (knots[span + 1 + i - degree], knots[span + 1 + i]);
                let per_width = 1.0 / (end - start);
                rows[0][i] += lower[0][i] * (end - inside) * per_width;
                rows[0][i + 1] += lower[0][i] * (inside - start) * per_width;
                for order in 1..4 {
                    let slope = degree as f64 * lower[order - 1][i] * per_width;
                    rows[order][i] -= slope;
                    rows[order][i + 1] += slope;
                }
            }
        }
        if x != inside {
            let straight = std::array::from_fn(|i| rows[0][i] + (x - inside) * rows[1][i]);
            rows = [straight, rows[1], [0.0; ORDER], [0.0; ORDER]];
        }
        Basis { first: span - DEGREE, derivatives: rows }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::cholesky::NormalEquations;

    #[test]
    fn holds_a_quintic_exactly_and_goes_on_straight() {
        let knots = Knots::new(&[-1.0, -0.2, 0.1, 0.9, 2.0]);
        let mut equations = NormalEquations::new(knots.dimension());
        for x in (0..=60).map(|i| -1.0 + 0.05 * f64::from(i)) {
            let basis = knots.basis(x);
            equations
                .add(&(basis.first..).zip(basis.derivatives[0]).collect::<Vec<_>>(), x.powi(5));
        }
        let coefficients = equations.solve().unwrap().unknowns;
        for (x, expected) in [(0.5, [0.03125, 0.3125, 2.5, 15.0]), (3.0, [112.0, 80.0, 0.0, 0.0])] {
            let found = knots.basis(x).of(&coefficients);
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9), "{found:?}");
        }
    }
}
