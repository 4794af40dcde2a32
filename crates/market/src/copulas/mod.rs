//! Copulas, their rotations and their estimation. Nothing here knows about assets.
//!
//! Every function takes and gives normal scores in place of probabilities (see
//! [`crate::math::normal`]), so both tails stay accurate and a rotation is a change of sign.

mod copula;
pub mod fit;
mod grid;
mod joint;
mod law;
mod marginal;
mod multivariate;
mod paper;
mod ranks;
mod rotation;
mod spec;
mod summed;
mod tilted;

mod clayton;
mod empirical;
mod frank;
mod frechet;
mod gaussian;
mod gumbel;
mod perturbed;
mod student_t;

pub use copula::{Copula, CopulaType, Shape};
pub use frechet::TIE;
pub use joint::{CopulaModel, Fitted, Joint};
pub use law::{Law, REACH, TableError};
pub use marginal::{Marginal, Quantiles};
pub use multivariate::{EdgeSpec, MultivariateSpec};
pub use ranks::{Dependence, Sample, ranks};
pub use spec::{CopulaSpec, left_out};
pub use summed::Summed;
pub use tilted::{Perturbed, Tilted};

use crate::math::Estimate;
use crate::math::simd::{Block, Column, WIDTH};

const FORMULA_ROUNDING: f64 = 2.0 * f64::EPSILON;

/// A conditional mean as a function of the first variable's score, to an absolute or relative tolerance.
pub type Regression<'a> = Box<dyn Fn(&Block, f64) -> [Estimate; WIDTH] + Sync + 'a>;

/// What pricing needs of the dependence between two variables.
pub trait Coupling: Sync {
    /// The probability that the other variable's score is below `other`, given that variable
    /// `given` (0 or 1) has the score `own`.
    fn conditional(&self, given: usize, own: &Block, other: &Block) -> Block;

    /// Kendall's tau. Near ±1 the mass lies on a narrow diagonal ridge, which quadrature must not miss.
    fn kendall_tau(&self) -> f64;

    /// How far rounding can move a conditional probability, given exact scores.
    fn rounding(&self) -> f64 {
        FORMULA_ROUNDING
    }

    /// How much probability an approximate copula misplaces.
    fn misplaced(&self) -> Misplaced {
        Misplaced::default()
    }
}

#[derive(Clone, Copy, Default)]
pub struct Misplaced {
    pub probability: f64,
    /// The mean distance that a score has moved, over the whole law.
    pub distance: f64,
}

/// An exchangeable family with one dependence parameter, in which Kendall's tau rises.
///
/// [`Copula`] handles rotation and the limits, so the formulas here may assume that the variables
/// are neither independent in an Archimedean family nor perfectly dependent.
trait Family: Send + Sync {
    fn parameter_range(&self) -> [f64; 2];

    fn kendall_tau(&self, parameter: f64) -> f64;

    fn parameter_at(&self, kendall_tau: f64) -> f64;

    /// The coefficients of lower and upper tail dependence (Chauhan 2009, §3.4).
    fn tails(&self, _parameter: f64) -> [f64; 2] {
        [0.0; 2]
    }

    /// P(second score ≤ `second` | first score = `first`).
    fn conditional(&self, parameter: f64, first: &Block, second: &Block) -> Block;

    /// The inverse of [`Self::conditional`]: the second score whose conditional probability has the score `draws`.
    fn conditional_quantile(&self, parameter: f64, first: &Block, draws: &Block) -> Block;

    /// Where the conditional quantile is steep, if it is steep anywhere.
    fn fold(&self, _parameter: f64, _first: f64) -> Option<grid::Fold> {
        None
    }

    /// Transforms scores by the part of the log density that does not depend on the parameter.
    fn coordinates(&self, scores: &Block) -> Block;

    /// The sum of the log density over rows of [`Self::coordinates`].
    fn log_likelihood(&self, parameter: f64, first: &Column, second: &Column) -> f64;
}
