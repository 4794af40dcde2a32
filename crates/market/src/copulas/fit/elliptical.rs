//! The Gaussian and Student t copulas of many series (Demarta and McNeil 2005, §4).

use std::f64::consts::FRAC_PI_2;

use libm::lgamma;
use nalgebra::{DMatrix, SymmetricEigen};

use super::many::MultivariateFit;
use super::{INVERSE_DOFS, is_on_bound};
use crate::base::{Context, Error, Pointer, Result, Shown, parallel};
use crate::copulas::student_t::StudentT;
use crate::copulas::{Family, MultivariateSpec};
use crate::math::elementary::ln_1p;
use crate::math::minimize::minimize;
use crate::math::simd::{Block, Column, WIDTH, lanes};

const LEAST_EIGENVALUE: f64 = 1e-6;
const INVERSE_DOF_TOLERANCE: f64 = 1e-6;

/// The most sweeps of the QR algorithm, for each row of a matrix.
const MOST_SWEEPS: usize = 100;

/// The blocks of rows that one task takes.
const BLOCKS: usize = 4;

/// A positive definite correlation matrix.
pub struct Correlations {
    matrix: DMatrix<f64>,
    /// The least eigenvalue before any repair.
    least: f64,
    /// The transposed inverse of the Cholesky factor. A row times this has independent entries.
    whitening: DMatrix<f64>,
    log_determinant: f64,
    /// The observations behind it.
    pointer: Pointer,
}

/// Pearson's correlations of the normal scores.
pub fn of_scores(scores: &[Column], pointer: Pointer, context: &Context) -> Result<Correlations> {
    let rows = scores[0].values().len();
    let values = scores.iter().flat_map(|own| own.values().iter().copied());
    let mut centred = DMatrix::from_iterator(rows, scores.len(), values);
    for mut column in centred.column_iter_mut() {
        column.add_scalar_mut(-column.mean());
    }
    let covariance = centred.transpose() * &centred;
    Correlations::repaired(covariance, LEAST_EIGENVALUE, "the normal scores", pointer, context)
}

/// sin(πτ/2). On a short history that is often indefinite, and a floor near 0 would ruin its likelihood.
pub fn of_taus(
    taus: &[Vec<f64>],
    scores: &Correlations,
    context: &Context,
) -> Result<Correlations> {
    let matrix = DMatrix::from_fn(taus.len(), taus.len(), |i, j| (FRAC_PI_2 * taus[i][j]).sin());
    let floor = (0.5 * scores.least).max(LEAST_EIGENVALUE);
    Correlations::repaired(matrix, floor, "Student's t", scores.pointer, context)
}

fn with_unit_diagonal(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let entry = |i: usize, j: usize| {
        let own = matrix[(i.max(j), i.min(j))] / (matrix[(i, i)] * matrix[(j, j)]).sqrt();
        if i == j { 1.0 } else { own.clamp(-1.0, 1.0) }
    };
    DMatrix::from_fn(matrix.nrows(), matrix.ncols(), entry)
}

impl Correlations {
    /// Raises the eigenvalues to `floor`, and rescales. `name` says in a warning whose matrix it is.
    fn repaired(
        matrix: DMatrix<f64>,
        floor: f64,
        name: &str,
        pointer: Pointer,
        context: &Context,
    ) -> Result<Self> {
        let fault = || Error::invalid(pointer, "give correlations that cannot be factored");
        let (mut matrix, count) = (with_unit_diagonal(&matrix), matrix.nrows());
        context.poll()?;
        let mut eigen = SymmetricEigen::try_new(matrix.clone(), f64::EPSILON, MOST_SWEEPS * count)
            .ok_or_else(fault)?;
        context.poll()?;
        let least = eigen.eigenvalues.min();
        if least < floor {
            eigen.eigenvalues.apply(|own| *own = own.max(floor));
            let repaired = with_unit_diagonal(&eigen.recompose());
            let [least, floor, moved] = [least, floor, (&repaired - &matrix).amax()].map(Shown);
            let message = format!(
                "The matrix of {name} had an eigenvalue of {least}. Its eigenvalues were raised to {floor}, which moved no correlation by more than {moved}."
            );
            context.warn("correlation_repaired", message);
            matrix = repaired;
        }
        let root = matrix.clone().cholesky().ok_or_else(fault)?.unpack();
        let inverse = root.solve_lower_triangular(&DMatrix::identity(count, count));
        let log_determinant = 2.0 * root.diagonal().iter().map(|own| own.ln()).sum::<f64>();
        Ok(Self {
            matrix,
            least,
            whitening: inverse.ok_or_else(fault)?.transpose(),
            log_determinant,
            pointer,
        })
    }

    pub fn rows(&self) -> Vec<Vec<f64>> {
        self.matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
    }

    fn entries(&self) -> usize {
        self.matrix.nrows() * (self.matrix.nrows() - 1) / 2
    }

    /// Σ (`joint`(xᵀR⁻¹x) + Σ `marginal`(xᵢ)) − ½ n ln det R, over the rows x of the transformed scores.
    fn log_likelihood(
        &self,
        scores: &[Column],
        transform: impl Fn(&Block) -> Block + Sync,
        marginal: impl Fn(&Block) -> Block + Sync,
        joint: impl Fn(f64) -> f64 + Sync,
        context: &Context,
    ) -> Result<f64> {
        let rows = scores[0].values().len();
        let sums = parallel::try_map((0..rows).step_by(BLOCKS * WIDTH), |first| {
            context.poll()?;
            let height = (rows - first).min(BLOCKS * WIDTH);
            let (mut values, mut sum) = (Vec::with_capacity(height * scores.len()), 0.0);
            for column in scores {
                let own = Column::new(&column.values()[first..][..height]).map(&transform);
                sum += own.sum(&marginal);
                values.extend_from_slice(own.values());
            }
            let white = DMatrix::from_vec(height, scores.len(), values) * &self.whitening;
            Ok(sum + white.component_mul(&white).column_sum().map(&joint).sum())
        })?;
        Ok(sums.iter().sum::<f64>() - 0.5 * rows as f64 * self.log_determinant)
    }

    pub fn gaussian(
        &self,
        names: &[String],
        scores: &[Column],
        context: &Context,
    ) -> Result<MultivariateFit> {
        let marginal = |z: &Block| lanes!(|z| 0.5 * z * z);
        let log_likelihood =
            self.log_likelihood(scores, |z| *z, marginal, |q| -0.5 * q, context)?;
        context.advance(1, 1)?;
        let copula = MultivariateSpec::Gaussian { names: names.to_vec(), matrix: self.rows() };
        Ok(MultivariateFit { copula, log_likelihood, parameters: self.entries() })
    }

    /// With the matrix held, the degrees of freedom maximise the likelihood.
    pub fn student_t(
        &self,
        names: &[String],
        scores: &[Column],
        context: &Context,
    ) -> Result<MultivariateFit> {
        let (count, rows) = (scores.len() as f64, scores[0].values().len() as f64);
        let loss = |inverse_dof: f64| {
            let dof = 1.0 / inverse_dof;
            let family = StudentT::new(dof);
            let constant = lgamma(0.5 * (dof + count)) + (count - 1.0) * lgamma(0.5 * dof)
                - count * lgamma(0.5 * (dof + 1.0));
            let marginal = |x: &Block| lanes!(|x| 0.5 * (dof + 1.0) * ln_1p(x * x));
            let joint = |q: f64| -0.5 * (dof + count) * q.ln_1p();
            self.log_likelihood(scores, |z| family.coordinates(z), marginal, joint, context)
                .map(|sum| -sum - rows * constant)
        };
        let best = minimize(INVERSE_DOFS, 0.2, INVERSE_DOF_TOLERANCE, loss)?;
        context.advance(1, 1)?;
        let dof = 1.0 / best.point.x;
        if !best.converged {
            context.warn("not_converged", "The fit of student_t did not converge.");
        } else if is_on_bound(dof) {
            let message = format!(
                "The fit of student_t stopped at {dof} degrees of freedom, the end of its search."
            );
            context.warn("parameter_on_bound", message);
        }
        let copula = MultivariateSpec::StudentT { names: names.to_vec(), matrix: self.rows(), dof };
        Ok(MultivariateFit {
            copula,
            log_likelihood: -best.point.y,
            parameters: self.entries() + 1,
        })
    }
}
