//! Any copula that a request can name, and the form that it takes at one expiry.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::empirical::Kernel;
use super::marginal::Marginal;
use super::paper::Ranking;
use super::perturbed::PerturbedCopula;
use super::spec::Normalization;
use super::summed::{Summed, Unexchangeable};
use super::tilted::Perturbed;
use super::{Copula, CopulaSpec, CopulaType, Coupling, Regression};
use crate::base::{Context, Result};
use crate::math::normal;
use crate::math::normals::Normals;
use crate::math::simd::{Block, in_parallel};

/// If rho is nearer to ±1 than this, the perturbed copula is replaced by its underlying Gaussian copula.
const NEAR_BOUND: f64 = 1e-8;

/// The perturbed copula's tables end near this score.
const LAST_RANKED: f64 = 9.0;

#[derive(Clone)]
pub enum CopulaModel {
    Parametric(Copula),
    Empirical(Arc<Kernel>),
    /// If `marginals` is `None`, they are fitted at each expiry.
    Perturbed {
        rho: f64,
        marginals: Option<[Perturbed; 2]>,
        normalization: Normalization,
    },
}

/// The copula's parameters that were fitted to the data.
#[derive(Clone, Copy, Debug, Default, Serialize, ToSchema)]
pub struct Fitted {
    /// For a `perturbed` copula, its marginals at this expiry: as given, or as fitted at 25 delta.
    #[serde(skip_serializing_if = "Option::is_none")]
    marginals: Option<[Perturbed; 2]>,
    /// For an `empirical` copula, its bandwidths in the units of the observations: as given, or by the rule of thumb.
    #[serde(skip_serializing_if = "Option::is_none")]
    bandwidths: Option<[f64; 2]>,
    /// The bandwidths used on the normal scores, if the request has no `bandwidths`. You can paste them into a request.
    #[serde(skip_serializing_if = "Option::is_none")]
    score_bandwidths: Option<[f64; 2]>,
}

#[derive(Clone)]
pub struct Joint {
    link: CopulaModel,
    expiry: f64,
    form: Form,
    rankings: Option<[Arc<Ranking>; 2]>,
}

#[derive(Clone)]
enum Form {
    Parametric(Copula),
    Empirical(Arc<Kernel>),
    Perturbed(Arc<PerturbedCopula>),
}

impl CopulaModel {
    /// The copula at one expiry. A perturbed copula that still has no marginals is treated as Gaussian.
    pub fn at(&self, expiry: f64, context: &Context) -> Result<Joint> {
        let mut rankings = None;
        let form = match *self {
            Self::Parametric(ref copula) => Form::Parametric(copula.clone()),
            Self::Empirical(ref kernel) => Form::Empirical(Arc::clone(kernel)),
            Self::Perturbed { rho, marginals: Some(marginals), normalization }
                if expiry > 0.0 && rho.abs() < 1.0 - NEAR_BOUND =>
            {
                let laws = marginals.map(|marginal| marginal.at(expiry));
                let copula = Arc::new(PerturbedCopula::new(rho, laws, context)?);
                rankings = (normalization == Normalization::Paper).then(|| {
                    [0, 1].map(|i| Arc::new(Ranking::new(Arc::clone(&copula), i, laws[i])))
                });
                Form::Perturbed(copula)
            }
            Self::Perturbed { rho, .. } => Form::Parametric(Copula::gaussian(rho)),
        };
        Ok(Joint { link: self.clone(), expiry, form, rankings })
    }

    /// The dependence parameter (`rho` or `theta`) and its allowed range.
    pub fn parameter(&self) -> Option<(f64, [f64; 2])> {
        match self {
            Self::Parametric(copula) => Some((copula.parameter(), copula.parameter_range())),
            Self::Perturbed { rho, .. } => Some((*rho, [-1.0, 1.0])),
            Self::Empirical(_) => None,
        }
    }

    pub fn with_parameter(&self, parameter: f64) -> Self {
        let mut moved = self.clone();
        match &mut moved {
            Self::Parametric(copula) => *copula = copula.shape().at(parameter),
            Self::Perturbed { rho, .. } => *rho = parameter,
            Self::Empirical(_) => {}
        }
        moved
    }

    pub fn tau_range(&self) -> [f64; 2] {
        if let Self::Parametric(copula) = self { copula.shape().tau_range() } else { [-1.0, 1.0] }
    }

    /// Gives a general warning about the paper's normalization, for routes that cannot state its error for one copula.
    pub fn warn_of_normalization(&self, context: &Context) {
        if let Self::Perturbed { normalization: Normalization::Paper, .. } = self {
            context.warn("forward_missed", "The paper's normalization is not a copula, and misses both forwards. Price with the copula found to see by how much.");
        }
    }

    pub fn is_gaussian(&self) -> bool {
        matches!(self, Self::Parametric(copula) if copula.shape().kind() == CopulaType::Gaussian)
    }
}

impl From<Copula> for Joint {
    fn from(copula: Copula) -> Self {
        let (link, form) = (CopulaModel::Parametric(copula.clone()), Form::Parametric(copula));
        Self { link, expiry: 0.0, form, rankings: None }
    }
}

impl Joint {
    pub fn link(&self) -> &CopulaModel {
        &self.link
    }

    pub fn parametric(&self) -> Option<&Copula> {
        if let Form::Parametric(copula) = &self.form { Some(copula) } else { None }
    }

    pub fn gaussian_correlation(&self) -> Option<f64> {
        self.parametric()?.gaussian_correlation()
    }

    /// The copula of the same family with this Kendall's tau. For a perturbed copula, `tau` is that of the underlying
    /// Gaussian copula.
    pub fn at_tau(&self, tau: f64, context: &Context) -> Result<Self> {
        match &self.link {
            CopulaModel::Parametric(copula) => Ok(copula.shape().at_tau(tau).into()),
            link => link.with_parameter((FRAC_PI_2 * tau).sin()).at(self.expiry, context),
        }
    }

    /// The true Kendall's tau. Unlike [`Coupling::kendall_tau`] it holds for every copula, but may be slow to compute.
    pub fn measured_tau(&self) -> f64 {
        if let Form::Perturbed(copula) = &self.form {
            copula.measured_tau()
        } else {
            self.kendall_tau()
        }
    }

    pub fn fitted(&self) -> Fitted {
        match &self.link {
            CopulaModel::Parametric(_) => Fitted::default(),
            CopulaModel::Empirical(kernel) => Fitted {
                bandwidths: kernel.in_units.or(Some(kernel.bandwidths)),
                score_bandwidths: kernel.in_units.and(Some(kernel.bandwidths)),
                marginals: None,
            },
            CopulaModel::Perturbed { marginals, .. } => {
                Fitted { marginals: *marginals, ..Fitted::default() }
            }
        }
    }

    /// The copula as a request would give it, or `None` if that would mean listing all its observations.
    pub fn spec(&self) -> Option<CopulaSpec> {
        match self.link {
            CopulaModel::Parametric(ref copula) => Some(copula.into()),
            CopulaModel::Perturbed { rho, marginals, normalization } => {
                Some(CopulaSpec::Perturbed {
                    rho: Some(rho),
                    marginals,
                    normalization: Some(normalization),
                })
            }
            CopulaModel::Empirical(_) => None,
        }
    }

    pub fn keeps_marginals(&self) -> bool {
        self.rankings.is_none()
    }

    /// The distorted marginals that this copula joins, or `None` if it keeps the assets' own.
    pub fn distorted(&self, marginals: &[Marginal; 2]) -> Option<[Marginal; 2]> {
        self.rankings.as_ref().map(|rankings| [0, 1].map(|i| rankings[i].distort(&marginals[i])))
    }

    /// The marginals that this copula joins: the distorted ones if it has any, else the assets' own.
    pub fn joined(&self, marginals: &[Marginal; 2]) -> [Marginal; 2] {
        self.distorted(marginals).unwrap_or_else(|| marginals.clone())
    }

    /// The part of a marginal's mean that lies beyond the scores for which this copula is tabulated.
    pub fn unranked(&self, law: &Marginal) -> f64 {
        match self.form {
            Form::Perturbed(_) => law.magnitude() * normal::tail(LAST_RANKED - law.tail_weight()),
            _ => 0.0,
        }
    }

    /// Draws a block of pairs of scores.
    pub fn sample(&self, normals: &mut Normals) -> [Block; 2] {
        match &self.form {
            Form::Parametric(copula) => copula.couple(normals.doubles()),
            Form::Empirical(kernel) => kernel.sample(normals),
            Form::Perturbed(copula) => copula.sample(normals),
        }
    }

    /// The number of normal draws that one sample takes, not counting retries after a rejection.
    pub fn factors(&self) -> usize {
        if self.parametric().is_some() { 2 } else { 4 }
    }

    /// The mean of a function of the second score, given the first. Its mass and its mean lie within
    /// `reach` scores.
    pub fn regression<'a>(
        &'a self,
        of: &'a (dyn Fn(&Block) -> Block + Sync),
        reach: f64,
    ) -> Regression<'a> {
        match &self.form {
            Form::Parametric(copula) => Box::new(move |scores, tolerance| {
                in_parallel(scores, |first| copula.mean_given(first, of, reach, tolerance))
            }),
            Form::Empirical(kernel) => kernel.regression(of),
            Form::Perturbed(copula) => copula.regression(of, reach),
        }
    }

    /// The copula density at pairs of scores, or `None` for the Fréchet bounds.
    pub fn density(&self, first: &Block, second: &Block) -> Option<Block> {
        match &self.form {
            Form::Parametric(copula) => copula.density(first, second),
            Form::Empirical(kernel) => Some(kernel.density(first, second)),
            Form::Perturbed(copula) => Some(copula.density(first, second)),
        }
    }

    /// The copula of the sums of `steps` increments. A perturbed copula has no increments.
    pub fn summed(&self, steps: u32, level: usize, context: &Context) -> Result<Box<dyn Coupling>> {
        Ok(match &self.form {
            Form::Parametric(copula) => Box::new(Summed::new(copula, steps, level, context)?),
            Form::Empirical(kernel) => {
                Box::new(Unexchangeable::new(kernel, steps, level, context)?)
            }
            Form::Perturbed(_) => Box::new(self.clone()),
        })
    }

    fn coupling(&self) -> &dyn Coupling {
        match &self.form {
            Form::Parametric(copula) => copula,
            Form::Empirical(kernel) => kernel.as_ref(),
            Form::Perturbed(copula) => copula.as_ref(),
        }
    }
}

impl Coupling for Joint {
    fn conditional(&self, given: usize, own: &Block, other: &Block) -> Block {
        self.coupling().conditional(given, own, other)
    }

    fn kendall_tau(&self) -> f64 {
        self.coupling().kendall_tau()
    }

    fn rounding(&self) -> f64 {
        self.coupling().rounding()
    }
}
