//! A copula of any family. Rotations and limiting cases are handled here, once for all families.

use std::sync::Arc;

use serde::Deserialize;
use utoipa::ToSchema;

use super::clayton::Clayton;
use super::frank::Frank;
use super::gaussian::Gaussian;
use super::grid::Fold;
use super::gumbel::Gumbel;
use super::rotation::Rotation;
use super::student_t::StudentT;
use super::{Coupling, FORMULA_ROUNDING, Family, frechet};
use crate::base::{Context, Result};
use crate::math::quadrature::integrate_relative;
use crate::math::simd::{Block, Column, WIDTH, lanes};
use crate::math::{Estimate, normal, student};

/// A Kendall's tau this near 0 or ±1 gives the limit's prices to the last digit.
const NEAR_INDEPENDENCE: f64 = 1e-25;
const NEAR_BOUND: f64 = 1e-15;

/// A family of copulas with a dependence parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CopulaType {
    Gaussian,
    StudentT,
    Clayton,
    Gumbel,
    Frank,
}

impl CopulaType {
    pub const ALL: [Self; 5] =
        [Self::Gaussian, Self::StudentT, Self::Clayton, Self::Gumbel, Self::Frank];

    pub fn name(self) -> &'static str {
        ["gaussian", "student_t", "clayton", "gumbel", "frank"][self as usize]
    }

    /// Whether the family needs a rotation to express negative dependence.
    pub fn is_one_sided(self) -> bool {
        matches!(self, Self::Clayton | Self::Gumbel)
    }
}

/// A copula's family, degrees of freedom and rotation: everything except the strength of its dependence.
#[derive(Clone)]
pub struct Shape {
    pub(super) kind: CopulaType,
    /// Only the Student t copula uses this.
    pub(super) dof: f64,
    /// If `None`, Clayton and Gumbel are rotated by 90° when the dependence is negative.
    pub(super) rotation: Option<Rotation>,
    pub(super) family: Arc<dyn Family>,
}

impl Shape {
    /// The default degrees of freedom of a Student t copula.
    const USUAL_DOF: f64 = 4.0;

    pub fn new(kind: CopulaType, dof: Option<f64>) -> Self {
        let dof = dof.unwrap_or(Self::USUAL_DOF);
        let family: Arc<dyn Family> = match kind {
            CopulaType::Gaussian => Arc::new(Gaussian),
            CopulaType::StudentT => Arc::new(StudentT::new(dof)),
            CopulaType::Clayton => Arc::new(Clayton),
            CopulaType::Gumbel => Arc::new(Gumbel),
            CopulaType::Frank => Arc::new(Frank),
        };
        Self { kind, dof, rotation: None, family }
    }

    pub(super) fn rotated(self, rotation: Option<Rotation>) -> Self {
        Self { rotation, ..self }
    }

    pub fn kind(&self) -> CopulaType {
        self.kind
    }

    pub fn tau_range(&self) -> [f64; 2] {
        match self.rotation.filter(|_| self.kind.is_one_sided()).map(Rotation::sign) {
            None => [-1.0, 1.0],
            Some(1.0) => [0.0, 1.0],
            Some(_) => [-1.0, 0.0],
        }
    }

    /// The member with this Kendall's tau, which must be in [`Self::tau_range`].
    pub fn at_tau(&self, tau: f64) -> Copula {
        let turned = (self.kind.is_one_sided() && tau < 0.0).then_some(Rotation::FlipFirst);
        let shape = self.clone().rotated(self.rotation.or(turned));
        let unrotated_tau = tau * shape.rotation.unwrap_or_default().sign() + 0.0;
        shape.at(self.family.parameter_at(unrotated_tau))
    }

    /// The member with this `rho` or `theta`.
    pub fn at(&self, parameter: f64) -> Copula {
        Copula { shape: self.clone(), parameter, unrotated_tau: self.family.kendall_tau(parameter) }
    }

    /// Transforms scores to the coordinates that the likelihood takes. The rotation must already be chosen.
    pub(super) fn coordinates(
        &self,
        scores: &[Column; 2],
        context: &Context,
    ) -> Result<[Column; 2]> {
        let rotation = self.rotation.unwrap_or_default();
        let of_block = |i, scores: &Block| match context.poll() {
            Ok(()) => self.family.coordinates(&rotation.apply(i, scores)),
            Err(_) => *scores,
        };
        let coordinates = [0, 1].map(|i| scores[i].map(|scores| of_block(i, scores)));
        context.poll().map(|()| coordinates)
    }
}

#[derive(Clone)]
pub struct Copula {
    shape: Shape,
    parameter: f64,
    unrotated_tau: f64,
}

/// The limiting copulas, at which a family's own formulas break down.
enum Limit {
    Independence,
    Frechet { sign: f64 },
}

impl Copula {
    /// The Gaussian copula, which at 0 and ±1 is independence and the Fréchet bounds.
    pub fn gaussian(rho: f64) -> Self {
        Shape::new(CopulaType::Gaussian, None).at(rho)
    }

    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// `rho` or `theta`.
    pub fn parameter(&self) -> f64 {
        self.parameter
    }

    pub fn parameter_range(&self) -> [f64; 2] {
        self.shape.family.parameter_range()
    }

    pub fn dof(&self) -> Option<f64> {
        (self.shape.kind == CopulaType::StudentT).then_some(self.shape.dof)
    }

    pub(super) fn rotation(&self) -> Rotation {
        self.shape.rotation.unwrap_or_default()
    }

    fn limit(&self) -> Option<Limit> {
        let tau = self.unrotated_tau;
        if tau.abs() > 1.0 - NEAR_BOUND {
            Some(Limit::Frechet { sign: tau.signum() })
        } else {
            (tau.abs() < NEAR_INDEPENDENCE && self.dof().is_none()).then_some(Limit::Independence)
        }
    }

    /// The correlation of the scores, if they are jointly normal.
    pub fn gaussian_correlation(&self) -> Option<f64> {
        match self.limit() {
            Some(Limit::Independence) => Some(0.0),
            Some(Limit::Frechet { sign }) => Some(sign * self.rotation().sign()),
            None => (self.shape.kind == CopulaType::Gaussian).then_some(self.parameter),
        }
    }

    /// The coefficients of lower and upper tail dependence.
    pub fn tails(&self) -> [f64; 2] {
        let [lower, upper] = self.shape.family.tails(self.parameter);
        match self.rotation() {
            Rotation::None => [lower, upper],
            Rotation::Survival => [upper, lower],
            Rotation::FlipFirst | Rotation::FlipSecond => [0.0; 2],
        }
    }

    /// Turns two blocks of independent normal draws into scores with this copula.
    pub fn couple(&self, [first, draws]: [Block; 2]) -> [Block; 2] {
        let second = self.unrotated_quantile(&first, &draws);
        [self.rotation().apply(0, &first), self.rotation().apply(1, &second)]
    }

    /// The mean of a function of the second score, given the first.
    pub(super) fn mean_given(
        &self,
        first: f64,
        of: impl Fn(&Block) -> Block,
        reach: f64,
        tolerance: f64,
    ) -> Estimate {
        let first = [self.rotation().signs()[0] * first; WIDTH];
        integrate_relative([-reach, reach], 4, tolerance, tolerance, |draws| {
            let values = of(&self.rotation().apply(1, &self.unrotated_quantile(&first, draws)));
            lanes!(|draws, values| normal::density(draws) * values).into()
        })
    }

    pub(super) fn density(&self, first: &Block, second: &Block) -> Option<Block> {
        let [x, y] = [(0, first), (1, second)]
            .map(|(i, scores)| self.shape.family.coordinates(&self.rotation().apply(i, scores)));
        let at =
            |i: usize| self.log_likelihood(&[x[i], y[i]].map(|value| Column::new(&[value]))).exp();
        (!matches!(self.limit(), Some(Limit::Frechet { .. }))).then(|| std::array::from_fn(at))
    }

    pub(super) fn unrotated_quantile(&self, first: &Block, draws: &Block) -> Block {
        match self.limit() {
            Some(Limit::Independence) => *draws,
            Some(Limit::Frechet { sign }) => first.map(|score| sign * score),
            None => self.shape.family.conditional_quantile(self.parameter, first, draws),
        }
    }

    pub(super) fn fold(&self, first: f64) -> Option<Fold> {
        self.shape.family.fold(self.parameter, first).filter(|_| self.limit().is_none())
    }

    /// The log-likelihood of [`Shape::coordinates`]. The Fréchet bounds have none.
    pub(super) fn log_likelihood(&self, [first, second]: &[Column; 2]) -> f64 {
        match self.limit() {
            Some(Limit::Independence) => 0.0,
            Some(Limit::Frechet { .. }) => f64::NAN,
            None => self.shape.family.log_likelihood(self.parameter, first, second),
        }
    }
}

impl Coupling for Copula {
    fn conditional(&self, given: usize, own: &Block, other: &Block) -> Block {
        self.rotation().conditional(given, own, other, |own, other| match self.limit() {
            Some(Limit::Independence) => Gaussian.conditional(0.0, own, other),
            Some(Limit::Frechet { sign }) => frechet::conditional(sign, own, other),
            None => self.shape.family.conditional(self.parameter, own, other),
        })
    }

    fn kendall_tau(&self) -> f64 {
        self.unrotated_tau * self.rotation().sign() + 0.0
    }

    fn rounding(&self) -> f64 {
        if self.dof().is_some() { student::ACCURACY } else { FORMULA_ROUNDING }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Stream;

    fn members(taus: &[f64]) -> Vec<Copula> {
        let students = [0.1, 0.7, 1e9].map(|dof| Shape::new(CopulaType::StudentT, Some(dof)));
        let survivals = [CopulaType::Clayton, CopulaType::Gumbel]
            .map(|kind| Shape::new(kind, None).rotated(Some(Rotation::Survival)));
        let shapes = CopulaType::ALL
            .map(|kind| Shape::new(kind, None))
            .into_iter()
            .chain(students)
            .chain(survivals);
        let at_each = |shape: Shape| {
            let [low, high] = shape.tau_range();
            taus.iter()
                .filter(move |tau| (low..=high).contains(tau))
                .map(move |&tau| shape.at_tau(tau))
        };
        shapes.flat_map(at_each).collect()
    }

    fn name(copula: &Copula) -> String {
        format!("{:?}", crate::copulas::CopulaSpec::from(copula))
    }

    #[test]
    fn tau_and_the_parameter_invert_each_other() {
        for tau in [-1.0, -0.9, -1e-13, 0.0, 1e-13, 0.011, 0.012, 0.5, 0.9998, 1.0] {
            for copula in members(&[tau]) {
                assert!(
                    (copula.kendall_tau() - tau).abs() < 1e-12 * tau.abs() + 2e-14,
                    "{}",
                    name(&copula)
                );
            }
        }
    }

    #[test]
    fn the_sampler_inverts_the_conditional_from_independence_to_the_bounds() {
        let mut stream = Stream::new(1, 0);
        for copula in members(&[-0.9998, -0.4, 5e-13, 1e-6, 0.01, 0.3, 0.95, 0.9998]) {
            for _ in 0..20 {
                let draws = stream.normals().map(|block| block.map(|z| (2.0 * z).clamp(-8.0, 8.0)));
                let [first, second] = copula.couple(draws);
                let expected = copula.rotation().apply(1, &draws[1]).map(normal::cdf);
                for (p, expected) in copula.conditional(0, &first, &second).iter().zip(expected) {
                    // Near a bound, the rounding of a score is magnified by 1 / (1 - tau).
                    let tolerance = 1e-11 / (1.0 - copula.kendall_tau().abs());
                    assert!(
                        (p - expected).abs() < tolerance,
                        "{}: {p} for {expected}",
                        name(&copula)
                    );
                }
            }
        }
    }

    #[test]
    fn the_density_is_the_slope_of_the_conditional_given_either_variable() {
        for copula in members(&[-0.6, 1e-9, 0.2, 0.7]) {
            for scores in [[-0.4, 0.3], [1.2, 0.9], [-2.0, -1.7]] {
                let columns = scores.map(|score| Column::new(&[score]));
                let density = copula
                    .log_likelihood(
                        &copula.shape.coordinates(&columns, &Context::default()).unwrap(),
                    )
                    .exp();
                for given in [0, 1] {
                    let (own, other) = (scores[given], scores[1 - given]);
                    let at = |shift: f64| {
                        copula.conditional(given, &[own; WIDTH], &[other + shift; WIDTH])[0]
                    };
                    let slope = (at(1e-5) - at(-1e-5)) / 2e-5 / normal::density(other);
                    assert!(
                        (slope - density).abs() < 1e-6 * (1.0 + density),
                        "{}: {slope} {density}",
                        name(&copula)
                    );
                }
            }
        }
    }

    #[test]
    fn conditionals_stay_probabilities_at_the_limits_of_the_scores() {
        let scores: Block = std::array::from_fn(|i| normal::SCORE_LIMIT * (i as f64 / 15.5 - 1.0));
        for copula in members(&[-1.0 + 1e-14, 1e-24, 5e-13, 0.5, 1.0 - 1e-14]) {
            for own in scores {
                let found = copula.conditional(0, &[own; WIDTH], &scores);
                assert!(
                    found.iter().all(|p| (0.0..=1.0).contains(p)),
                    "{} at {own}: {found:?}",
                    name(&copula)
                );
            }
        }
    }

    #[test]
    fn tail_coefficients_match_the_thesis() {
        // Chauhan (2009), table 6.1.
        assert!(
            (Shape::new(CopulaType::Clayton, None).at(1.88459).tails()[0] - 0.692).abs() < 5e-4
        );
        assert!((Shape::new(CopulaType::Gumbel, None).at(2.26684).tails()[1] - 0.642).abs() < 5e-4);
    }
}
