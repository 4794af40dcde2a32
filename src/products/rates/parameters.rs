//! A model's parameters as unknowns of a fit, of which every value gives a valid model.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::model::{Matrix, Model, Vector};
use super::spec::{EPSILONS, SPEEDS};
use crate::base::{Checked, Field};
use crate::math::least_squares::Variable;

/// A search starts no nearer than this share of its scale to a point where a slope vanishes: a singular
/// matrix, or epsilon at zero.
const NUDGE: f64 = 0.02;

/// A parameter of a rates model that a calibration may move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RatesParameter)]
pub enum Parameter {
    Kappa,
    Covariance,
    C,
    B,
    Omega,
    X0,
    Gamma,
    Epsilon,
    Rho,
}

impl Parameter {
    /// Reads `free`, which is the field `at`.
    pub fn check_all(given: Option<Vec<Self>>, model: &Model, at: &Field) -> Checked<Vec<Self>> {
        let usual = if model.is_gaussian {
            &[Self::Kappa, Self::Covariance][..]
        } else {
            &[Self::X0, Self::Omega, Self::Epsilon, Self::Rho]
        };
        let given = given.unwrap_or_else(|| usual.to_vec());
        at.each(given.iter().enumerate(), |(i, &parameter), at| {
            let belongs =
                parameter == Self::Kappa || model.is_gaussian == (parameter == Self::Covariance);
            at.require(belongs, "is not a parameter of this type of model")?;
            at.require(!given[..i].contains(&parameter), "is listed twice").map(|()| parameter)
        })
    }

    /// Each unknown's start and range. `volatility` is a typical one of the quotes.
    pub fn unknowns(self, model: &Model, volatility: f64) -> Vec<(f64, Variable)> {
        let within =
            |[low, high]: [f64; 2], scale| move |value| (value, Variable { low, high, scale });
        // The size of √X.
        let root = Some(model.x0.max().max(model.omega.max()).sqrt())
            .filter(|&root| root > 0.0)
            .unwrap_or(volatility);
        let all = |matrix: Matrix, rows: usize| {
            (0..rows * model.d).map(move |i| matrix[(i / model.d, i % model.d)])
        };
        match self {
            Self::Kappa => {
                model.kappa.iter().take(model.p).copied().map(within(SPEEDS, 0.3)).collect()
            }
            Self::C => all(model.c, model.p).map(within([-1e3, 1e3], volatility / root)).collect(),
            Self::B => all(model.b, model.d).map(within([-50.0, 50.0], 0.3)).collect(),
            Self::Gamma => model
                .entries()
                .map(|entry| model.gamma[entry])
                .map(within([-1e4, 1e4], volatility / (root * root)))
                .collect(),
            Self::Epsilon => vec![within(EPSILONS, root)(model.epsilon.max(NUDGE * root))],
            Self::Covariance | Self::X0 | Self::Omega => {
                let matrix = if self == Self::Omega { model.omega } else { model.x0 };
                let factor = |nudge: f64| {
                    Some((matrix + Matrix::identity() * (nudge * root).powi(2)).cholesky()?.l())
                };
                let is_regular =
                    |lower: &Matrix| (0..model.d).all(|i| lower[(i, i)] >= NUDGE * root);
                let lower =
                    factor(1e-7).filter(is_regular).or_else(|| factor(NUDGE)).unwrap_or_default();
                model
                    .entries()
                    .map(|(i, j)| lower[(j, i)])
                    .map(within([-40.0, 40.0], root))
                    .collect()
            }
            // ρ is a direction times the sine of an angle.
            Self::Rho => {
                let (rho, length) = (model.leverage(), model.leverage().norm().max(1e-9));
                let stretch = length.min(1.0 - NUDGE).asin() / length;
                rho.iter()
                    .take(model.n)
                    .map(|rho| rho * stretch)
                    .map(within([-PI, PI], 1.0))
                    .collect()
            }
        }
    }

    /// Takes as many values as it has unknowns.
    pub fn set(self, model: &mut Model, values: &mut impl Iterator<Item = f64>) {
        let (mut next, (p, d, n)) = (|| values.next().unwrap_or(0.0), (model.p, model.d, model.n));
        let mut vector =
            |count: usize| Vector::from_fn(|i, _| if i < count { next() } else { 0.0 });
        let mut rows = |count: usize, length: &dyn Fn(usize) -> usize| {
            Matrix::from_rows(&std::array::from_fn::<_, 6, _>(|i| {
                vector(if i < count { length(i) } else { 0 }).transpose()
            }))
        };
        match self {
            Self::Kappa => model.kappa = vector(p),
            Self::Epsilon => model.epsilon = vector(1)[0],
            Self::C => model.c = rows(p, &|_| d),
            Self::B => model.b = rows(d, &|_| d),
            Self::Gamma => {
                model.gamma = rows(d, &|i| i + 1);
                model.gamma.fill_upper_triangle_with_lower_triangle();
            }
            Self::Covariance | Self::X0 | Self::Omega => {
                let lower = rows(d, &|i| i + 1);
                *if self == Self::Omega { &mut model.omega } else { &mut model.x0 } =
                    lower * lower.transpose();
            }
            Self::Rho => {
                let angles = vector(n);
                let angle = angles.norm().max(1e-9);
                model.rho = angles * (angle.sin() / angle);
            }
        }
    }
}
