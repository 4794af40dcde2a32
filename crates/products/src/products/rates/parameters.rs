//! Maps a model's parameters to the unknowns of a fit, so that every value of the unknowns gives a valid model.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::{Checked, Field};
use crate::math::least_squares::Variable;
use crate::models::wishart::spec::{EPSILONS, SPEEDS};
use crate::models::wishart::{Matrix, Model, Vector};

/// A search starts at least the first of these fractions of its scale away from a point with a zero gradient, such as a
/// singular matrix. Such a start is often near a false minimum, so the second fraction is tried too.
const NUDGES: [f64; 2] = [0.02, 0.7];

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

    /// Each unknown's start and range. `volatility` is a typical one of the quotes, and `root` the size of √X.
    fn unknowns(
        self,
        model: &Model,
        [volatility, root]: [f64; 2],
        nudge: f64,
    ) -> Vec<(f64, Variable)> {
        let within =
            |[low, high]: [f64; 2], scale| move |value| (value, Variable { low, high, scale });
        let all = |matrix: Matrix, rows: usize| {
            (0..rows * model.d).map(move |i| matrix[(i / model.d, i % model.d)])
        };
        match self {
            // Factors with equal speeds are at a saddle point, which a search never leaves.
            Self::Kappa => {
                let parted = |i: usize| {
                    model.kappa[i]
                        + nudge
                            * (0..i).filter(|&j| model.kappa[j] == model.kappa[i]).count() as f64
                };
                (0..model.p).map(parted).map(within(SPEEDS, 0.3)).collect()
            }

            // A factor's variance is a square of its row, so a row of zeros has no slope.
            Self::C => {
                let mut c = model.c;
                let scale = volatility / root;
                for i in (0..model.p).filter(|&i| model.c.row(i).norm() < NUDGES[0] * scale) {
                    c[(i, i % model.d)] += nudge * scale;
                }
                all(c, model.p).map(within([-1e3, 1e3], scale)).collect()
            }
            Self::B => all(model.b, model.d).map(within([-50.0, 50.0], 0.3)).collect(),
            Self::Gamma => model
                .entries()
                .map(|entry| model.gamma[entry])
                .map(within([-1e4, 1e4], volatility / (root * root)))
                .collect(),
            Self::Epsilon => vec![within(EPSILONS, root)(model.epsilon.max(NUDGES[0] * root))],
            Self::Covariance | Self::X0 | Self::Omega => {
                let matrix = if self == Self::Omega { model.omega } else { model.x0 };
                let factor = |nudge: f64| {
                    Some((matrix + Matrix::identity() * (nudge * root).powi(2)).cholesky()?.l())
                };
                let is_regular =
                    |lower: &Matrix| (0..model.d).all(|i| lower[(i, i)] >= NUDGES[0] * root);
                let lower =
                    factor(1e-7).filter(is_regular).or_else(|| factor(nudge)).unwrap_or_default();
                model
                    .entries()
                    .map(|(i, j)| lower[(j, i)])
                    .map(within([-40.0, 40.0], root))
                    .collect()
            }
            // ρ is a direction times the sine of an angle.
            Self::Rho => {
                let rho = model.leverage();
                let length = model.leverage().norm().max(1e-9);
                let stretch = length.min(1.0 - NUDGES[0]).asin() / length;
                rho.iter()
                    .take(model.n)
                    .map(|rho| rho * stretch)
                    .map(within([-PI, PI], 1.0))
                    .collect()
            }
        }
    }

    /// Sets this parameter, taking one item of `values` for each of its unknowns.
    fn set(self, model: &mut Model, values: &mut impl Iterator<Item = f64>) {
        let mut next = || values.next().unwrap_or(0.0);
        let (p, d, n) = (model.p, model.d, model.n);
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

pub struct Unknowns<'a> {
    start: &'a Model,
    /// The free parameters, except ε and ρ if both are free.
    alone: Vec<Parameter>,
    /// Whether ε and ρ are both free. Prices depend only on ερ and ε², so the unknowns are then ερ and ε² − |ερ|². If
    /// they were separate, a ρ of the wrong sign would drive ε to zero, where ρ has no gradient.
    are_joint: bool,
    sizes: [f64; 2],
}

impl<'a> Unknowns<'a> {
    /// `volatility` is a typical one of the quotes.
    pub fn new(start: &'a Model, free: &[Parameter], volatility: f64) -> Self {
        let pair = [Parameter::Epsilon, Parameter::Rho];
        let are_joint = pair.iter().all(|parameter| free.contains(parameter));
        let alone = free
            .iter()
            .copied()
            .filter(|parameter| !(are_joint && pair.contains(parameter)))
            .collect();
        let root = Some(start.x0.max().max(start.omega.max()).sqrt()).filter(|&root| root > 0.0);
        Self { start, alone, are_joint, sizes: [volatility, root.unwrap_or(volatility)] }
    }

    fn nudged(&self, nudge: f64) -> (Vec<f64>, Vec<Variable>) {
        let model = self.start;
        let root = self.sizes[1];
        let mut unknowns: Vec<_> = self
            .alone
            .iter()
            .flat_map(|parameter| parameter.unknowns(model, self.sizes, nudge))
            .collect();
        if self.are_joint {
            let leverage = model.leverage() * model.epsilon;
            unknowns.extend(
                leverage
                    .iter()
                    .take(model.n)
                    .map(|&value| (value, Variable { low: -30.0, high: 30.0, scale: root })),
            );
            let rest =
                (model.epsilon.powi(2) - leverage.norm_squared()).max((NUDGES[0] * root).powi(2));
            unknowns.push((rest, Variable { low: 0.0, high: 900.0, scale: root * root }));
        }
        unknowns.into_iter().unzip()
    }

    pub fn variables(&self) -> Vec<Variable> {
        self.nudged(NUDGES[0]).1
    }

    pub fn starts(&self) -> Vec<Vec<f64>> {
        let mut starts = NUDGES.map(|nudge| self.nudged(nudge).0).to_vec();
        starts.dedup();
        starts.reverse();
        starts
    }

    pub fn model_at(&self, point: &[f64]) -> Model {
        let mut model = self.start.clone();
        let values = &mut point.iter().copied();
        self.alone.iter().for_each(|parameter| parameter.set(&mut model, values));
        if self.are_joint {
            let leverage =
                Vector::from_fn(
                    |i, _| if i < model.n { values.next().unwrap_or(0.0) } else { 0.0 },
                );
            model.epsilon = (leverage.norm_squared() + values.next().unwrap_or(0.0)).sqrt();
            model.rho = leverage / model.epsilon.max(f64::MIN_POSITIVE);
        }
        model
    }
}
