//! The models as requests give them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{MAX_ORDER, Matrix, Model, TermStructure, Vector, is_semidefinite, sym};
use crate::base::{Checked, Count, Field, Shown};
use crate::quotes::Curve;

pub const SPEEDS: [f64; 2] = [0.0, 100.0];
pub const EPSILONS: [f64; 2] = [0.0, 100.0];
const RATES: [f64; 2] = [-10.0, 10.0];
const ENTRIES: [f64; 2] = [-1e4, 1e4];

type Rows = Vec<Vec<f64>>;

/// A short rate driven by p factors Y, from 1 to 6. Matrices are lists of rows.
#[derive(Clone, Debug, Deserialize, Serialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = RatesModel)]
pub enum ModelSpec {
    /// The linear Gaussian model: r = phi + ΣY, and dY = kappa (theta − Y) dt + a noise of constant covariance.
    Lgm {
        /// The speed at which each factor reverts, per year: from 0 to 100.
        kappa: Vec<f64>,
        /// The level to which each factor reverts, as a decimal.
        theta: Vec<f64>,
        /// Today's value of each factor.
        y0: Vec<f64>,
        /// The constant in the short rate.
        phi: f64,
        /// The covariance of the factors' noise, per year: p × p and semidefinite. 1e-4 is a volatility of 100 bp.
        covariance: Rows,
    },
    /// Ahdida, Alfonsi and Palidda's extension: the covariance is c X cᵀ, where X is a Wishart process
    /// of order d, from 1 to 6, and r = phi + ΣY + Tr(gamma X).
    Wishart {
        /// The speed at which each factor reverts, per year: from 0 to 100.
        kappa: Vec<f64>,
        /// The level to which each factor reverts, as a decimal.
        theta: Vec<f64>,
        /// Today's value of each factor.
        y0: Vec<f64>,
        /// The constant in the short rate.
        phi: f64,
        /// The p × d matrix in the factors' covariance c X cᵀ.
        c: Rows,
        /// The d × d matrix in the drift bX + Xbᵀ of X. Negative entries on its diagonal make X revert.
        b: Rows,
        /// A constant drift of X: d × d and semidefinite. The first n diagonal entries also drift by (d − 1) epsilon².
        omega: Rows,
        /// X today: d × d and semidefinite.
        x0: Rows,
        /// The weights of X in the short rate, through Tr(gamma X): d × d and symmetric.
        gamma: Rows,
        /// The volatility of √X, in the unit of a rate's volatility. Not negative.
        epsilon: f64,
        /// The correlations of the factors' noise with X: a vector of d numbers whose norm is at most 1.
        rho: Vec<f64>,
        /// The number of columns of X that have noise. Default d.
        #[serde(skip_serializing_if = "Option::is_none")]
        n: Option<Count>,
    },
}

fn order(count: usize, at: &Field) -> Checked<usize> {
    at.require(
        (1..=MAX_ORDER).contains(&count),
        format_args!("must have from 1 to {MAX_ORDER} entries, not {count}"),
    )
    .map(|()| count)
}

/// Checks a vector that must have `count` values. `source` names the field that sets that count.
fn vector(
    values: &[f64],
    (count, source): (usize, &str),
    range: [f64; 2],
    at: &Field,
) -> Checked<Vector> {
    let counted = at.require(
        values.len() == count,
        format_args!("must have {count} numbers to match `{source}`, not {}", values.len()),
    );
    let values = at.each(values, |&value, at| at.within(value, range));
    let values = counted.and(values)?;
    Ok(Vector::from_fn(|i, _| values.get(i).copied().unwrap_or(0.0)))
}

fn matrix(
    rows: &Rows,
    [(count, source), columns]: [(usize, &str); 2],
    at: &Field,
) -> Checked<Matrix> {
    at.require(
        rows.len() == count,
        format_args!("must have {count} rows to match `{source}`, not {}", rows.len()),
    )?;
    let rows = at.each(rows, |row, at| vector(row, columns, ENTRIES, at))?;
    Ok(Matrix::from_fn(|i, j| rows.get(i).map_or(0.0, |row| row[j])))
}

fn symmetric(rows: &Rows, size: (usize, &str), at: &Field) -> Checked<Matrix> {
    let found = matrix(rows, [size; 2], at)?;
    let (i, j) = (found - found.transpose()).iamax_full();
    let is_symmetric = (found[(i, j)] - found[(j, i)]).abs() <= 1e-10 * found.amax();
    at.require(
        is_symmetric,
        format_args!(
            "must be symmetric, but has {} opposite {}",
            Shown(found[(i, j)]),
            Shown(found[(j, i)])
        ),
    )?;
    Ok(sym(found) * 0.5)
}

fn semidefinite(rows: &Rows, size: (usize, &str), at: &Field) -> Checked<Matrix> {
    let found = symmetric(rows, size, at)?;
    at.require(
        is_semidefinite(&found, found.amax()),
        "must be semidefinite, but has a negative eigenvalue",
    )
    .map(|()| found)
}

impl ModelSpec {
    pub fn check(&self, curve: Checked<Option<Curve>>, at: &Field) -> Checked<TermStructure> {
        let (Self::Lgm { kappa, theta, y0, phi, .. } | Self::Wishart { kappa, theta, y0, phi, .. }) =
            self;
        let p = (order(kappa.len(), &at.at("kappa"))?, "kappa");
        let [kappa, theta, y0] =
            [("kappa", kappa, SPEEDS), ("theta", theta, RATES), ("y0", y0, RATES)]
                .map(|(name, values, range)| vector(values, p, range, &at.at(name)));
        let phi = at.at("phi").rate(*phi, RATES);
        let noise = self.check_noise(p, at);
        let model = Model { p: p.0, kappa: kappa?, theta: theta?, y0: y0?, phi: phi?, ..noise? };
        Ok(TermStructure { model, curve: curve?, pointer: at.pointer() })
    }

    fn check_noise(&self, p: (usize, &str), at: &Field) -> Checked<Model> {
        match self {
            Self::Lgm { covariance, .. } => {
                let x0 = semidefinite(covariance, p, &at.at("covariance"))?;
                let c = Matrix::from_fn(|i, j| f64::from(i == j && i < p.0));
                Ok(Model { is_gaussian: true, d: p.0, c, x0, ..Model::default() })
            }
            Self::Wishart { c, b, omega, x0, gamma, epsilon, rho, n, .. } => {
                let d = (order(x0.len(), &at.at("x0"))?, "x0");
                let (c, b) = (matrix(c, [p, d], &at.at("c")), matrix(b, [d, d], &at.at("b")));
                let [omega, x0] = [("omega", omega), ("x0", x0)]
                    .map(|(name, rows)| semidefinite(rows, d, &at.at(name)));
                let gamma = symmetric(gamma, d, &at.at("gamma"));
                let epsilon = at.at("epsilon").within(*epsilon, EPSILONS);
                let n = n.unwrap_or(Count(d.0 as u64)).within([0, d.0 as u64], &at.at("n"));
                let rho = vector(rho, d, [-1.0, 1.0], &at.at("rho"))?;
                at.at("rho").require(
                    rho.norm() <= 1.0 + 1e-9,
                    format_args!("must have a length of at most 1, not {}", Shown(rho.norm())),
                )?;
                Ok(Model {
                    d: d.0,
                    n: n? as usize,
                    c: c?,
                    b: b?,
                    omega: omega?,
                    x0: x0?,
                    gamma: gamma?,
                    epsilon: epsilon?,
                    rho,
                    ..Model::default()
                })
            }
        }
    }
}

impl From<&Model> for ModelSpec {
    fn from(model: &Model) -> Self {
        let Model { p, d, phi, epsilon, .. } = *model;
        let [kappa, theta, y0] =
            [model.kappa, model.theta, model.y0].map(|values| values.as_slice()[..p].to_vec());
        let rows = |matrix: Matrix, count| {
            (0..count).map(|i| (0..d).map(|j| matrix[(i, j)]).collect()).collect()
        };
        let [b, omega, x0, gamma] =
            [model.b, model.omega, model.x0, model.gamma].map(|matrix| rows(matrix, d));
        if model.is_gaussian {
            return Self::Lgm { kappa, theta, y0, phi, covariance: x0 };
        }
        let c = rows(model.c, p);
        let rho = model.rho.as_slice()[..d].to_vec();
        let n = Some(Count(model.n as u64));
        Self::Wishart { kappa, theta, y0, phi, c, b, omega, x0, gamma, epsilon, rho, n }
    }
}
