//! The normal equations of a least-squares problem, solved by Cholesky's method.
//!
//! Each row is stored from its first entry that is not zero, so a banded problem costs what a band
//! does.

use std::iter::zip;

#[derive(Clone)]
pub struct NormalEquations {
    /// The lower triangle. A row runs backwards from the diagonal.
    rows: Vec<Vec<f64>>,
    right: Vec<f64>,
}

pub struct Solved {
    pub unknowns: Vec<f64>,
    pub ln_determinant: f64,
}

impl NormalEquations {
    pub fn new(unknowns: usize) -> Self {
        Self { rows: vec![vec![0.0]; unknowns], right: vec![0.0; unknowns] }
    }

    /// Adds the equation `Σ coefficient × unknown = target`, whose terms are in rising order.
    pub fn add(&mut self, terms: &[(usize, f64)], target: f64) {
        for (count, &(i, a)) in terms.iter().enumerate() {
            let row = &mut self.rows[i];
            row.resize(row.len().max(i - terms[0].0 + 1), 0.0);
            terms[..=count].iter().for_each(|&(j, b)| row[i - j] += a * b);
            self.right[i] += a * target;
        }
    }

    /// Adds to the target of an equation that was added before.
    pub fn shift(&mut self, terms: &[(usize, f64)], change: f64) {
        terms.iter().for_each(|&(i, a)| self.right[i] += a * change);
    }

    /// Adds another system's equations in the same unknowns, with this weight on their squares.
    pub fn plus(mut self, weight: f64, other: &Self) -> Self {
        for (row, more) in zip(&mut self.rows, &other.rows) {
            row.resize(row.len().max(more.len()), 0.0);
            zip(row, more).for_each(|(entry, more)| *entry += weight * more);
        }
        zip(&mut self.right, &other.right).for_each(|(entry, more)| *entry += weight * more);
        self
    }

    pub fn diagonal(&self, unknown: usize) -> f64 {
        self.rows[unknown][0]
    }

    /// How fast half the sum of squares falls as an unknown rises from zero.
    pub fn pull(&self, unknown: usize) -> f64 {
        self.right[unknown]
    }

    /// Adds the equation `unknown = 0`, with this weight on its square.
    pub fn damp(&mut self, unknown: usize, weight: f64) {
        self.rows[unknown][0] += weight;
    }

    /// Gives `None` if the matrix is singular to rounding.
    pub fn solve(self) -> Option<Solved> {
        self.solve_while(&|| true)
    }

    /// Also gives `None` once the solution is no longer wanted.
    pub fn solve_while(self, is_wanted: &dyn Fn() -> bool) -> Option<Solved> {
        let Self { mut rows, right: mut x } = self;
        let dot = |a: &[f64], b: &[f64]| zip(a, b).map(|(a, b)| a * b).sum::<f64>();
        for i in 0..rows.len() {
            is_wanted().then_some(())?;
            let (above, [row, ..]) = rows.split_at_mut(i) else { break };
            for back in (1..row.len()).rev() {
                let pivot = &above[i - back];
                row[back] = (row[back] - dot(&row[back + 1..], &pivot[1..])) / pivot[0];
            }
            row[0] = Some(row[0] - dot(&row[1..], &row[1..])).filter(|&left| left > 0.0)?.sqrt();
            let known: f64 = zip(&row[1..], x[..i].iter().rev()).map(|(a, x)| a * x).sum();
            x[i] = (x[i] - known) / row[0];
        }
        for (i, row) in rows.iter().enumerate().rev() {
            x[i] /= row[0];
            (1..row.len()).for_each(|back| x[i - back] -= row[back] * x[i]);
        }
        Some(Solved { unknowns: x, ln_determinant: rows.iter().map(|row| 2.0 * row[0].ln()).sum() })
    }
}

/// The lower triangular root of a symmetric matrix with a unit diagonal, which may be singular.
/// Fails with the order of the first leading block that is not semidefinite.
pub fn correlation_root(matrix: &[Vec<f64>]) -> Result<Vec<Vec<f64>>, usize> {
    const ROUNDED: f64 = 1e-10;
    let mut root: Vec<Vec<f64>> = Vec::with_capacity(matrix.len());
    for (i, entries) in matrix.iter().enumerate() {
        let mut row = Vec::with_capacity(i + 1);
        for (pivots, entry) in zip(&root, entries) {
            let left = entry - zip(&row, pivots).map(|(a, b)| a * b).sum::<f64>();
            let pivot = pivots[row.len()];
            if pivot == 0.0 && left * left > ROUNDED {
                return Err(i + 1);
            }
            row.push(if pivot > 0.0 { left / pivot } else { 0.0 });
        }
        let left = 1.0 - row.iter().map(|entry| entry * entry).sum::<f64>();
        if left < -100.0 * ROUNDED {
            return Err(i + 1);
        }
        row.push(if left > ROUNDED { left.sqrt() } else { 0.0 });
        root.push(row);
    }
    Ok(root)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recovers_unknowns_from_equations_of_uneven_reach() {
        let truth = [3.0, -1.0, 0.5, 2.0];
        let mut equations = NormalEquations::new(4);
        let rows: [&[(usize, f64)]; 4] =
            [&[(0, 2.0)], &[(0, 1.0), (1, 3.0)], &[(1, -1.0), (2, 1.0)], &[(0, 4.0), (3, 5.0)]];
        for terms in rows {
            equations.add(terms, terms.iter().map(|&(i, a)| a * truth[i]).sum());
        }
        let solved = equations.solve().unwrap();
        assert!(zip(solved.unknowns, truth).all(|(found, truth)| (found - truth).abs() < 1e-13));
        assert!((solved.ln_determinant - 2.0 * 30f64.ln()).abs() < 1e-13);
        assert!(NormalEquations::new(1).solve().is_none());
    }
}
